"""The examples and the code in the docs run as written."""

import pathlib
import re
import subprocess
import sys

import pytest

import probnum_expint

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(folder, *arguments):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_quickstart(tmp_path):
    printed = run(tmp_path, ROOT / "examples/quickstart.py")
    error, predicted = map(float, re.findall(r"\d\.\d+e-\d+", printed))
    assert error < 1e-3
    assert 0.5 < error / predicted < 2
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("paper_figures", 5),
        ("gray_scott", 1),
        ("spectral", 2),
        ("finite_elements", 1),
        ("circuit", 1),
        ("fit_parameters", 1),
        ("doses", 1),
        ("uncertain_inputs", 1),
    ],
)
def test_pictures(tmp_path, name, count):
    run(tmp_path, ROOT / f"examples/{name}.py", "--quick")
    assert len(list(tmp_path.glob("figures/*.png"))) == count


@pytest.mark.slow
def test_parameter_sweep(tmp_path):
    printed = run(tmp_path, ROOT / "examples/parameter_sweep.py")
    peaks = [float(peak) for peak in re.findall(r"peak (\S+)", printed)]
    assert len(peaks) == 4
    assert peaks == sorted(peaks, reverse=True)


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_code_in_the_docs(tmp_path, page):
    if "dask" in code_of(page):
        pytest.importorskip("distributed")
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run(tmp_path, "page.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_api_page_covers_the_public_names():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    modules = [
        probnum_expint,
        probnum_expint.inference,
        probnum_expint.operators,
        probnum_expint.pde,
        probnum_expint.plotting,
        probnum_expint.problems,
    ]
    assert [name for module in modules for name in module.__all__ if name not in text] == []
