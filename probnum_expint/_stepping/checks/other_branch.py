"""Rejects a step that takes an algebraic component below zero, while a positive solution goes on.

At the equivalence point of a titration, the path of the protons leads smoothly to a negative root
of the constraint, and the true one turns off within a tiny time. Halved steps miss that too.
"""

import numpy as np

from ..._linalg.arrays import TINY
from ..._problem.constraints import Constraints
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from .protocol import Candidate, Rejection

_NEGLIGIBLE = 1e-4  # absolute tolerances
_MOST_CROSSINGS = 12  # each costs a Jacobian, and so many show that signs mean nothing here


class OtherBranch:
    def __init__(self, problem: Problem, control: StepControl) -> None:
        field, y0 = problem.field, problem.y0
        assert field.singular_mass is not None
        self._constraints = Constraints.of(field, units_of(control, y0), control.tolerance)
        self._least = _NEGLIGIBLE * control.tolerance(np.zeros(len(y0))) + TINY
        self._stays_positive = (y0 >= 0) & ~field.singular_mass.is_differential
        self._crossings = 0

    def error(self, candidate: Candidate) -> float:
        trial, y = candidate.trial, candidate.trial.value
        is_negative = self._stays_positive & (y < -self._least)
        if candidate.error >= 1 or self._crossings >= _MOST_CROSSINGS or not is_negative.any():
            return 0.0
        # One that was not clearly positive cannot be mended by a shorter step.
        is_crossing = is_negative & (candidate.position.value > self._least)
        if is_crossing.any():
            try:
                clipped = np.where(is_crossing, self._least, y)
                is_crossing &= self._constraints.correction(trial.t, clipped, trial.h) > 0
            except StepFailure:
                is_crossing[:] = False
            if is_crossing.any():
                raise Rejection(trial.t - trial.h / 2)
            self._crossings += 1
        self._stays_positive &= ~is_negative
        return 0.0
