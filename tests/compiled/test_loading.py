"""The package imports whether or not its kernels load, and says which."""

import importlib

import pytest

import probnum_expint
from probnum_expint import _compiled


@pytest.mark.parametrize("error", [ImportError, ValueError, KeyError, OSError])
def test_kernels_that_fail_to_load_are_left_out(monkeypatch, error):
    def fail(name):
        raise error("numpy.dtype size changed")

    monkeypatch.delenv("PROBNUM_EXPINT_COMPILED", raising=False)
    monkeypatch.setattr(importlib, "import_module", fail)
    assert _compiled._load() is None


@pytest.mark.parametrize(("kernels", "expected"), [(None, False), (object(), True)])
def test_their_use_is_public(monkeypatch, kernels, expected):
    monkeypatch.setattr(_compiled, "kernels", kernels)
    assert probnum_expint.uses_compiled_kernels() is expected
