"""A marginal as a mean and a few directions of error, and what a function makes of these."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import EPS, Array, abs2, all_finite

_PROBES = 4


class Spread(NamedTuple):
    """The covariance is the sum of the squares of all rows, plus ``white`` on the diagonal."""

    mean: Array
    errors: Array
    """Rows that know their sign: the measured error, mean minus truth, and then its floor."""
    white: Array
    factors: Array
    """Rows whose sign means nothing, from uncertain inputs or a filter's covariance."""
    doubt: Array
    """What the measured error may lack. The floor includes it."""

    @property
    def rows(self) -> Array:
        return np.concatenate([self.errors, self.factors]) if len(self.factors) else self.errors


def observed(
    g: Callable[[Array], Array], mean: Array, errors: Iterable[Array], white: Array | None = None
) -> tuple[Array, Array]:
    """Returns the value and the variance of ``g(y)``, for arrays of any shape.

    y is ``mean`` minus the sum of the ``errors``, each times a standard normal number, plus
    independent noise of the variances ``white``. An error is followed with its sign and at its
    full size, so g needs no derivative, and may be at a maximum. g must not change its argument.
    """
    value = g(mean)
    variance = abs2(EPS * value)

    def squared_effect(error: Array) -> Array:
        change = g(mean - error) - value
        if not all_finite(change):  # The point lies outside the domain of g.
            change = np.where(np.isfinite(change), change, g(mean + error) - value)
        return abs2(change)

    for error in errors:
        if error.any():
            variance = variance + squared_effect(error)
    if white is not None and white.any():
        deviations, signs = np.sqrt(white), white_signs(white.size)
        weight = 1.0 if white.size <= _PROBES else 1 / _PROBES
        for row in signs:
            variance = variance + weight * squared_effect(deviations * row.reshape(white.shape))
    return value, variance


def white_rows(white: Array) -> Array:
    """Returns a few rows whose squares sum to these variances."""
    weight = 1.0 if len(white) <= _PROBES else 1 / math.sqrt(_PROBES)
    return weight * np.sqrt(white) * white_signs(len(white))


@lru_cache(maxsize=4)
def white_signs(size: int) -> Array:
    """One row has a single sign, since rounding and unmeasured errors may well add up."""
    if size <= _PROBES:
        return np.eye(size, dtype=np.int8)
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (_PROBES, size))
    signs[0] = 1
    return signs
