"""Refuses a step after which the local variance, which the solution is to show, is infinite."""

from ...._problem.failure import StepFailure
from ...._stepping.control.controllers import StepControl
from ...._stepping.failures import VARIANCE_OVERFLOW
from ...._stepping.protocol import Candidate


class VarianceOverflow:
    def __init__(self, control: StepControl) -> None:
        self._has_tolerances = control.has_tolerances

    def error(self, candidate: Candidate) -> float:
        may_pass = candidate.error < 1 or not self._has_tolerances
        if may_pass and not candidate.trial.step().end.has_finite_variance():
            raise StepFailure(VARIANCE_OVERFLOW)
        return 0.0
