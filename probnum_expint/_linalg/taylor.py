"""Derivatives that are scaled by powers of the step."""

from functools import lru_cache
from math import factorial

import numpy as np

from .arrays import Array


@lru_cache(maxsize=16)
def taylor_shift(size: int) -> Array:
    """Advances ``size`` scaled derivatives of a polynomial by one step."""
    span = range(size)
    return np.array([[1 / factorial(j - i) if j >= i else 0.0 for j in span] for i in span])


def rescale(state: Array, ratio: float, first_power: int = 0) -> Array:
    """Rescales rows that carry rising powers of the step, for a step ``ratio`` times as long."""
    if ratio == 1:
        return state
    return (state.T * ratio ** np.arange(first_power, first_power + len(state))).T
