"""Jacobians by finite differences, for components of very different sizes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from .._linalg.arrays import EPS, TINY, Array, largest
from .failure import StepFailure

# A first-order step is long: its error keeps linear invariants, and rounding does not.
# But no short step of a DAE makes up for that error, so there the two are balanced.
Kind = Literal[1, 2, "DAE"]
_RELATIVE_STEPS: dict[Kind, float] = {1: 3e-5, 2: EPS ** (1 / 3), "DAE": 1e-7}
_SMALL_COMPONENTS: dict[Kind, float] = {1: 1e-5, 2: 1e-3, "DAE": 3e-2}
_STAND_IN_FOR_ZERO = 1e-8


class DifferenceSteps(NamedTuple):
    """They point away from zero. ``coarse`` is the longer one for small components."""

    fine: Array
    coarse: Array
    is_small: Array
    precision: float

    @classmethod
    def of(cls, y: Array, base: Array, h: float, kind: Kind, precision: float) -> "DifferenceSteps":
        magnitudes = np.abs(y)
        relative = max(_RELATIVE_STEPS[kind], 4 * precision**0.5)
        state_size = float(magnitudes.max())
        if state_size < 1:
            state_size = max(state_size, min(h * largest(base), 1.0))
        if state_size < TINY:
            state_size = 1.0
        sizes = np.where(magnitudes > TINY, magnitudes, _STAND_IN_FOR_ZERO * state_size)
        is_small = sizes < min(_SMALL_COMPONENTS[kind] * precision / EPS, 0.1) * state_size
        fine = np.copysign(relative * sizes, y.real)
        coarse = np.where(is_small, np.copysign(relative * state_size, y.real), fine)
        return cls(fine, coarse, is_small, precision)

    def rounding(self, base: Array, terms: Array) -> Array:
        """Of a difference in each row, given the sizes of the terms that it adds up."""
        return 16 * self.precision * (np.abs(base) + terms)


def finite_difference_jacobian(
    function: Callable[[Array], Array],
    y: Array,
    base: Array,
    h: float,
    order: Literal[1, 2],
    precision: float = EPS,
) -> Array:
    moves = DifferenceSteps.of(y, base, h, order, precision)
    return jacobian_by_steps(function, y, base, moves, order)


def jacobian_by_steps(
    function: Callable[[Array], Array], y: Array, base: Array, moves: DifferenceSteps, order: int
) -> Array:
    """Differences that probe away from zero, so no component changes sign.

    ``function`` maps rows of states to rows of values, and y to ``base``. A small component is
    probed twice. A step in proportion to the component follows sharp curvature but may drown in the
    rounding of larger terms; a step in proportion to the whole state does the opposite. Each entry
    takes the latter where the two agree within rounding. For a complex state the result is the
    complex-linear part of the derivative.
    """

    def columns(indices: Array, steps: Array) -> Array:
        slopes = _slopes(function, y, base, indices, steps, order)
        if y.dtype.kind == "c":
            slopes = (slopes + _slopes(function, y, base, indices, 1j * np.abs(steps), order)) / 2
        return slopes.T

    jacobian = columns(np.arange(len(y)), moves.fine)
    small = moves.is_small.nonzero()[0]
    if len(small):
        rounding = moves.rounding(base, np.abs(jacobian) @ np.abs(y))
        try:
            coarse = columns(small, moves.coarse[small])
        except StepFailure:
            return jacobian
        fine = jacobian[:, small]
        agrees = np.abs(coarse - fine) <= rounding[:, None] / np.abs(moves.fine[small])
        jacobian[:, small] = np.where(agrees, coarse, fine)
    return jacobian


def _slopes(
    function: Callable[[Array], Array],
    y: Array,
    base: Array,
    indices: Array,
    steps: Array,
    order: int,
) -> Array:
    def secants(distances: Array) -> tuple[Array, Array]:
        probes, start = y[None].repeat(len(indices), axis=0), y[indices]
        moved = start + distances
        probes[np.arange(len(indices)), indices] = moved
        actual = (moved - start)[:, None]
        return (function(probes) - base) / actual, actual

    def extrapolated(distances: Array) -> Array:
        near, first = secants(distances)
        if order == 1:
            return near
        far, second = secants(2 * distances)
        return near + (near - far) * (first / (second - first))

    try:
        return extrapolated(steps)
    except StepFailure:  # Here y sits at the edge of the function's domain.
        if len(indices) == 1:
            with suppress(StepFailure):
                return extrapolated(-steps)
            # Here y sits in a corner of the domain, which short steps will leave.
            return np.zeros((1, len(base)), base.dtype)
    singles = zip(indices[:, None], steps[:, None])
    return np.concatenate([_slopes(function, y, base, *single, order) for single in singles])
