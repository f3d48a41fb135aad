"""Compares the given Jacobian with f now and then.

One that is stiffer than f damps every correction, the twin's too, and nothing shows in the error.
"""

import math
from contextlib import suppress

from ..._problem.failure import StepFailure
from ..._problem.large_jacobian import given_jacobian_agrees
from ..._problem.linear.unit_basis import UnitBasis
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from .protocol import Candidate

_FIRST_INTERVAL, _GROWTH = 16, 0.25  # steps between two checks, and their share of all so far


class WrongJacobian:
    """Adaptive steps go on with differences. Fixed ones keep the method, and give a caution."""

    def __init__(self, problem: Problem, control: StepControl, cautions: list[str]) -> None:
        self._field, self._control, self._cautions = problem.field, control, cautions
        self._basis = UnitBasis(units_of(control, problem.y0), is_complex=False)
        self._due_at, self._longest = 0.0, 0.0

    def error(self, candidate: Candidate) -> float:
        trial, field = candidate.trial, self._field
        is_due = candidate.steps >= self._due_at or trial.h > 30 * self._longest
        if not (is_due and field.has_jacobian):
            return 0.0
        self._due_at = (1 + _GROWTH) * candidate.steps + _FIRST_INTERVAL
        self._longest = max(self._longest, trial.h)
        t, y = trial.t - trial.h / 2, candidate.position.value
        with suppress(StepFailure):  # the step reports it
            if not given_jacobian_agrees(field, self._basis, t, y, 30 * trial.h):
                self._act(t)
        return 0.0

    def _act(self, t: float) -> None:
        if self._control.has_tolerances:
            self._field.ignore_jacobian()
            return
        self._due_at = self._longest = math.inf
        self._cautions.append(
            f"The given Jacobian disagrees with differences of f at t={t:.6g}, which can make the "
            "solution wrong far beyond its error bars. Correct df, or leave it out."
        )
