"""Compiled copies of the few functions in which a small step spends its time.

Each has a NumPy original, which runs if the package was installed without a C compiler.
"""

import importlib
import os
from functools import cache
from typing import Any

from . import shared
from .protocol import Kernels

LARGEST_DENSE_BLOCK = 64  # Beyond this size, the time goes into BLAS either way.


def _load(name: str) -> Any:
    if os.environ.get("PROBNUM_EXPINT_COMPILED") == "0":
        return None
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except Exception:  # A build for another NumPy or SciPy raises ValueError, KeyError and more.
        return None


kernels: Kernels | None = _load("kernels")


@cache
def _unless_stale(name: str) -> Any:
    module = _load(name)
    is_current = module and shared.checksum(shared.joined_source(name)) == module.CHECKSUM
    return module if is_current else None


def compiled_source(name: str) -> Any:
    """One of ``shared.MODULES``, unless its source has been edited since the build."""
    return None if kernels is None else _unless_stale(name)


def uses_compiled_kernels() -> bool:
    """Whether the optional kernels, which speed up small problems, are built and in use."""
    return kernels is not None
