"""Jacobians by finite differences, for components of very different sizes."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._linalg.arrays import EPS, TINY, Array, largest
from .failure import StepFailure

_RELATIVE_STEP = EPS ** (1 / 3)
_SMALL_COMPONENT = 1e-3
_STAND_IN_FOR_ZERO = 1e-8


def finite_difference_jacobian(function: Callable[[Array], Array], y: Array, h: float) -> Array:
    """Second-order differences that probe away from zero, so no component changes sign.

    A small component is probed twice. A step in proportion to the component follows sharp
    curvature but may drown in the rounding of larger terms; a step in proportion to the whole
    state does the opposite. Each entry takes the latter where the two agree within rounding.
    For a complex state the result is the complex-linear part of the derivative.
    """
    base = function(y)
    state_size = max(largest(y), min(h * largest(base), 1.0))
    if state_size < TINY:
        state_size = 1.0
    sizes = np.where(np.abs(y) > TINY, np.abs(y), _STAND_IN_FOR_ZERO * state_size)

    def column(index: int, size: float) -> Array:
        step = _RELATIVE_STEP * size
        along_real = _slope(function, y, base, index, np.copysign(step, y[index].real))
        if y.dtype.kind != "c":
            return along_real
        return (along_real + _slope(function, y, base, index, 1j * step)) / 2

    jacobian = np.column_stack([column(index, size) for index, size in enumerate(sizes)])
    rounding = 16 * EPS * (np.abs(base) + np.abs(jacobian) @ np.abs(y))
    for index in np.flatnonzero(sizes < _SMALL_COMPONENT * state_size).tolist():
        with suppress(StepFailure):
            coarse = column(index, state_size)
            agrees = np.abs(coarse - jacobian[:, index]) <= rounding / _RELATIVE_STEP / sizes[index]
            jacobian[agrees, index] = coarse[agrees]
    return jacobian


def _slope(
    function: Callable[[Array], Array], y: Array, base: Array, index: int, step: complex
) -> Array:
    def secant(distance: complex) -> tuple[Array, complex]:
        probe = y.copy()
        probe[index] += distance
        actual = probe[index] - y[index]
        return (function(probe) - base) / actual, actual

    try:
        (near, first), (far, second) = secant(step), secant(2 * step)
    except StepFailure:  # y sits at the edge of the function's domain
        (near, first), (far, second) = secant(-step), secant(-2 * step)
    return near + (near - far) * (first / (second - first))
