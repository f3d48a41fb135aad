"""The package imports whether or not its kernels load, and says which."""

import importlib

import pytest

import probnum_expint
from probnum_expint import _compiled
from probnum_expint._compiled import shared


@pytest.mark.parametrize("error", [ImportError, ValueError, KeyError, OSError])
def test_kernels_that_fail_to_load_are_left_out(monkeypatch, error):
    def fail(name):
        raise error("numpy.dtype size changed")

    monkeypatch.delenv("PROBNUM_EXPINT_COMPILED", raising=False)
    monkeypatch.setattr(importlib, "import_module", fail)
    assert _compiled._load("kernels") is None


@pytest.mark.parametrize(("kernels", "expected"), [(None, False), (object(), True)])
def test_their_use_is_public(monkeypatch, kernels, expected):
    monkeypatch.setattr(_compiled, "kernels", kernels)
    assert probnum_expint.uses_compiled_kernels() is expected


@pytest.mark.skipif(_compiled.kernels is None, reason="The kernels are not built.")
@pytest.mark.parametrize("name", shared.MODULES)
def test_a_compiled_source_is_used_until_it_is_edited(monkeypatch, name):
    assert _compiled.compiled_source(name) is not None, "Install the package again to rebuild it."
    edited = shared.joined_source(name) + "# An edit.\n"
    monkeypatch.setattr(shared, "joined_source", lambda name: edited)
    assert _compiled._unless_stale.__wrapped__(name) is None
