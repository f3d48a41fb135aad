"""The model of one experiment with its solver options, and the solves that a fit asks of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from probnum import randvars
from probnum.problems import InitialValueProblem

from ..._entry.arguments import METHODS, Arguments
from ..._entry.assembly import best_integration, case_of, require_measured_error
from ..._entry.choice.case import Case
from ..._entry.solve import DEFAULTS
from ..._guards import checks
from ..._linalg.arrays import Array, largest
from ..._posterior.moments import means_at
from ..._posterior.record import Record
from ..._problem.events import parse_events, parse_jumps
from ..._problem.failure import StepFailure
from ..._solution.solution import ExponentialSolution, SolverError
from ..._solver import driver
from ..._solver.warnings import warn_about, warn_about_start
from ..._stepping.failures import Breakdown
from ..._stepping.integration import Integration
from ..._stepping.position import Position
from ..._stepping.protocol import Method
from ..._stepping.replay import StepSequence, replay
from ..data.names import choices
from ..data.readings import with_start
from .probe_times import prediction_probes

FAILURES = (SolverError, StepFailure, ArithmeticError, ValueError)
"""What the model or the solver may raise at unreasonable parameters."""

Rows = Callable[[list[float], Array], Array]
"""f at some times and rows of states."""

_NOT_OPTIONS = {"f", "t0", "tmax", "y0", "df", "progress", "on_save"}
_LARGEST_SMALL = 64  # A model with up to so many unknowns counts as small.
_BLOWN_UP = 100.0  # This multiplies the largest state so far.
_FIRST_TOLERANCE, _FIRST_IF_SMALL, _FINEST_TOLERANCE = 1e-2, 1e-4, 1e-12
# These limit the steps of trials. Other solves may take 30 times as many.
_LEAST_STEP_LIMIT, _GROWTH_ALLOWED = 300, 5


class Setup(NamedTuple):
    """What the model gives for some parameters."""

    ivp: InitialValueProblem
    options: dict[str, Any]


@dataclass(eq=False)
class Run:
    """The mean at some ascending times."""

    theta: Array
    times: Array
    until: float | None  # The solve ends here, if it does not end at tmax.
    states: Array
    setup: Setup
    # It is that of these parameters, or of those whose steps were replayed.
    solution: ExponentialSolution
    warn: Callable[[], None]
    steps: StepSequence | None = None
    replay_options: Mapping[str, object] | None = None
    # It leads from a replay to the mean of the solve that the replay follows.
    offset: Array | float = 0.0

    @property
    def is_measured(self) -> bool:
        """False if the measurement of the error broke down before the last time."""
        start = self.solution.stats.unmeasured_from
        return start is None or (
            start >= self.times[-1] and self.solution.stats.calibration != "local"
        )


class ForwardModel:
    """A small system is solved by collocation, so accurately that it is smooth in the parameters.
    Others take the exponential filter, whose steps can be replayed."""

    def __init__(
        self,
        model: Callable[[Array], object],
        options: dict[str, object],
        start: Array,
        on_solve: Callable[[], object],
    ) -> None:
        require_known(options, "fit() got the unexpected keyword argument")
        self._model, self._given, self._on_solve = model, options, on_solve
        self.step_limit: int | None = None
        self.tolerance, self._level, self._largest = _FIRST_IF_SMALL, 1.0, 1.0
        self._blows_up, self.atol_share = False, 1.0
        # They are known only if the solves are for other times.
        self._data_times: Array | None = None
        setup = self.setup(start)
        if isinstance(setup.ivp.y0, randvars.RandomVariable):
            raise TypeError(
                "model returned a random variable as y0, which a fit cannot use. Pass its mean, or "
                "make the uncertain entries parameters with a prior."
            )
        y0 = checks.initial_value(setup.ivp.y0)
        self.size, self.span = len(y0), checks.time_span(setup.ivp.t0, setup.ivp.tmax)
        self.is_small = self.size <= _LARGEST_SMALL
        self._note_sizes(y0[None])
        case = self._case(setup, start[:0], None)
        require_measured_error(case)
        field = case.named.problem.field
        self.is_complex, self.precision = field.is_complex, field.precision
        is_suited = case.is_dae or not (case.is_pinned or case.linear)
        if not (self.is_small and is_suited) or self.is_complex:
            self.is_small, self.tolerance = False, _FIRST_TOLERANCE
        self.is_adaptive = case.tolerances is not None
        self._is_ours = self.is_adaptive and not setup.options.keys() & {"atol", "rtol"}
        self.can_replay = not self.is_small and is_replayable(setup)

    def setup(self, theta: Array) -> Setup:
        return setup_of(self._model(theta), self._given)

    def _case(self, setup: Setup, times: Array, until: float | None, **changes: object) -> Case:
        ivp, given = setup
        options: dict[str, Any] = defaults() | self._accuracy(given) | given
        options["calibration"] = options["calibration"] or "global"
        options["method"] = checks.choice(options["method"], "method", METHODS)
        if self.is_small:
            options |= {"dense_output": True} | self._tightest(given)
        options["save_at"] = None if options["dense_output"] else times
        options |= changes
        if until is not None and until < ivp.tmax:
            jumps = parse_jumps(options["jumps"], ivp.t0, ivp.tmax)
            last = until + checks.slack_of(ivp.t0, until)
            options["jumps"] = [(t, change.function) for t, change in jumps if t <= last]
        case = case_of(ivp if until is None else replace(ivp, tmax=until), Arguments(**options))
        if self._data_times is not None:
            stops, end = case.options.stops.known, case.named.problem.tmax
            times = prediction_probes(self.span, self._data_times, stops, end)
        return replace(case, options=replace(case.options, probe_times=times))

    def begin_prediction(self, data_times: Array) -> None:
        """From now on, the times of a solve are not the data's, and must not steer its steps."""
        self._data_times = data_times

    def _accuracy(self, given: Mapping[str, object]) -> dict[str, object]:
        if self.is_small:
            return {"algo_order": 5 if self.tolerance > 1e-9 else 7}
        if self.tolerance == _FIRST_TOLERANCE or given.keys() & {"atol", "rtol"}:
            return {}
        order = 3 if self.tolerance > 1e-4 else 4
        return {"atol": self.tolerance, "rtol": self.tolerance, "algo_order": order}

    def _tightest(self, given: Mapping[str, Any]) -> dict[str, object]:
        ours = {"rtol": self.tolerance, "atol": self.tolerance * self._level * self.atol_share}
        return {
            name: np.minimum(checks.real_array(given[name], name), value)
            if name in given
            else value
            for name, value in ours.items()
        }

    def _note_sizes(self, states: Array) -> None:
        """``atol`` follows the smaller components, whatever their units."""
        sizes = np.abs(states).max(axis=0)
        if top := largest(sizes):
            self._largest = top
            self._level = 0.03 * max(float(sizes[sizes > 0].min()), 1e-4 * top)

    def adopt(self, run: Run) -> None:
        """Parameters that need far more steps than these did count as failing."""
        self._note_sizes(np.vstack([run.states, np.ravel(run.setup.ivp.y0)]))
        if self.is_adaptive and run.until is None:
            steps = run.solution.stats.steps
            self.step_limit = max(_LEAST_STEP_LIMIT, _GROWTH_ALLOWED * steps)
            if self._blows_up:  # Each failure would take all the steps that it may.
                self.step_limit = 2 * steps + 20

    def solve(self, theta: Array, times: Array, until: float | None, is_trial: bool) -> Run:
        """A trial may go without the measurement of its error."""
        self._on_solve()
        setup = self.setup(theta)
        changes: dict[str, object] = {}
        if self.step_limit and setup.options.get("max_steps") is None:
            changes["max_steps"] = self.step_limit * (1 if is_trial and self.is_small else 30)
        if is_trial:
            changes["error_control"] = "local"
        case = self._case(setup, times, until, **changes)
        by_length: dict[int, StepSequence] = {}  # Global error control picks one of its passes.
        last: list[Integration] = []

        def run_noting(integration: Integration, after_step: Callable[[float], None]) -> None:
            if is_trial and self.is_small:
                integration.estimator = None
            problem = integration.problem
            sequence = StepSequence(problem.t0, integration.first_step, problem.field.open_ends)
            note = watch if is_trial and self._blows_up and until is None else None
            driver.run_unobserved(
                integration, after_step, sequence.add if self.can_replay else note
            )
            by_length[len(sequence.steps)], last[:] = sequence, [integration]

        def watch(position: Position) -> None:
            if largest(position.value) > _BLOWN_UP * self._largest:
                raise OverflowError("The solution blows up.")

        # Derivatives need one method throughout, so there is no policy then.
        if self.is_small or self.can_replay:
            first = Integration(_single_method(case, self.is_small), case.options)
        else:
            first = best_integration(case)
        try:
            solution = driver.solve(first, run_noting, False, warns=False)
        except SolverError as error:
            end = error.partial_solution._result.trajectory.states[-1].mean_of((0,))
            self._blows_up |= self.is_small and largest(end) > _BLOWN_UP * self._largest
            raise
        result, t0 = solution._result, float(setup.ivp.t0)
        times = np.where(times < t0, times, result.snapped(times))
        states = _states(result.trajectory, times, solution._is_smoothed)
        states = with_start(states, times, t0, result.before_start)
        warn = partial(_warn_about, last[0], solution)
        steps = by_length[solution.stats.steps] if self.can_replay else None
        return Run(theta, times, until, states, setup, solution, warn, steps)

    def as_asked(self, run: Run) -> ExponentialSolution:
        """As ``probsolve_ivp`` gives it, with its warnings, and with the run's times kept."""
        options = run.setup.options
        saved, is_dense = options.get("save_at"), options.get("dense_output", True)
        if saved is None and is_dense:
            run.warn()
            return run.solution
        if saved is not None and not is_dense:
            saved = np.append(checks.times(saved, "save_at"), run.times)
        self._on_solve()
        case = self._case(run.setup, run.times, None, save_at=saved, dense_output=is_dense)
        return driver.solve(best_integration(case), driver.run_unobserved, False)

    def prepare_replay(self, run: Run, is_coarse: bool) -> None:
        """A large error would bend the slopes by its own dependence on the parameters, so coarse
        steps are halved, and split Rosenbrock replaces the less accurate default of fixed ones."""
        if (whole := run.steps) is None:
            return
        plain = {"calibration": "local", "error_control": "local"}
        options = defaults() | run.setup.options
        is_open = options["method"].lower() == "expint" and options["linearization"] is None
        if is_coarse:
            run.steps = whole.halved()
            run.replay_options = plain | ({"linearization": "EKL"} if is_open else {})
            try:
                run.offset = run.states - self.replayed(run, run.theta).states
                return
            except FAILURES:
                pass
        run.steps, run.replay_options = whole, plain
        run.offset = run.states - self.replayed(run, run.theta).states

    def replayed(self, run: Run, theta: Array) -> Run:
        """On the steps of another run, so that it is a smooth function of the parameters."""
        assert run.steps is not None and run.replay_options is not None
        self._on_solve()
        setup = self.setup(theta)
        case = self._case(setup, run.times, run.until, **run.replay_options)
        try:
            trajectory = replay(Integration(_single_method(case, False), case.options), run.steps)
        except Breakdown as breakdown:
            raise StepFailure(str(breakdown)) from None
        states = _states(trajectory, run.times, run.solution._is_smoothed) + run.offset
        return replace(run, theta=theta, states=states, setup=setup)

    @property
    def may_tighten(self) -> bool:
        return (self._is_ours or self.is_small) and self.tolerance > _FINEST_TOLERANCE

    def tighten(self, tolerance: float) -> None:
        if self.may_tighten:
            self.tolerance = max(min(tolerance, self.tolerance), _FINEST_TOLERANCE)
            self.step_limit = self.step_limit and max(self.step_limit, 3 * _LEAST_STEP_LIMIT)


