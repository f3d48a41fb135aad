"""Finds out whether f is linear, ``A y + b(t)``, so that an exponential method can take A exactly.

Only the choice of a method rests on this. The solve calls f as it is, whatever was found here.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import Array, largest
from .failure import StepFailure
from .linear.part import LinearPart
from .problem import Problem

_ROUNDING_ERRORS = 100
_NEARBY = 1e-3  # A share of the state.
_FAR = 2.0**20  # Times the state. So far out, b no longer rounds the digits of A away.


class LinearField(NamedTuple):
    matrix: LinearPart
    """A, before any mass matrix."""
    is_forced: bool
    """Whether b was seen to depend on t."""


def as_linear(problem: Problem, units: Array) -> LinearField | None:
    """A nonlinear f is mostly found out next to y0, by three calls."""
    try:
        with np.errstate(all="ignore"):
            return _far_from_start(problem, units) if _is_straight(problem, units) else None
    except StepFailure:
        return None


def _is_straight(problem: Problem, units: Array) -> bool:
    field, y0 = problem.field, problem.y0
    sizes = units * (largest(y0 / units) or 1.0) * np.random.default_rng(0).uniform(0.5, 1, len(y0))
    moves = np.outer(range(3), np.copysign(_NEARBY * sizes, y0.real))
    first, second, third = (field.probe(problem.t0, y0 + move) / units for move in moves)
    terms = largest(first) + largest(second - first) / _NEARBY
    return largest(first - 2 * second + third) <= _ROUNDING_ERRORS * field.precision * terms


def _far_from_start(problem: Problem, units: Array) -> LinearField | None:
    field, t0, y0 = problem.field, problem.t0, problem.y0
    size = 2.0 ** np.ceil(np.log2(max(largest(y0 / units), 1.0)))
    times = t0 + min(problem.span, 1e100) * np.array([0, 0.382, 0.83])
    offsets = [field.probe(t, 0 * y0) for t in times.tolist()]

    def product(vector: Array) -> Array:
        far = _FAR * size * vector.ravel().astype(y0.dtype)
        return (field.probe(t0, far) - offsets[0]) / (_FAR * size)

    linear = LinearPart.parse(LinearOperator((len(y0),) * 2, product, dtype=y0.dtype), "f")
    if isinstance(linear.value, LinearOperator):  # It is large and full.
        return None
    noises = np.random.default_rng(0).normal(size=(3, len(y0), 2)) @ [1, 1j * field.is_complex]
    for t, offset, noise, multiple in zip(times.tolist(), offsets, noises, (1e-3, 1, _FAR)):
        far_off = multiple * size * units * (noise if field.is_complex else noise.real)
        # Every component takes both signs, so that a contact or a clipped rate shows.
        for y in (y0 + far_off, -y0 - far_off):
            terms = abs(linear.value) @ np.abs(y) + np.abs(offset)
            mismatch = np.abs(field.probe(t, y) - offset - linear.apply(y))
            if not (mismatch <= _ROUNDING_ERRORS * field.precision * terms).all():
                return None
    return LinearField(linear, any((offset != offsets[0]).any() for offset in offsets))
