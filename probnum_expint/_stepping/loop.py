"""The loop that attempts, judges and accepts steps."""

import math

from .._filters.protocols import Trial
from .._filters.scheme import Scheme
from .._problem.failure import OVERFLOW, StepFailure
from .._problem.problem import Problem
from . import failures
from .control import ControlRefusal, StepControl
from .options import Options
from .position import Position
from .safeguards import safeguards_for, scaled_error
from .schedule import Schedule

DEFAULT_MAX_STEPS = 1_000_000
_MOST_REJECTIONS_IN_A_ROW = 80
_SHRINK_AFTER_FAILURE = 0.2


class Stepper:
    def __init__(
        self, problem: Problem, scheme: Scheme, control: StepControl, options: Options
    ) -> None:
        self._scheme, self._control = scheme, control
        self._shows_variance = options.calibration == "local"
        self._max_steps = options.max_steps or DEFAULT_MAX_STEPS
        self._obstacle = failures.Obstacle()
        self._safeguards = safeguards_for(scheme, control, self._obstacle)
        self.first_step = _first_step(problem, control, options.max_steps)
        self.schedule = Schedule(
            problem.t0, options.stops.tolist(), control.is_fixed, options.hits_every_stop
        )
        self.steps = self.rejections = 0

    def advance(self, position: Position, wish: float, end: float) -> tuple[Position, Trial, float]:
        """Take one accepted step towards ``end``; also gives its trial and the next wish."""
        if self.steps >= self._max_steps:
            raise failures.too_many_steps(position.t, self._max_steps)
        for _ in range(_MOST_REJECTIONS_IN_A_ROW):
            t, h = self.schedule.plan(position.t, wish, end)
            if t < end and min(h, wish) < 3 * math.ulp(position.t):
                break
            try:
                trial = position.attempt(self._scheme, t, h)
                error = scaled_error(position, trial, self._control, self._safeguards)
                is_accepted, wish = self._control.judge(h, error)
                if is_accepted:
                    arrival = self._arrival(position, trial, error)
                    self.steps += 1
                    return arrival, trial, wish
            except StepFailure as failure:
                self._obstacle.t, self._obstacle.cause = t, str(failure)
                if not self._control.can_reject:
                    raise failures.in_fixed_step(position.t, self._obstacle) from None
                wish = _SHRINK_AFTER_FAILURE * h
            except ControlRefusal as refusal:
                raise failures.rule_gave_up(position.t, refusal) from None
            self.rejections += 1
        raise failures.underflow(position.t, self._obstacle, self._scheme.has_constant_diffusion)

    def _arrival(self, position: Position, trial: Trial, error: float | None) -> Position:
        arrival = position.after(trial)
        if self._shows_variance and not arrival.gaussian.has_finite_variance():
            raise StepFailure(OVERFLOW)
        if error is not None and trial.misfit > 0:
            arrival.error_per_misfit = error / trial.misfit
        return arrival


def _first_step(problem: Problem, control: StepControl, max_steps: int | None) -> float:
    t0, tmax, span, step = problem.t0, problem.tmax, problem.span, control.first_step
    if not control.is_fixed:
        return min(max(step, 64 * math.ulp(t0)), span)
    if step < min(4 * math.ulp(max(abs(t0), abs(tmax))), span):
        raise ValueError(
            f"step={step} is below the spacing of floats between t0={t0} and tmax={tmax}. "
            "Use a larger step, or shift time so that t0 is zero."
        )
    if max_steps is None and span > DEFAULT_MAX_STEPS * step * (1 + 1e-9):
        raise ValueError(
            f"step={step} needs {span / step:.3g} steps, more than the default limit "
            f"of {DEFAULT_MAX_STEPS}. Use a larger step, or pass a larger max_steps."
        )
    return min(step, span)
