"""How the user's functions are called."""

import contextvars
from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array

Function = Callable[[float, Array], object]
"""A function of the user's, whose result has not yet been checked."""


def in_present_error_state() -> Callable[[Function, float, Array], object]:
    """Returns a function that calls the user's code with NumPy's error state as it is now."""
    if not np.__version__.startswith("1."):
        return contextvars.copy_context().run  # NumPy 2 keeps its error state in the context.
    state = np.geterr()

    def call(function: Function, t: float, y: Array) -> object:
        with np.errstate(**state):
            return function(t, y)

    return call
