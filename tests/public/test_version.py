"""The version has one source."""

import pathlib
import re

import probnum_expint


def test_the_build_reads_the_version_from_the_package():
    project = (pathlib.Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    assert '[tool.hatch.version]\npath = "probnum_expint/__init__.py"' in project
    assert re.match(r"\d+\.\d+\.\d+", probnum_expint.__version__)