def setup_of(found: object, given: dict[str, object]) -> Setup:
    """``found`` is what a model returned. Its own options override the ``given`` ones."""
    own: Mapping[str, object] = {}
    if isinstance(found, tuple | list) and len(found) == 2 and isinstance(found[1], Mapping):
        found, own = found
        require_known(own, "model returned the unknown option")
    if not isinstance(found, InitialValueProblem):
        raise TypeError(
            f"model returned a {type(found).__name__}. Return a probnum InitialValueProblem, "
            "or that and a dict of solver options."
        )
    options = given | dict(own)
    for name in ("jumps", "events"):
        # An iterator, as from zip, would be used up, and the option is read several times.
        if isinstance(options.get(name), Iterator):
            options[name] = list(options[name])  # type: ignore[call-overload]
    return Setup(found, options)


def _single_method(case: Case, is_small: bool) -> Method:
    return case.collocation if case.is_dae or (is_small and not case.is_pinned) else case.named


def _warn_about(integration: Integration, solution: ExponentialSolution) -> None:
    warn_about_start(integration)
    warn_about(integration, solution._result)


def is_replayable(setup: Setup) -> bool:
    return setup.options.get("jumps") is None and not parse_events(setup.options.get("events"))


def _states(trajectory: Record, times: Array, is_smoothed: bool) -> Array:
    start, end = trajectory.times[[0, -1]].tolist()
    if not start - 1e-9 * (end - start) <= times[0] <= times[-1] <= end + 1e-9 * (end - start):
        raise ValueError(
            f"The solve covers t from {start} to {end}, but the times reach from {times[0]} to "
            f"{times[-1]}. Let no terminal event or parameter end it before the data do."
        )
    return means_at(trajectory, times.clip(start, end), is_smoothed, (0,))


@cache
def defaults() -> dict[str, Any]:
    found = {name: value for name, value in DEFAULTS.items() if name not in _NOT_OPTIONS}
    return found | {"method": "expint"}


def require_known(options: Mapping[str, object], complaint: str) -> None:
    for name in sorted(options.keys() - defaults().keys()):
        raise TypeError(
            f"{complaint} {name!r}. The model sets the problem, and the other keywords of "
            f"probsolve_ivp are options. {choices(name, defaults())}"
        )
