"""Compiled copies of the few functions in which a small step spends its time.

Each has a NumPy original, which runs if the package was installed without a C compiler.
"""

import importlib
import os
from typing import Any

LARGEST_DENSE_BLOCK = 64  # beyond it, the time goes into BLAS either way


def _load() -> Any:
    if os.environ.get("PROBNUM_EXPINT_COMPILED") == "0":
        return None
    try:
        return importlib.import_module(f"{__name__}.kernels")
    except ImportError:
        return None


kernels = _load()
