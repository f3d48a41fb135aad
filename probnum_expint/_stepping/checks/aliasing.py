"""Notices an input that fixed steps, and their halves, always meet in the same phase."""

import math
from contextlib import suppress

from ..._linalg.arrays import norm
from ..._methods.filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from .protocol import Candidate

_GOLDEN = (math.sqrt(5) - 1) / 2
_SHARES = 0.5 + _GOLDEN / 4, 0.5 + _GOLDEN / 2  # no halving reaches these
_MOST_STEPS_UNCHECKED = 7
_SURPRISE = 100.0  # times the largest error at the end of a recent step
_ROUNDING = 1e6  # of f, which long steps and transforms amplify


class Aliasing:
    def __init__(self, problem: Problem, scheme: Scheme, cautions: list[str]) -> None:
        self._field, self._scheme, self._cautions = problem.field, scheme, cautions
        self._tmax, self._has_found = problem.tmax, False
        self._recent = 0.0

    def error(self, candidate: Candidate) -> float:
        trial, steps = candidate.trial, candidate.steps
        is_due = steps < 4 or steps % _MOST_STEPS_UNCHECKED == 0 or trial.t == self._tmax
        if self._has_found or not is_due:
            return 0.0
        t, field = candidate.position.t + _SHARES[steps % 2] * trial.h, self._field
        with suppress(StepFailure):
            if field.count_unchanged([t], *field.last_at(trial.t, trial.value)):
                return 0.0
            within = norm(
                candidate.position.attempt(self._scheme, t, t - candidate.position.t).error()
            )
            self._recent = max(norm(trial.error()), 0.01 * self._recent)
            rounding = _ROUNDING * field.precision * norm(trial.value)
            if within > _SURPRISE * self._recent + rounding:
                self._has_found = True
                self._cautions.append(
                    f"f changes within the step to t={trial.t:.6g} in a way that its end does not "
                    "show, as with an input whose period divides the step. The error bars may miss "
                    "that. Use a step that resolves the input, or adaptive=True."
                )
        return 0.0
