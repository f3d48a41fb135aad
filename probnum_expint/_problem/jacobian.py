"""Jacobians by finite differences, for components of very different sizes."""

from collections.abc import Callable

import numpy as np

from .._linalg.arrays import EPS, TINY, Array, largest
from .failure import StepFailure

# A first-order step is long: its error keeps linear invariants, and rounding does not.
_RELATIVE_STEPS = {1: 3e-5, 2: EPS ** (1 / 3)}
_SMALL_COMPONENTS = {1: 1e-5, 2: 1e-3}
_STAND_IN_FOR_ZERO = 1e-8


def finite_difference_jacobian(
    function: Callable[[Array], Array], y: Array, base: Array, h: float, order: int
) -> Array:
    """Differences that probe away from zero, so no component changes sign.

    ``function`` maps rows of states to rows of values, and y to ``base``. A small component is
    probed twice. A step in proportion to the component follows sharp curvature but may drown in the
    rounding of larger terms; a step in proportion to the whole state does the opposite. Each entry
    takes the latter where the two agree within rounding. For a complex state the result is the
    complex-linear part of the derivative.
    """
    magnitudes, relative = np.abs(y), _RELATIVE_STEPS[order]
    state_size = float(magnitudes.max())
    if state_size < 1:
        state_size = max(state_size, min(h * largest(base), 1.0))
    if state_size < TINY:
        state_size = 1.0
    sizes = np.where(magnitudes > TINY, magnitudes, _STAND_IN_FOR_ZERO * state_size)

    def columns(indices: Array, steps: Array) -> Array:
        slopes = _slopes(function, y, base, indices, np.copysign(steps, y.real[indices]), order)
        if y.dtype.kind == "c":
            slopes = (slopes + _slopes(function, y, base, indices, 1j * steps, order)) / 2
        return slopes.T

    jacobian = columns(np.arange(len(y)), relative * sizes)
    small = (sizes < _SMALL_COMPONENTS[order] * state_size).nonzero()[0]
    if len(small):
        rounding = 16 * EPS / relative * (np.abs(base) + np.abs(jacobian) @ magnitudes)
        try:
            coarse = columns(small, np.full(len(small), relative * state_size))
        except StepFailure:
            return jacobian
        fine = jacobian[:, small]
        agrees = np.abs(coarse - fine) <= rounding[:, None] / sizes[small]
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
    except StepFailure:  # y sits at the edge of the function's domain
        if len(indices) == 1:
            return extrapolated(-steps)
    singles = zip(indices[:, None], steps[:, None])
    return np.concatenate([_slopes(function, y, base, *single, order) for single in singles])
