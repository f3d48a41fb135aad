"""How finely f is rounded, and products with a stiff matrix that avoid that rounding."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from .._linalg.arrays import EPS, Array, Matrix, largest

_COARSEST = 1e-6


def rounding_noise(function: Callable[[Array], Array], y: Array) -> Array:
    """Of each row of a function of rows of states: a third difference next to y."""
    wanted = 1e-6 * np.random.default_rng(0).uniform(0.5, 1, len(y)) * y
    moves = (y + 4 * wanted - y) // (4 * np.spacing(2 * y)) * np.spacing(2 * y)
    start = y // np.spacing(2 * y) * np.spacing(2 * y)  # This makes the points evenly spaced.
    values = function(start + np.arange(1, 5)[:, None] * moves)
    return np.abs(np.diff(values, 3, axis=0)[0]) / 4


def relative_precision(noise: Array, terms: Array) -> float:
    """From the noise of each row and the size of the terms that it adds up."""
    is_telling = (terms > 0) & (noise > 0)
    if 4 * np.count_nonzero(is_telling) <= np.count_nonzero(terms):
        return EPS
    found = 4 * float(np.median(noise[is_telling] / terms[is_telling]))
    return min(found, _COARSEST) if found > 1000 * EPS else EPS


class AccurateProduct:
    """With a real matrix, to about seven more digits where the terms of a row cancel.

    The leading halves of the digits multiply and add without rounding (Ozaki et al., 2012).
    """

    def __init__(self, matrix: Matrix) -> None:
        self._whole = whole = scipy.sparse.csr_array(matrix)
        lengths = np.diff(whole.indptr)
        self._bits = (50 - math.ceil(math.log2(lengths.max() + 1))) // 2
        sizes = np.repeat(abs(whole) @ np.ones(whole.shape[1]), lengths)
        self._leading, self._rest = whole.copy(), whole.copy()
        self._leading.data = self._leading_digits(whole.data, sizes)
        self._rest.data -= self._leading.data

    def _leading_digits(self, values: Array, sizes: Array | float) -> Array:
        offset = np.ldexp(1.5, np.frexp(sizes)[1] + 52 - self._bits)
        return (values + offset) - offset

    def __call__(self, y: Array) -> Array:
        leading = self._leading_digits(y, largest(y))
        return self._leading @ leading + (self._rest @ leading + self._whole @ (y - leading))
