"""Compiled copies of the few functions in which a small step spends its time.

Each has a NumPy original, which runs if the package was installed without a C compiler.
"""

import importlib
import os

from .protocol import Kernels

LARGEST_DENSE_BLOCK = 64  # Beyond this size, the time goes into BLAS either way.


def _load() -> Kernels | None:
    if os.environ.get("PROBNUM_EXPINT_COMPILED") == "0":
        return None
    try:
        return importlib.import_module(f"{__name__}.kernels")
    except Exception:  # A build for another NumPy or SciPy raises ValueError, KeyError and more.
        return None


kernels = _load()


def uses_compiled_kernels() -> bool:
    """Whether the optional kernels, which speed up small problems, are built and in use."""
    return kernels is not None
