"""Rejects a step of a DAE that takes an algebraic component through zero, onto another branch.

The positive root of a charge balance bends sharply at the point of equivalence, where a negative
root goes on smoothly. On a true passage, some constraint changes its sign at a component of zero.
"""

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._linalg.singular_mass import SingularMass
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from ..failures import Repeat
from .protocol import Candidate, Rejection

_NEGLIGIBLE_SHARE = 1e-11  # of the largest component
_NEARLY_ZERO = 1e-30  # likewise; f may divide by it
_MOST_IN_A_ROW, _BARRIERS_TO_BE_SURE = 25, 4


class BranchSwitch:
    def __init__(self, problem: Problem, mass: SingularMass, control: StepControl) -> None:
        self._field, self._mass, self._units = problem.field, mass, units_of(control, problem.y0)
        self._keeps_sign = ~mass.is_differential  # as far as the constraints have shown
        self._step, self._rejections, self._barriers = 0, 0, np.zeros(len(problem.y0), int)

    def error(self, candidate: Candidate) -> float:
        trial, start = candidate.trial, candidate.position.value
        is_crossing = self._keeps_sign & (np.sign(start) == -np.sign(trial.value))
        if candidate.error >= 1 or not is_crossing.any():
            return 0.0
        typical = largest(start / self._units) * self._units
        is_crossing &= np.abs(trial.value) > _NEGLIGIBLE_SHARE * typical
        if not is_crossing.any():
            return 0.0
        self._rejections = self._rejections + 1 if self._step == candidate.steps else 0
        self._step, zero = candidate.steps, _NEARLY_ZERO * typical * np.sign(start)
        if self._rejections < _MOST_IN_A_ROW:
            before = self._signs(trial.t - 0.999 * trial.h, start, is_crossing, zero)
            after = self._signs(trial.t, trial.value, is_crossing, zero)
            if not (before * after < 0).any() and (before * after > 0).any():
                self._note_barrier(is_crossing)
                raise Rejection(trial.t - trial.h / 2)
        self._keeps_sign &= ~is_crossing
        return 0.0

    def _signs(self, t: float, y: Array, is_crossing: Array, zero: Array) -> Array:
        """Of the constraints that depend on these components, where they are zero."""
        states = np.array([np.where(is_crossing, part, y) for part in (zero, y / 2, y)])
        at_zero, at_half, met = map(
            self._mass.constraints, self._field.undivided_rows([t] * 3, states)
        )
        return np.sign(at_zero) * (np.abs(at_zero) + np.abs(at_half) > 10 * np.abs(met))

    def _note_barrier(self, is_crossing: Array) -> None:
        """A component that keeps running into zero must be resolved far below its tolerance."""
        self._barriers += is_crossing
        known, is_sure = self._field.one_signed, self._barriers >= _BARRIERS_TO_BE_SURE
        if (is_sure & ~known).any():
            known |= is_sure
            raise Repeat
