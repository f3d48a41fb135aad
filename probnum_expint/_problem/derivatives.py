"""Derivatives of the solution at t0, from evaluations of the nonlinear part alone.

The k-th time derivative of N depends only on the first k derivatives of y. So we evaluate N
along their Taylor polynomial, fit a Chebyshev series to the right of t0 and differentiate that.
L is applied exactly, which keeps its stiffness out of the differences.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from .._linalg.arrays import EPS, Array, largest, mix
from .failure import StepFailure
from .linear.part import LinearPart

_DEGREE = 11
_POINTS = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_WIDEST_WINDOW = 64.0  # A window is at most this many times as wide as the first step.
_MOST_WINDOWS = 30
_USABLE_ERROR = 0.05  # A derivative with a larger relative error is better left at zero.


def _fit(points: Array) -> Array:
    """From values, of which the first is zero, to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(2 * points - 1, _DEGREE))[:, 1:]


_USUAL_FIT = _fit(_POINTS)


def initial_derivatives(
    remainder: Callable[[float, Array], Array],
    linear: LinearPart,
    t0: float,
    y0: Array,
    order: int,
    step: float,
    reach: float,
    is_subtracted: bool,
    settled: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array]:
    """``step^k y^(k)`` for k = 0..q, and ``step^(k+1) N^(k)`` for k = 0..q-1.

    All probes lie within ``reach`` of t0. If N ``is_subtracted`` from f, it carries the rounding
    error of ``L y``. With ``settled``, which maps each derivative of y to what the first step
    leaves of it, ``f = L (y - y0) + N``.
    """
    derivatives, forcing = [y0], [step * remainder(t0, y0)]
    stiffness = step * linear.magnitude
    inherited_size = stiffness * largest(y0) if is_subtracted else 0.0
    for k in range(1, order + 1):
        pushed = 0 if settled and k == 1 else step * linear.apply(derivatives[-1])
        derivatives.append(settled(pushed + forcing[-1]) if settled else pushed + forcing[-1])
        if k == order:
            break
        taylor = np.array([value / math.factorial(j) for j, value in enumerate(derivatives)])

        def sample(width: float, taylor: Array = taylor) -> tuple[Array, Array]:
            times = t0 + width * step * _POINTS
            offsets = (times - t0) / step
            values = mix(offsets[:, None] ** np.arange(len(taylor)), taylor)
            values[0] = forcing[0]
            for index in range(1, len(times)):
                values[index] = step * remainder(float(times[index]), values[index])
            return offsets / width, values

        width = min(_trusted_width(taylor, stiffness), _WIDEST_WINDOW, reach / step)
        narrowest = 1000 * math.ulp(t0) / step
        found = _derivative(sample, k, width, narrowest, inherited_size)
        forcing.append(np.zeros_like(y0) if found is None else found)
    return np.array(derivatives), np.array(forcing)


def _trusted_width(taylor: Array, stiffness: float) -> float:
    """How far the polynomial stays near the solution, and so within the domain of N."""
    sizes = [largest(term) for term in taylor]
    scales = [(sizes[0] / size) ** (1 / j) for j, size in enumerate(sizes) if j and size > 0]
    return 0.3 * max(min(scales, default=math.inf), 1 / max(stiffness, 0.3))


def _derivative(
    sample: Callable[[float], tuple[Array, Array]],
    k: int,
    width: float,
    narrowest: float,
    inherited_size: float,
) -> Array | None:
    """Narrow the window until the series converges or rounding takes over."""
    best, best_error = None, 2 * _USABLE_ERROR
    slopes = _end_derivatives(k)
    for _ in range(_MOST_WINDOWS):
        if not width > narrowest:
            break
        try:
            points, values = sample(width)
        except StepFailure:
            width /= 8
            continue
        noise = 4 * EPS * (largest(values[[0, -1]]) + inherited_size)
        values[1:] -= values[0]
        # Far from t = 0, rounding moves the points.
        is_usual = largest(points - _POINTS) <= 4 * EPS
        series = mix(_USUAL_FIT if is_usual else _fit(points), values[1:])
        sizes = np.abs(series).max(axis=1)
        kept = 1 + int(np.flatnonzero(sizes > noise).max(initial=0))
        has_converged = kept < _DEGREE
        estimate = mix(slopes[:kept], series[:kept])
        tail = noise * abs(slopes[kept]) if has_converged else sizes[-2:] @ np.abs(slopes[-2:])
        size = largest(estimate)
        error = tail / size if 0 < size < math.inf else math.inf
        if error < best_error / 2:
            best, best_error = estimate / np.float64(width) ** k, error
        elif best_error < 1e-3:
            break
        if has_converged or best_error < 1e-10:
            break
        width /= 4
    return best


@lru_cache(maxsize=16)
def _end_derivatives(k: int) -> Array:
    """The k-th derivatives at 0 of the Chebyshev polynomials on [0, 1]."""
    return 2.0**k * chebyshev.chebval(-1, chebyshev.chebder(np.eye(_DEGREE + 1), k))
