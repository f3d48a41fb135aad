"""The loop that attempts, judges and accepts the steps of one method."""

import math

from .._problem.failure import Raised, StepFailure
from . import failures
from .checks.interior import InteriorCheck
from .checks.review import Rejection, checked_error
from .control.controllers import ControlRefusal
from .control.restarts import Restarts
from .control.schedule import Schedule
from .monitors.aliasing import Aliasing
from .monitors.no_progress import NoProgress
from .monitors.rounded_time import RoundedTime
from .monitors.wrong_jacobian import WrongJacobian
from .options import DEFAULT_MAX_STEPS, Options
from .position import FailedTrial, Position
from .protocol import Candidate, Monitor, Run, Stepper, Trial, Verdict

_MOST_REJECTIONS_IN_A_ROW = 80
_SHRINK_AFTER_FAILURE = 0.2
# So many trials in which f raises must gain this share of what is left of the span.
_MANY_EXCEPTIONS, _LEAST_GAIN = 200, 1e-4


class Loop:
    """A monitor that cannot mend what it finds adds a warning to ``cautions``."""

    def __init__(self, stepper: Stepper, options: Options, cautions: list[str]) -> None:
        problem, control = stepper.problem, stepper.control
        self.stepper, self._options = stepper, options
        self.schedule = Schedule(problem.t0, options.stops, control, options.is_watched)
        self._restarts = Restarts(stepper, options.stops, self.schedule)
        self._checks = stepper.checks()
        for check in self._checks:
            if isinstance(check, InteriorCheck):
                check.probe_times = options.probe_times
        self.monitors: list[Monitor] = stepper.monitors()
        self.rounded_time = RoundedTime(stepper, options)
        if self.rounded_time.is_needed:
            self.monitors.append(self.rounded_time)
        if control.has_tolerances and options.max_steps is None:
            self.monitors.append(NoProgress(stepper, options))
        if options.measures_error and not control.has_tolerances:
            self.monitors.append(Aliasing(stepper, cautions))
        if stepper.uses_jacobian and (control.has_tolerances or options.measures_error):
            self.monitors.append(WrongJacobian(problem, control, options, cautions))
        self.steps = self.rejections = self._exceptions = 0
        self._failure: StepFailure | None = None
        self._reviewed_at = problem.t0
        self._start: Position | None = None

    def advance(
        self, position: Position, proposal: float, end: float
    ) -> tuple[Position, Trial, float] | Verdict:
        """Takes one accepted step towards ``end``, unless there is a verdict on the method.

        It also gives the step's trial, and the length to try next.
        """
        stepper, longest = self.stepper, self._options.max_step
        proposal = min(proposal, longest)
        self._restarts.leave(position, proposal, end)
        self._start = start = (self._start if position.steps_since_jump else None) or position
        for _ in range(_MOST_REJECTIONS_IN_A_ROW):
            t, h = self.schedule.plan(position.t, proposal, end, position.restarts is not None)
            if t == math.inf or (t < end and min(h, proposal) < 3 * math.ulp(position.t)):
                break
            self._restarts.approach(t, h, end)
            try:
                trial = stepper.attempt(position, t, h)
                local = stepper.local_error(position, trial)
                candidate = Candidate(position, trial, self.steps, local or 0.0, local or 0.0)
                error = checked_error(self._checks, candidate)
                for monitor in self.monitors:
                    if verdict := monitor.watch(candidate):
                        return verdict
                room = self.schedule.next_stop(t, h, end) - t
                is_accepted, proposal = stepper.control.judge(
                    h, None if local is None else error, room
                )
                if is_accepted:
                    arrival = position.after(t, trial.step(), stepper.accepted(candidate))
                    arrival.known_value = stepper.known_value(trial)
                    arrival.local_error = candidate.local_error
                    self.steps += 1
                    return arrival, trial, proposal
                proposal = min(proposal, longest)
            except Rejection as rejection:
                proposal = rejection.t - position.t
            except StepFailure as failure:
                position.failed, proposal = FailedTrial(t, str(failure)), _SHRINK_AFTER_FAILURE * h
                if not stepper.control.can_reject:
                    breakdown = failures.in_fixed_step(position, start, h, failure, stepper.advice)
                    return Verdict("failed", breakdown)
                self._failure = failure
                if isinstance(failure, Raised) and self._is_stuck(position.t, end):
                    break
            except ControlRefusal as refusal:
                return Verdict("failed", failures.rule_gave_up(position.t, refusal))
            self.rejections += 1
        breakdown = failures.underflow(position, stepper.problem, stepper.advice)
        has_blown_up = failures.blows_up(position, stepper.problem)
        breakdown.after(self._failure if position.failed.t > position.t else None)
        return Verdict("blown up" if has_blown_up else "failed", breakdown)

    def run_from(self, position: Position, proposal: float, end: float, most: int) -> Run | None:
        """The limits within which at ``most`` so many next steps need nothing but the stepper."""
        stops, t = self._options.stops, position.t
        if position.step is None or position.departure is not None or t in stops:
            return None
        longest, least_error, last = self._options.max_step, 0.0, float(self.steps + most)
        for each in (*self._checks[::-1], *self.monitors):
            if (quiet := each.quiet(self.steps) if hasattr(each, "quiet") else None) is None:
                return None
            last, longest = min(last, quiet.steps), min(longest, quiet.longest)
            least_error = max(least_error, quiet.least_error)
        if last < self.steps + 1 or proposal > longest:
            return None
        until = min(stops.after(t), end)
        return Run(t, proposal, until, int(last) - self.steps, longest, least_error, [])

    def _is_stuck(self, t: float, end: float) -> bool:
        """Where the path leaves the domain of f, steps too short to move y succeed for ever."""
        self._exceptions += 1
        if self._exceptions % _MANY_EXCEPTIONS:
            return False
        gained, self._reviewed_at = t - self._reviewed_at, t
        return gained < _LEAST_GAIN * (end - t)


def first_step(stepper: Stepper, options: Options) -> float:
    problem, control = stepper.problem, stepper.control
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
