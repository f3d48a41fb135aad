"""Stops a crawl whose cause is known, and that would go on for very long."""

import math
from contextlib import suppress

from ..._linalg.arrays import TINY
from ..._methods.filters.scheme import Scheme
from ..._methods.filters.selection import split_rosenbrock
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states import Trial
from .. import failures
from ..control.controllers import StepControl, local_error, units_of
from ..options import Options
from .false_damping import HOPELESS_OVERSTATEMENT, overstatement
from .protocol import Candidate

_STEPS_PER_REVIEW = 500
_MANY_STEPS = 10_000
_MUCH_LONGER = 100


class UnsuitedMethod:
    def __init__(
        self, problem: Problem, scheme: Scheme, control: StepControl, options: Options
    ) -> None:
        self._problem, self._scheme, self._control = problem, scheme, control
        self._allowed, self._max_step = options.max_steps or _MANY_STEPS, options.max_step
        self._reviewed_at = problem.t0

    def error(self, candidate: Candidate) -> float:
        if candidate.error < 1 and (candidate.steps + 1) % _STEPS_PER_REVIEW == 0:
            self._review(candidate.position.t, candidate.trial)
        return 0.0

    def _review(self, now: float, trial: Trial) -> None:
        mean_step = max(trial.t - self._reviewed_at, TINY) / _STEPS_PER_REVIEW
        self._reviewed_at, steps_left = trial.t, (self._problem.tmax - trial.t) / mean_step
        is_free = mean_step < self._max_step / 2
        if not (is_free and self._allowed < steps_left < math.inf):
            return
        linear, field = self._scheme.stand_in, self._problem.field
        if linear is not None:
            field.evaluate(trial.t, trial.value)
            factor = overstatement(field, linear, trial)
            if factor > (20 if steps_left > 20 * self._allowed else HOPELESS_OVERSTATEMENT):
                raise failures.linear_part_too_stiff(now, factor, steps_left)
        elif self._scheme.is_papers_rosenbrock:
            long = _MUCH_LONGER * mean_step
            if self._split_form_could_step(trial, long):
                raise failures.shared_noise_too_large(now, _MUCH_LONGER, steps_left)

    def _split_form_could_step(self, trial: Trial, h: float) -> bool:
        problem, control = self._problem, self._control
        other = split_rosenbrock(self._scheme, problem, units_of(control, problem.y0))
        with suppress(StepFailure):
            long = other.attempt(other.initial(trial.t, trial.value, h, h), trial.t + h, h)
            return (local_error(long, control) or 0.0) < 0.1 and long.rate_drift() < 0.1
        return False
