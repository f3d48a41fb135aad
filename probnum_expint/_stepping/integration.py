"""One solve in progress. All its mutable state lives here, so a solver can serve many."""

import copy
import dataclasses
from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from .._linalg.arrays import Array, all_finite, largest
from .._methods.filters.scheme import Scheme
from .._methods.filters.selection import Filters
from .._posterior.trajectory import Trajectory
from .._problem.failure import StepFailure
from .._problem.linear.part import LinearPart
from .._problem.problem import Problem
from .._states import Gaussian, GivenState, Needs, Trial
from . import collapse, failures
from .checks.protocol import Rejection
from .control.controllers import StepControl, even_tolerance, units_of
from .error.estimator import ErrorEstimator
from .events.handler import EventHandler
from .loop import Stepper
from .options import Options
from .position import Position
from .recorder import Economy, Recorder
from .result import Result, SolverStats


def _economy(options: Options) -> Economy:
    if options.save_at is not None:
        return "memory"
    return "time" if options.calibration == "global" else None


class Integration:
    """Callers silence NumPy's warnings: overflow is found by looking at the numbers."""

    def __init__(
        self, problem: Problem, scheme: Scheme, control: StepControl, options: Options
    ) -> None:
        self.problem, self.scheme, self.control, self.options = problem, scheme, control, options
        if options.error_control == "global" and not control.has_tolerances:
            raise ValueError(
                'error_control="global" needs tolerances to tighten. Use adaptive steps, or '
                "leave it out."
            )
        # Whoever sees the steps sees their local variance, and may hand it back changed.
        is_watched = options.hits_every_stop
        has_variance = is_watched or options.calibration == "local"
        needs = Needs(partial(even_tolerance, control), has_variance, control.local_tolerance)
        may_approximate = control.has_tolerances and not is_watched
        units = units_of(control, problem.y0)
        self._filters = Filters(scheme, problem, units, needs, may_approximate)
        self.seconds_per_step = self._filters.seconds_per_step
        self._stepper = Stepper(problem, scheme, control, options, self.seconds_per_step)
        self.first_step, self.cautions = self._stepper.first_step, self._stepper.cautions
        self.is_smoothed = options.is_smoothed and options.keeps_history
        only_at = None if self.is_smoothed or options.save_at is None else options.save_at.tolist()
        self._only_at = only_at
        self._economy = _economy(options)
        self._recorder = Recorder(
            self.is_smoothed,
            only_at if options.keeps_history else [],
            logs=only_at is not None,
            economy=self._economy,
        )
        self.estimator = self._new_estimator(only_at) if options.keeps_history else None
        self._events = EventHandler(problem, scheme, control, options) if options.events else None
        self.breakdown: failures.Breakdown | None = None  # why it stopped early
        self._structures: dict[str, None] = {}

    def _new_estimator(self, only_at: list[float] | None) -> ErrorEstimator | None:
        if not self.options.measures_error:
            return None
        checks_tolerances = self.options.error_control == "global"
        return ErrorEstimator(
            self.problem,
            self.scheme,
            self.control,
            self._filters,
            only_at,
            checks_tolerances,
            self._economy,
            self.options.events,
            self.cautions,
        )

    @property
    def has_stalled(self) -> bool:
        return isinstance(self.breakdown, failures.Stall)

    @property
    def may_be_unstable(self) -> bool:
        """Whether it blew up, perhaps only because its steps take N explicitly."""
        return isinstance(self.breakdown, failures.BlowUp) and self.scheme.stand_in is not None

    @property
    def trials(self) -> int:
        return self._stepper.steps + self._stepper.rejections

    @cached_property
    def rounding_error(self) -> float:
        """Of the functions of a very stiff L: in tolerances or else in millionths of y."""
        problem, control = self.problem, self.control
        units = units_of(control, problem.y0)
        typical = units * (largest(problem.y0 / units) or 1.0)
        tolerances = control.tolerance(typical) if control.has_tolerances else 1e-6 * typical
        starts = np.array([problem.y0, typical * np.linspace(0.5, 1, len(units))])
        negligible = 0.01 * float(np.min(tolerances / typical))
        with np.errstate(all="ignore"):
            errors = self._filters.rounding_error(min(problem.span, 1e100), starts, negligible)
        return 0.0 if errors is None else largest(errors / tolerances)

    def start(self) -> Position:
        problem, h = self.problem, self.first_step
        try:
            position = self._first_position()
        except StepFailure as failure:
            value_only = np.full((self.scheme.prior.order + 1, len(problem.y0)), np.nan)
            value_only = value_only.astype(problem.y0.dtype)
            value_only[0] = problem.y0
            self.keep(self._given(problem.t0, GivenState(value_only), h, None))
            raise failures.at_initial_state(problem.t0, failure) from None
        self.keep(position)
        return position

    def _first_position(self) -> Position:
        problem, t0 = self.problem, self.problem.t0
        if not all_finite(problem.slope):
            raise StepFailure("f returned NaN or infinity")
        end = problem.tmax if self._events is None else self._events.next_end(problem.tmax)
        reach = self._stepper.schedule.next_stop(t0, self.first_step, end) - t0
        h = min(self.first_step, reach)
        if self.options.initial_state is not None:
            return self._given(t0, self.options.initial_state(problem, h), h, None)
        first = self._filters.first
        gaussian = first.initial(t0, problem.y0, h, 0.9 * reach)
        return Position(t0, gaussian, first, departure=gaussian, has_fresh_rate=True)

    def _given(self, t: float, state: GivenState, h: float, before: Gaussian | None) -> Position:
        holder = self._filters.holding(state)
        sigma = 0.0 if before is None else before.sigma
        return Position(t, holder.given(state, h, sigma, before), holder)

    def replaced(self, position: Position, state: GivenState) -> Position:
        """``position`` with a state from outside."""
        given = self._given(position.t, state, position.gaussian.step, position.gaussian)
        return position.jumped(given.gaussian, given.filter)

    def restart_from(self, position: Position) -> None:
        """Forget the initial state that was kept, in favour of another."""
        self._structures, self.estimator = {}, self.estimator and self._new_estimator(self._only_at)
        self.keep(position)

    def advance(
        self, position: Position, proposal: float, end: float
    ) -> tuple[Position, Trial, float]:
        events = self._events
        if events is None:
            return self._stepper.advance(position, proposal, end)
        stepper, end = self._stepper, events.next_end(end)
        while True:
            arrival, trial, proposal = stepper.advance(position, proposal, end)
            try:
                arrival, proposal = events.after_step(position, trial, arrival, proposal)
            except Rejection as rejection:
                stepper.steps, stepper.rejections = stepper.steps - 1, stepper.rejections + 1
                proposal = rejection.t - position.t
            else:
                return arrival, trial, proposal

    def keep(self, position: Position) -> None:
        self._structures[position.gaussian.model.structure] = None
        self._recorder.add(position)
        if self.estimator is not None:
            self.estimator.add(position)

    def with_history(self, positions: Iterable[Position]) -> "Integration":
        """This integration as if it had kept just these consecutive positions."""
        other = copy.copy(self)
        other._recorder, other.estimator = Recorder(can_smooth=True), self._new_estimator(None)
        for position in positions:
            other.keep(position)
        return other

    def result(self, is_partial: bool = False) -> Result:
        recorder, estimator = self._recorder, self.estimator
        scheme, field, stepper = self.scheme, self.problem.field, self._stepper
        trajectory = recorder.trajectory(scheme.has_constant_diffusion)
        self._guard_smoothing(trajectory, is_partial)
        last, prior = trajectory.gaussians[-1], scheme.prior
        measurement = unmeasured_from = None
        if estimator is not None:
            unmeasured_from = None if estimator.failure is None else float(estimator.reached)
            # A failed solve has often outlived its twin. What was measured is kept then, and
            # also where the local variance has overflowed or was lost at a reset.
            lacks_variance = self.options.events.changes_state or not last.has_finite_variance()
            if estimator.failure is None or (
                not estimator.was_interrupted and (is_partial or lacks_variance)
            ):
                measurement = estimator.measurement()
                self._guard_smoothing(measurement.twin, is_partial)
        last.model.release()
        if scheme.is_rosenbrock and (rate := last.jacobian_as_rate()) is not None:
            prior = dataclasses.replace(prior, rate=LinearPart(rate))
        stats = SolverStats(
            stepper.steps,
            stepper.rejections,
            field.work.evaluations,
            field.work.jacobian_evaluations,
            structure=" + ".join(self._structures),
            calibration="local" if measurement is None else self.options.calibration,
            unmeasured_from=unmeasured_from,
            error_control=self.options.error_control,
            linearization=scheme.linearization,
            iterations=2 if stepper.iterated_steps else 1,
            iterated_steps=stepper.iterated_steps,
            max_step=self.options.max_step,
            algo_order=scheme.prior.order,
            stages=scheme.stages,
            ignored_df=field.ignores_jacobian,
        )
        locations = self._locations(trajectory.times, is_partial)
        logs = [] if self._events is None else self._events.logs()
        return Result(
            trajectory, locations, prior, scheme.has_constant_diffusion, stats, measurement, logs
        )

    def _guard_smoothing(self, trajectory: Trajectory, is_partial: bool) -> None:
        is_exposed = self.scheme.has_constant_diffusion and not self.control.is_fixed
        if is_exposed and self._recorder.can_smooth:
            if is_partial:
                collapse.detach_shrinking_steps(trajectory)
            if self.control.has_tolerances:
                collapse.bound_smoothing(trajectory, self.control)

    def _locations(self, times: Array, is_partial: bool) -> Array:
        options, start, reached = self.options, times[0], times[-1]
        if options.save_at is not None:
            adds_end = is_partial or reached < options.save_at[:1].max(initial=-np.inf)
            times = np.append(options.save_at, reached) if adds_end else options.save_at
        elif options.keeps_history:
            times = np.append(times, options.stops.known)
        return np.unique(times[(start <= times) & (times <= reached)])
