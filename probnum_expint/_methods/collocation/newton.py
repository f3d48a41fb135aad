"""Solves the collocation equations of a step by Newton's method with a fixed Jacobian."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _compiled
from ..._linalg.arrays import TINY, Array, largest, mix, norm
from ..._linalg.implicit import Mass
from ..._linalg.radau import Tableau
from ..._linalg.singular_mass import SingularMass
from . import algebra
from .jacobian import KeptJacobian
from .stalls import Correction

_MOST_ITERATIONS = 8
# In tolerances. A correction below the first value may be mere rounding. A residual that does not
# fall may move y by at most the second, times the accuracy.
_NOISE, _LARGEST_STUCK = 0.03, 15.0
# A component below its tolerance can still decide the stability, as in Robertson's problem.
_RELATIVE_ACCURACY = 0.05
# A smaller component is judged as if it had this size. The first is a share of the tolerance and
# the second a share of y, and the lesser counts.
_SMALLEST_SIZE, _SMALLEST_SHARE = 1e-3, 1e-9
_ROUNDING_ERRORS = 16  # So many rounding errors may add up in one row of f.
# The first corrections mostly remove what is linear, and so overstate how fast a constraint
# converges. No short step makes up for that.
_LEAST_RATE = 0.3
# A constraint may bend within a loose tolerance, as a diode does, and must be met all the same.
_LOOSEST_FOR_A_DAE, _MOST_TIGHTENING = 1e-4, 300.0

Stages = Callable[[list[float], Array], Array]
"""It evaluates f at some times, with a row of coordinates for each."""


class Solution(NamedTuple):
    increments: Array
    iterations: int
    rate: float  # This is the ratio of the last two corrections.
    left_at_end: Array | None = None  # For a DAE, this is the residual after the last correction.


class Newton:
    """``accuracy`` is the error that may remain, in tolerances."""

    def __init__(self, f: Stages, mass: Mass | None, tableau: Tableau, accuracy: float) -> None:
        self._f, self._tableau, self.accuracy = f, tableau, accuracy
        self._mass = None if mass is None else mass.matrix
        self._singular = mass if isinstance(mass, SingularMass) else None
        self._row_scales: Array | None = None
        if mass is not None and self._singular is None:
            self._row_scales = 1 / (abs(mass.matrix) @ np.ones(mass.matrix.shape[0]))
        self.algebra = _compiled.kernels or algebra

    def times_mass(self, rows: Array) -> Array:
        return rows if self._mass is None else (self._mass @ rows.T).T

    def _effects(self, weights: Array) -> Array:
        """Returns how fast a residual in each row moves y, in tolerances. Constraints get zero."""
        if self._singular is not None:
            inertia = self._singular.magnitudes @ (1 / weights)
            return (inertia > 0) / (inertia + TINY)
        return weights if self._row_scales is None else weights * self._row_scales

    def solve(
        self,
        jacobian: KeptJacobian,
        times: list[float],
        h: float,
        y: Array,
        guess: Array,
        weights: Array,
        precision: float,
    ) -> Solution | None:
        """Returns None if it does not converge. ``weights`` are one over the tolerances."""
        tableau, arithmetic, accuracy = self._tableau, self.algebra, self.accuracy
        try:
            real_solve, *pair_solves = jacobian.solves(tableau, h)
        except np.linalg.LinAlgError:
            return None
        if self._singular is not None:
            loosest = _LOOSEST_FOR_A_DAE * largest(y * weights)
            weights = weights / min(max(loosest, 1 / _MOST_TIGHTENING), 1.0)
        share = _RELATIVE_ACCURACY / accuracy
        smallest = min(max(_SMALLEST_SHARE * norm(y * weights), _SMALLEST_SHARE), _SMALLEST_SIZE)
        increments, first, previous, rate = guess, None, math.inf, 0.0
        for iteration in range(1, _MOST_ITERATIONS + 1):
            before, points = increments, y + increments
            values = self._f(times, points)
            residual, real, pairs = arithmetic.stage_residual(
                tableau.slopes, tableau.to_modes, h, values, self.times_mass(increments)
            )
            for k, solve in enumerate(pair_solves):
                pairs[k] = solve(pairs[k])
            increments, size = arithmetic.correct_stages(
                tableau.from_modes, real_solve(real), pairs, increments, y, weights, share, smallest
            )
            if first is None:
                first, left, is_hopeless = residual, 10 * size, not size < math.inf
            elif (rate := size / previous if size else 0.0) < 0.75:
                left = size * rate / (1 - rate)
                is_hopeless = left * rate ** (_MOST_ITERATIONS - iteration) > max(accuracy, _NOISE)
                if self._singular is not None:
                    left = max(left, size * _LEAST_RATE / (iteration - 1) ** 2)
            else:
                left, is_hopeless = 0.0 if size < _NOISE else math.inf, True
            has_converged = left < (_NOISE if iteration == _MOST_ITERATIONS else accuracy)
            if has_converged or is_hopeless:
                # A Jacobian that is too stiff gives small corrections, but leaves the residual.
                effects = self._effects(weights)
                allowed, solution = _LARGEST_STUCK * accuracy, Solution(increments, iteration, rate)
                stuck_rows = partial(arithmetic.stuck_rows, first, residual, effects, h)
                is_done = has_converged and stuck_rows(None) < allowed
                if is_done and self._singular is None:
                    return solution
                terms = jacobian.terms(np.abs(y) + np.abs(guess[-1])) + np.abs(values[-1])
                noise = _ROUNDING_ERRORS * precision * terms
                is_done = is_done or (has_converged and stuck_rows(noise) < allowed)
                is_noise = is_hopeless and size < math.inf and (np.abs(residual) <= noise).all()
                if self._singular is not None:
                    change = increments - before
                    last = Correction(self._f, times, points, values, change, weights, noise)
                    if is_done:
                        is_done = not last.leaves_a_constraint(self._singular, first, residual)
                    elif is_hopeless and not is_noise:
                        is_noise = last.is_rounding(jacobian)
                    if is_done or is_noise:
                        slope = self.times_mass(mix(tableau.slopes[-1:], increments)) / h
                        end = self._f(times[-1:], y + increments[-1:]) - slope
                        solution = solution._replace(left_at_end=end[0])
                        stuck = arithmetic.stuck_rows(residual[-1:], end, effects, h, noise)
                        is_done = is_done and stuck < allowed
                if is_done or is_noise:
                    return solution
                if is_hopeless:
                    return None
            previous = size or math.inf
            if self._singular is not None:  # A part of a residual may fall while the rest stays.
                first = residual
        return None
