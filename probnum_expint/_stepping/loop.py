"""The loop that attempts, judges and accepts steps."""

import math
from typing import cast

from .._methods.filters.scheme import Scheme
from .._problem.failure import StepFailure
from .._problem.problem import Problem
from .._states import DenseTrial, Trial
from . import failures
from .checks.protocol import Rejection, checked_error
from .checks.selection import checks_for
from .control.controllers import ControlRefusal, StepControl, local_error
from .control.holding import Holding
from .control.iteration import Iteration
from .control.restarts import Restarts
from .control.schedule import Schedule
from .options import DEFAULT_MAX_STEPS, Options
from .position import Position

_MOST_REJECTIONS_IN_A_ROW = 80
_SHRINK_AFTER_FAILURE = 0.2


class Stepper:
    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        control: StepControl,
        options: Options,
        seconds_per_step: float,
    ) -> None:
        self._problem, self._scheme = problem, scheme
        self._control, self._options = control, options
        is_endless = problem.tmax == math.inf
        self._max_steps = options.max_steps or (math.inf if is_endless else DEFAULT_MAX_STEPS)
        self.first_step = _first_step(problem, control, options)
        self.schedule = Schedule(problem.t0, options.stops, control, options.hits_every_stop)
        self._restarts = Restarts(problem, options.stops, self.schedule)
        self._failed = failures.FailedTrial()
        self.cautions: list[str] = []
        self._checks = checks_for(
            problem, scheme, control, options, self._failed, self.cautions, seconds_per_step
        )
        self._iteration, self._holding = Iteration(scheme), Holding()
        self.steps = self.rejections = self.iterated_steps = 0

    def advance(
        self, position: Position, proposal: float, end: float
    ) -> tuple[Position, Trial, float]:
        """Take one accepted step towards ``end``; also gives its trial and the next proposal."""
        if self.steps >= self._max_steps:
            raise failures.too_many_steps(position.t, self.steps, self._scheme)
        proposal = min(proposal, self._options.max_step)
        self._restarts.leave(position, proposal, end)
        for _ in range(_MOST_REJECTIONS_IN_A_ROW):
            t, h = self.schedule.plan(position.t, proposal, end, position.restarts is not None)
            if t == math.inf or (t < end and min(h, proposal) < 3 * math.ulp(position.t)):
                break
            self._restarts.approach(t, h, end)
            try:
                trial = position.attempt(self._scheme, t, h)
                arrival, proposal = self._judged(position, trial)
            except Rejection as rejection:
                arrival, proposal = None, rejection.t - position.t
            except StepFailure as failure:
                self._failed.t, self._failed.cause = t, str(failure)
                if not self._control.can_reject:
                    raise failures.in_fixed_step(position.t, self._failed) from None
                arrival, proposal = None, _SHRINK_AFTER_FAILURE * h
            if arrival is not None:
                self.steps += 1
                self.iterated_steps += arrival.is_iterated
                if self._scheme.stages and cast(DenseTrial, trial).has_dear_factors:
                    room = self.schedule.next_stop(t, h, end) - t
                    proposal = self._holding.after(h, proposal, room)
                return arrival, trial, proposal
            self.rejections += 1
            self._iteration.note_rejection()
        raise failures.underflow(position, self._failed, self._problem, self._scheme)

    def _judged(self, position: Position, trial: Trial) -> tuple[Position | None, float]:
        """Where the step arrives if it is accepted, and the length to try next."""
        local, rate = local_error(trial, self._control), None
        if local is None or local < 1 or not self._control.has_tolerances:
            rate = self._iteration.apply(trial)
        if local is not None and rate is not None and not rate <= 1:
            local *= rate  # the second correction is the larger one
        error = checked_error(self._checks, position, trial, local, self.steps)
        try:
            is_accepted, proposal = self._control.judge(trial.h, error)
        except ControlRefusal as refusal:
            raise failures.rule_gave_up(position.t, refusal) from None
        if not is_accepted:
            return None, min(proposal, self._options.max_step)
        arrival = position.after(trial)
        arrival.is_iterated, arrival.known_value = rate is not None, trial.value
        arrival.local_error = local or 0.0
        if error is not None and local is not None and trial.misfit > 0:
            arrival.error_per_misfit = error / trial.misfit
            arrival.check_error = error if error > max(3 * local, 1e-3) else 1.0
        return arrival, proposal


def _first_step(problem: Problem, control: StepControl, options: Options) -> float:
    t0, span, step, limit = problem.t0, problem.span, control.first_step, options.max_step
    if control.is_fixed and step > limit:
        raise ValueError(f"step={step} exceeds max_step={limit}. Lower it, or leave max_step out.")
    name, longest = ("step", step) if control.is_fixed else ("max_step", limit)
    spacing = math.ulp(max(abs(t0), abs(problem.tmax) if span < math.inf else 0))
    if longest < min(4 * spacing, span):
        raise ValueError(
            f"{name}={longest} is below the spacing of floats between t0={t0} and "
            f"tmax={problem.tmax}. Use a larger step, or shift time so that t0 is zero."
        )
    if options.max_steps is None and DEFAULT_MAX_STEPS * longest * (1 + 1e-9) < span < math.inf:
        raise ValueError(
            f"{name}={longest} needs {span / longest:.3g} steps, more than the default limit "
            f"of {DEFAULT_MAX_STEPS}. Use a larger step, or pass a larger max_steps."
        )
    return min(step if control.is_fixed else max(step, 64 * math.ulp(t0)), span, limit)
