"""How the user's functions are called."""

import contextvars
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array

Function = Callable[[float, Array], object]
"""One of the user's, whose result is not yet checked."""


def in_present_error_state() -> Callable[[Function, float, Array], object]:
    """Calls a function with the present handling of floating-point errors, not with ours."""
    if not np.__version__.startswith("1."):
        return contextvars.copy_context().run  # NumPy 2 keeps it there, and this is far cheaper
    state = np.geterr()

    def call(function: Function, t: float, y: Array) -> object:
        with np.errstate(**state):
            return function(t, y)

    return call
