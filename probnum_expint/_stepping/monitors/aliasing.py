"""Notices an input that fixed steps, and their halves, always meet in the same phase."""

import math
from contextlib import suppress

from ..._linalg.arrays import norm
from ..._problem.failure import StepFailure
from ..protocol import Candidate, Stepper

_GOLDEN = (math.sqrt(5) - 1) / 2
_SHARES = 0.5 + _GOLDEN / 4, 0.5 + _GOLDEN / 2  # No halving reaches these shares.
_MOST_STEPS_UNCHECKED = 7
_SURPRISE = 100.0  # This multiplies the largest error at the end of a recent step.
_ROUNDING = 1e6  # Long steps and transforms amplify the rounding of f by up to this factor.


class Aliasing:
    def __init__(self, stepper: Stepper, cautions: list[str]) -> None:
        self._stepper, self._field, self._cautions = stepper, stepper.problem.field, cautions
        self._tmax, self._has_found = stepper.problem.tmax, False
        self._recent = 0.0

    def watch(self, candidate: Candidate) -> None:
        position, trial, steps = candidate.position, candidate.trial, candidate.steps
        is_due = steps < 4 or steps % _MOST_STEPS_UNCHECKED == 0 or trial.t == self._tmax
        if self._has_found or not is_due:
            return
        t, field = position.t + _SHARES[steps % 2] * trial.h, self._field
        with suppress(StepFailure):
            if field.count_unchanged([t], *field.last_at(trial.t, trial.value)):
                return
            within = norm(self._stepper.attempt(position, t, t - position.t).error())
            self._recent = max(norm(trial.error()), 0.01 * self._recent)
            rounding = _ROUNDING * field.precision * norm(trial.value)
            if within > _SURPRISE * self._recent + rounding:
                self._has_found = True
                self._cautions.append(
                    f"f changes within the step to t={trial.t:.6g} in a way that its end does not "
                    "show, as with an input whose period divides the step. The error bars may miss "
                    "that. Use a step that resolves the input, or adaptive=True."
                )
