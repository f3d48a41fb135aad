"""Rejects a step that takes a component through zero, where the equations do not lead there.

When a fast reaction runs out of a species, the path that it followed goes on smoothly into negative
values, as an unstable branch. In the same way, the positive root of a charge balance bends sharply
at the point of equivalence, while a negative root goes straight on. An implicit step can stay on
such a branch, and so can its halves. So the equations are asked what they do at zero.
"""

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._problem.problem import Problem
from ..._stepping.checks.review import Rejection
from ..._stepping.control.controllers import StepControl, units_of
from ..._stepping.protocol import Candidate, StartOver

_NEGLIGIBLE = 1e-4  # In tolerances.
_NEGLIGIBLE_SHARE, _ROUNDING_ERRORS = 1e-9, 1e4  # Both refer to the largest component.
_EXPLAINED_SHARE = 1e-3  # The slope at zero must account for so much of a negative value.
_MOST_ROUNDS = 3
_NEARLY_ZERO = 1e-30  # This share of the largest component stands for zero, as f may divide by it.
_MOST_IN_A_ROW, _BARRIERS_TO_BE_SURE = 25, 4


class SignChange:
    def __init__(self, problem: Problem, control: StepControl) -> None:
        self._field, self._control, y0 = problem.field, control, problem.y0
        self._units, mass = units_of(control, y0), problem.field.singular_mass
        self._size = largest(np.maximum(abs(y0), control.tolerance(y0)) / self._units)
        is_differential = mass.is_differential if mass else np.ones(len(y0), bool)
        # A component is watched until the equations have once led it through zero.
        self._stays_positive, self._keeps_sign = is_differential & (y0 >= 0), ~is_differential
        self._step, self._rejections, self._barriers = 0, 0, np.zeros(len(y0), int)

    def error(self, candidate: Candidate) -> float:
        position, trial = candidate.position, candidate.trial
        if position.has_jumped:
            self._stays_positive &= position.value >= 0
        may_pass = candidate.error < 1
        if may_pass and (self._slope_bars(candidate) or self._constraint_bars(candidate)):
            raise Rejection(trial.t - trial.h / 2)
        return 0.0

    def _slope_bars(self, candidate: Candidate) -> bool:
        """A differential component goes below zero only if its slope at zero is negative."""
        trial, start, y = candidate.trial, candidate.position.value, candidate.trial.value
        if not y.min(where=self._stays_positive, initial=0) < 0:
            return False
        # A tank empties in finite time, so the scale is the largest size so far, not today's.
        self._size = max(self._size, largest(start / self._units))
        typical = max(self._size, largest(y / self._units)) * self._units
        least = np.minimum(_NEGLIGIBLE * self._control.tolerance(y), _NEGLIGIBLE_SHARE * typical)
        least = np.maximum(least, _ROUNDING_ERRORS * self._field.precision * typical)
        # A shorter step cannot help a component that was already below zero.
        is_crossing = (y < -least) & (start > -least / 2)
        is_clipped = self._stays_positive & (y < 0)
        for _ in range(_MOST_ROUNDS):
            if not (is_crossing & is_clipped).any():
                break
            slope = self._field.differential_slope(trial.t, np.where(is_clipped, 0, y))
            is_pushed = is_clipped & (trial.h * slope < _EXPLAINED_SHARE * y)
            if not is_pushed.any():
                return True
            is_clipped &= ~is_pushed
            # Rounding in f can push a little, and must not end the watch over a component.
            self._stays_positive &= ~(is_pushed & (y < -least))
        return False

    def _constraint_bars(self, candidate: Candidate) -> bool:
        """Where an algebraic component passes zero, a constraint at that zero changes its sign."""
        if self._field.singular_mass is None:
            return False
        trial, start = candidate.trial, candidate.position.value
        is_crossing = self._keeps_sign & (np.sign(start) == -np.sign(trial.value))
        if not is_crossing.any():
            return False
        typical = largest(start / self._units) * self._units
        is_crossing &= np.abs(trial.value) > 0.01 * _NEGLIGIBLE_SHARE * typical
        if not is_crossing.any():
            return False
        self._rejections = self._rejections + 1 if self._step == candidate.steps else 0
        self._step, zero = candidate.steps, _NEARLY_ZERO * typical * np.sign(start)
        if self._rejections < _MOST_IN_A_ROW:
            before, _ = self._signs(trial.t - 0.999 * trial.h, start, is_crossing, zero)
            after, is_straight = self._signs(trial.t, trial.value, is_crossing, zero)
            # Straight constraints have one root, and a sign at the start may be mere rounding.
            is_straight &= largest((start / typical)[is_crossing]) < 10 * self._field.precision
            if not (is_straight or (before * after < 0).any()) and (before.any() or after.any()):
                self._note_barrier(is_crossing)
                return True
        self._keeps_sign &= ~is_crossing
        return False

    def _signs(self, t: float, y: Array, is_crossing: Array, zero: Array) -> tuple[Array, bool]:
        """Returns the signs of the constraints that depend on these components, set to zero.

        It also says whether they are all nearly linear between there and y.
        """
        mass = self._field.singular_mass
        assert mass is not None
        states = np.array([np.where(is_crossing, part, y) for part in (zero, y / 2, y)])
        at_zero, at_half, left = map(mass.constraints, self._field.undivided_rows([t] * 3, states))
        # What Newton's method has left of a constraint must not decide its sign.
        effects = np.maximum(np.abs(at_zero - left), np.abs(at_half - left))
        depends, bends = 2 * effects > np.abs(left), np.abs(at_zero - 2 * at_half + left)
        return np.sign(at_zero) * depends, bool(
            depends.any() and (10 * bends < effects)[depends].all()
        )

    def _note_barrier(self, is_crossing: Array) -> None:
        """A component that keeps running into zero must be resolved far below its tolerance."""
        self._barriers += is_crossing
        known, is_sure = self._field.one_signed, self._barriers >= _BARRIERS_TO_BE_SURE
        if (is_sure & ~known).any():
            known |= is_sure
            raise StartOver
