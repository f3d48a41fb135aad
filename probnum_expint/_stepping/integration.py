"""One solve in progress. All its mutable state lives here, so a solver can serve many."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array, all_finite
from .._posterior.joined import record_of
from .._posterior.record import Record
from .._posterior.result import Result, SolverStats
from .._posterior.saved import SavedRecord
from .._problem import breaks
from .._problem.failure import StepFailure
from .._problem.problem import Problem
from .._states.mean import value_of
from .._states.steps import GivenState
from . import failures
from .checks.review import Rejection
from .control.controllers import NOTICEABLE_ROUNDING
from .error.estimator import ErrorEstimator, TwinSteps
from .events.handler import EventHandler
from .loop import Loop, first_step
from .options import DEFAULT_MAX_STEPS, Options
from .position import Position, Restart
from .protocol import Method, Policy, Run, StartOver, Stepper, Trial, Verdict
from .recorder import Mark, Recorder
from .saved_times import SavedTimes

_FAR_OFF = 0.01  # A share of the solution.
_LONGEST_RUN, _RUN_ENTRIES = 100, 2**14


class Integration:
    """Its steps must meet a ``share`` of the tolerances. A ``policy`` may change its method.

    Callers silence NumPy's warnings, since overflow is found by looking at the numbers.
    """

    def __init__(
        self,
        method: Method,
        options: Options,
        policy: Policy | None = None,
        share: float = 1.0,
        problem: Problem | None = None,
    ) -> None:
        self.method, self.options, self.policy, self.share = method, options, policy, share
        self.problem = problem = problem or method.problem
        self.cautions: list[str] = []
        self._employ(method.stepper(problem, options, share))
        self.control, self.first_step = self.stepper.control, first_step(self.stepper, options)
        if options.error_control == "global" and not self.control.has_tolerances:
            raise ValueError(
                'error_control="global" needs tolerances to tighten. Use adaptive steps, or '
                "leave it out."
            )
        is_endless = problem.tmax == math.inf
        self._max_steps = options.max_steps or (math.inf if is_endless else DEFAULT_MAX_STEPS)
        self.is_smoothed = options.is_smoothed and options.keeps_history
        self._recorder = Recorder.of(options)
        self._saved = self._new_saved_times()
        self._mark: tuple[Mark, tuple[Mark, float] | None, int] | None = None
        self._latest: tuple[float, Position] | None = None  # It comes with the time before it.
        self._events: EventHandler | None = None
        if options.events:
            self._events = EventHandler(problem, self.control, options, self.cautions)
        self._first = self._restart_at(problem.t0, self.first_step)
        self.estimator = self._new_estimator(options) if options.keeps_history else None
        self.breakdown: failures.Breakdown | None = None
        """Why it stopped early."""
        self._structures: dict[str, None] = {}
        self.steps = self._earlier_rejections = 0
        self._is_far_off = False

    def started_over(self, method: Method | None) -> "Integration":
        return Integration(method or self.method, self.options, self.policy, self.share)

    def _employ(self, stepper: Stepper) -> None:
        self.stepper, self._loop = stepper, Loop(stepper, self.options, self.cautions)
        if self.policy is not None:
            self._loop.monitors += self.policy.monitors(self.method, stepper.problem)

    def _new_estimator(self, options: Options) -> ErrorEstimator | None:
        if not options.measures_error:
            return None
        return ErrorEstimator(self.problem, options, self.cautions, self._first)

    def _new_saved_times(self) -> SavedTimes | None:
        options = self.options
        is_kept = options.keeps_only_means or (
            options.only_at is not None and options.measures_error
        )
        if not (is_kept or options.is_streamed):
            return None
        return SavedTimes(options, len(self.problem.y0), self._loop.rounded_time.is_needed)

    @property
    def rejections(self) -> int:
        return self._earlier_rejections + self._loop.rejections

    def start(self) -> Position:
        problem, t0 = self.problem, self.problem.t0
        try:
            position = self._first_position()
        except StepFailure as failure:
            shape = self.stepper.prior.order + 1, len(problem.y0)
            value_only = np.full(shape, np.nan, problem.y0.dtype)
            value_only[0] = problem.y0
            self.keep(
                Position(t0, self.stepper.given(GivenState(value_only), self.first_step, None))
            )
            raise failures.at_initial_state(t0, failure) from None
        self.keep(position)
        return position

    def _first_position(self) -> Position:
        problem, t0 = self.problem, self.problem.t0
        if not all_finite(problem.slope):
            raise StepFailure("f returned NaN or infinity")
        restart, routine = self._restart_at(t0, self.first_step), self.options.initial_state
        if routine is not None and (given := routine(problem, restart.step)) is not None:
            return Position(t0, self.stepper.given(given, restart.step, None))
        state = self.stepper.initial(t0, problem.y0, restart.step, restart.reach)
        state = state.for_mean_only() if self.options.needs_only_mean else state
        return Position(t0, state, departure=state)

    def _restart_at(self, t: float, h: float) -> Restart:
        reach = self._loop.schedule.next_stop(t, h, self._end(self.problem.tmax)) - t
        return Restart(breaks.inside(t, min(h, reach)), min(h, reach), 0.9 * reach)

    def _end(self, end: float) -> float:
        return end if self._events is None else self._events.next_end(end)

    def restart_from(self, position: Position) -> None:
        """Forget the initial state that was kept, in favour of another."""
        self._structures, self.estimator = {}, self.estimator and self._new_estimator(self.options)
        self._saved = self._new_saved_times()
        self.keep(position)

    def advance(
        self, position: Position, proposal: float, end: float
    ) -> tuple[Position, Trial, float]:
        """Takes one step towards ``end``. It also gives its trial, and the length to try next."""
        if self.steps >= self._max_steps:
            raise failures.too_many_steps(position.t, self.steps, self.stepper.advice)
        while True:
            outcome = self._loop.advance(position, proposal, self._end(end))
            if isinstance(outcome, Verdict):
                self._follow(outcome, position, proposal)
                continue
            arrival, trial, proposal = outcome
            try:
                if self._events is not None:
                    arrival, proposal = self._events.after_step(
                        self.stepper, position, trial, arrival, proposal
                    )
            except Rejection as rejection:
                self._loop.rejections, proposal = (
                    self._loop.rejections + 1,
                    rejection.t - position.t,
                )
            else:
                self.steps += 1
                return arrival, trial, proposal

    def run(self, position: Position, proposal: float, end: float) -> tuple[Position, float]:
        """Takes and keeps ordinary steps, for as long as the stepper can take them on its own."""
        stepper, estimator, options = self.stepper, self.estimator, self.options
        if not stepper.takes_runs or estimator is None or self._events is not None:
            return position, proposal
        # The steps of a run are all in memory at once.
        most = _LONGEST_RUN if options.only_at is None else _RUN_ENTRIES // self.problem.field.size
        most = int(min(most, _LONGEST_RUN, self._max_steps - self.steps))
        end = end if self._saved is None else min(end, self._saved.next_time)
        twin, run = estimator.state_for_run, self._loop.run_from(position, proposal, end, most)
        if twin is None or run is None:
            return position, proposal
        try:
            stepper.run(run, position.state, twin)
        except StepFailure:
            self._follow(Verdict("unmeasured"), position, proposal)
            raise
        finally:
            if run.taken:
                position = self._keep_run(position, run, estimator)
        return position, run.taken[-1][1] if run.taken else proposal

    def _keep_run(self, start: Position, run: Run, estimator: ErrorEstimator) -> Position:
        times, steps = [each[0] for each in run.taken], [each[2] for each in run.taken]
        self.steps, self._loop.steps = self.steps + len(steps), self._loop.steps + len(steps)
        self._recorder.add_run(times, steps)
        estimator.add_run(run, self.stepper.control)
        if self._saved is not None:  # The floor of a saved time needs the steps before it.
            for t, _, step, (twin, doubt, _) in run.taken[-3:]:
                self._saved.add(
                    Position(t, step.end, step), TwinSteps([Position(t, twin.end)], doubt)
                )
        position = start.after_run(times[-1], steps[-1], len(steps))
        self._latest = [start.t, *times][-2], position
        self._mark = self._recorder.mark(), estimator.mark(), self.steps
        return position

    def _follow(self, verdict: Verdict, position: Position, proposal: float) -> None:
        """Prepares ``position`` for the method that the policy names, if it names one."""
        if verdict.kind == "misled":
            raise StartOver
        successor = self.policy.fallback(self.method, verdict) if self.policy else None
        if successor is None:
            if verdict.breakdown is not None:
                raise verdict.breakdown
            return
        # Only measured error bars can pass from one method to another.
        if successor.starts_over or self.options.calibration == "local" or position.step is None:
            raise StartOver(successor.method)
        t, y, rounding = position.t, value_of(position.state), position.state.model.rounding
        spoiled = None if rounding is None else self.control.scaled(np.sqrt(rounding), y)
        if (spoiled or 0.0) > NOTICEABLE_ROUNDING:
            raise StartOver(successor.method)
        self.method, self._earlier_rejections = successor.method, self.rejections
        rest = self.method.problem.from_state(t, y)
        self._employ(self.method.stepper(rest, self.options, self.share))
        restart, self._structures = self._restart_at(t, max(proposal, 1e4 * math.ulp(t))), {}
        try:
            position.restart(restart, self.stepper.initial(restart.t, y, *restart[1:]))
        except StepFailure:
            raise StartOver(self.method) from None

    def keep(self, position: Position) -> None:
        estimator = self.estimator
        had_failed = estimator is None or estimator.failure is not None
        self._structures[position.state.model.structure] = None
        self._recorder.add(position, self.stepper)
        twin = None if estimator is None else estimator.add(position, self.stepper)
        if self._saved is not None:
            self._saved.add(position, twin)
        self._latest = self.reached, position
        self._mark = self._recorder.mark(), estimator.mark() if estimator else None, self.steps
        if twin is None and not had_failed:
            self._follow(Verdict("unmeasured"), position, 0.0)
        if estimator and not self._is_far_off and estimator.relative_error > _FAR_OFF:
            self._is_far_off = True
            self._follow(Verdict("far off"), position, 0.0)

    @property
    def reached(self) -> float:
        """The time of the last step that was kept in full."""
        return -math.inf if self._mark is None else self._mark[0].latest[0]

    def rewind(self) -> None:
        """Goes back to that step, after an exception that may have come at any moment."""
        assert self._mark is not None
        own, of_twin, self.steps = self._mark
        self._recorder.rewind(own)
        if self.estimator is not None and of_twin is not None:
            self.estimator.rewind(of_twin)
        if self._saved is not None:
            self._saved.rewind(self.reached)

    def with_history(self, positions: Iterable[Position]) -> "Integration":
        """This integration as if it had kept just these consecutive positions."""
        other, keeping_all = (
            copy.copy(self),
            replace(self.options, save_at=None, keeps_history=True),
        )
        other._recorder, other.estimator = Recorder(True), self._new_estimator(keeping_all)
        other.options, other._saved = keeping_all, None
        for position in positions:
            other.keep(position)
        return other

    def result(self, is_partial: bool = False) -> Result:
        estimator, field = self.estimator, self.stepper.problem.field
        record, stepper = self._recorder.record(is_partial), self._recorder.stepper
        saved = self._saved if self.options.only_at is not None else None
        if saved is not None and self.options.keeps_only_means:
            record = SavedRecord(record, [each.means for each in saved.readings])
        last, measurement, unmeasured_from = record.states[-1], None, None
        if estimator is not None:
            unmeasured_from = None if estimator.failure is None else float(estimator.reached)
            # A failed solve has often outlived its twin. What was measured is kept then, and
            # also where there is no local variance to fall back on.
            has_variance = last.has_finite_variance() and record.switched_at is None
            has_variance &= not self.options.keeps_only_means
            is_needed = is_partial or self.options.events.changes_state or not has_variance
            if estimator.failure is None or (is_needed and not estimator.was_interrupted):
                measurement = estimator.measurement(is_partial, record)
                measurement.feels_rounded_time = self._loop.rounded_time.is_felt
                if saved is not None:
                    measurement = saved.measured(measurement, record, saved.readings)
        record.model.release()
        report = stepper.report(last)
        self.cautions += [each for each in report.cautions if each not in self.cautions]
        stats = SolverStats(
            self.steps,
            self.rejections,
            field.work.evaluations,
            field.work.jacobian_evaluations,
            structure=" + ".join(self._structures) or last.model.structure,
            calibration="local" if measurement is None else self.options.calibration,
            unmeasured_from=unmeasured_from,
            error_control=self.options.error_control,
            max_step=self.options.max_step,
            algo_order=record.model.order,
            ignored_df=field.ignores_jacobian,
            switched_at=record.switched_at,
            **report.stats,
        )
        prior = replace(report.prior, order=record.model.order)
        locations = self._locations(record.times, is_partial)
        logs = [] if self._events is None else self._events.logs(record.times[-1])
        given = np.union1d(self.options.given_times, self.options.only_at or [])
        given, is_constant = given[given <= record.times[-1]], report.has_constant_diffusion
        result = Result(record, locations, prior, is_constant, stats, measurement, logs, given)
        if (opening := self.options.events.opening) is not None:
            result.before_start = (
                self.problem.corrected[1] if self.problem.corrected else opening.y0
            )
        return result

    def at_saved(self, times: Array) -> Result:
        """Knows some ascending times of ``save_at``, which the latest step has passed.

        A solve that needs only its mean may be further ahead. Earlier times cannot follow.
        """
        saved, estimator, outline = self._saved, self.estimator, self._recorder.outline()
        assert saved is not None and self._latest is not None
        readings = saved.around(times)
        record: Record = SavedRecord(outline, [each.means for each in readings])
        measurement, calibration = None, self.options.calibration
        if estimator is not None and not estimator.was_interrupted:
            measurement = saved.measured(estimator.outline(), record, readings)
            measurement.feels_rounded_time = self._loop.rounded_time.is_felt
        if not self.options.needs_only_mean and (calibration == "local" or measurement is None):
            (before, position), calibration = self._latest, "local"
            later = times[times > outline.times[0]]
            states = [outline.states[0], *(position.state_at(t, before) for t in later.tolist())]
            record = record_of(np.append(outline.times[0], later), states, [None] * len(later))
            if len(later):
                self.stepper.finish(record, self._recorder.innovation, True)
        stats = SolverStats(self.steps, self.rejections, 0, 0, "", calibration)
        logs = self._events.logs(math.inf) if self._events and self._latest[1].is_terminal else []
        return Result(record, times, self.stepper.prior, False, stats, measurement, logs)

    def _locations(self, times: Array, is_partial: bool) -> Array:
        options, start, reached = self.options, times[0], times[-1]
        if options.save_at is not None:
            adds_end = is_partial or reached < options.save_at[:1].max(initial=-np.inf)
            times = np.append(options.save_at, reached) if adds_end else options.save_at
        elif options.keeps_history:
            times = np.append(times, options.stops.known)
        return np.unique(times[(start <= times) & (times <= reached)])
