"""Moves the stiff part of N into L, as far as it is diagonal in the same modes.

The response of N to white noise is fitted by a few smooth functions of the mode. A stiff N is
mostly a derivative times a coefficient that depends on y, and the fit finds its mean coefficient.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import EPS, Array, norm
from ..._problem.failure import StepFailure
from ..._problem.linear.grid_basis import GridBasis
from .model import BackValues, Piece
from .remainder import Remainder

_LONGER = 4.0  # The step that is hoped for, over the present one.
_WORTHWHILE_REST = 0.8


def better_rate(remainder: Remainder, given: Array, t: float, start: Piece) -> Array | None:
    """The ``given`` rate with a shift, if that leaves clearly less of N than the present one."""
    model, y = start.model, start.value
    noise = model.coordinates(np.random.default_rng(0).standard_normal(model.size))
    noise = noise * (math.sqrt(remainder.precision) * (norm(y) or 1.0) / norm(noise))
    try:
        response = remainder.at(t, y + noise) - start.past[1][0]
    except StepFailure:
        return None

    def weights(rate: Array) -> Array:
        """About the size of phi_1, which says how much of N acts on a mode within a step."""
        return 1 / (1 + _LONGER * start.step * np.abs(rate))

    given = np.broadcast_to(given, y.shape)
    whole = response + (model.rate - given) * noise
    rate, shift = model.rate + 0 * given, np.zeros(len(y))
    for _ in range(2):
        for group, shapes in _shapes(start, given):
            seen = (weights(rate) * noise)[group]
            sizes = np.abs(seen)
            slopes = (seen.conj() * (weights(rate) * whole)[group]).real / (sizes + 1e-300)
            columns = shapes * sizes[:, None]
            scales = np.linalg.norm(columns, axis=0) + 1e-300
            fit = np.linalg.lstsq(columns / scales, slopes, rcond=1e-6)[0] / scales
            shift[group] = sum(factor * shape for factor, shape in zip(fit, shapes.T))
        # Growth stays in N, where the checks see it. So does all that may be conserved.
        shift = np.minimum(shift, np.maximum(-given.real, 0))
        is_null = np.abs(given) <= 100 * EPS * np.abs(given).max()
        if is_null.sum() > 1 or norm(whole[is_null]) < 1e-4 * norm((shift * noise)[is_null]):
            shift[is_null] = 0
        rate = given + shift
    rest, before = weights(rate) * (whole - shift * noise), weights(model.rate) * response
    return rate if norm(rest) < _WORTHWHILE_REST * norm(before) else None


def _shapes(start: Piece, given: Array) -> Iterator[tuple[slice, Array]]:
    """For each component, columns that are like the symbols of its derivatives."""
    basis, sizes = start.model.basis, np.abs(given)
    if not isinstance(basis, GridBasis):
        yield slice(None), np.column_stack([np.ones(len(sizes)), np.sqrt(sizes), sizes])
        return
    squares = basis.squared_wave_numbers()
    count = len(squares[0])
    for first in range(0, len(sizes), count):
        group = slice(first, first + count)
        yield group, np.column_stack([np.ones(count), sizes[group], *squares])


def shifted_past(past: BackValues, change: Array) -> BackValues:
    """What is left of the latest values of N if this ``change`` is added to L."""
    lags, values, points = past
    values = [value - change * point for value, point in zip(values, points)]
    return lags[: len(values)], values, points[: len(values)]
