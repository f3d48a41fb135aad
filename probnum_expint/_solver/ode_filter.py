"""The ODE filter."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from probnum import randvars
from probnum.diffeq import ODESolverState, odefilter, stepsize
from probnum.diffeq.odefilter.init_routines import InitializationRoutine
from probnum.problems import InitialValueProblem
from probnum.randprocs import markov
from probnum.randprocs.markov import continuous

from .._components.prior import prior_of
from .._components.residual import EKL, SemilinearResidual
from .._components.step_rules import RosenbrockSteps, control_of
from .._guards import checks
from .._linalg.arrays import Array, Matrix
from .._methods.filters.method import FilterMethod
from .._methods.filters.stepper import Notes
from .._solution.solution import ExponentialSolution
from .._solution.views import full_states
from .._stepping.control.stops import Stops
from .._stepping.integration import Integration
from .._stepping.options import SCOPES, Options
from .._stepping.position import Position
from . import driver
from .assembling import with_check_times
from .companions import Companions, may_be_uncertain
from .driver import guarded
from .given_states import RoutineStart, after_replacement, given_state, replaced
from .parts import check_parts, problem_of, refuse_overrides, scheme_of
from .solver_state import FilterState, Origin
from .start import Start
from .stream import OnSave, Stream
from .warnings import CalibrationWarning, warn, warn_about

Callback = Callable[[ODESolverState], ODESolverState]
Callbacks = Callback | Iterable[Callback] | None
Times = ArrayLike | Iterable[float] | None


class ExponentialODEFilter(odefilter.ODEFilter):
    """A square-root ODE filter that uses the split form whenever it is exact.

    That is so for an IOUP prior whose rate is the linear part of ``EKL``. The arguments are
    those of probnum's ``ODEFilter``, with these differences. A solver can be used repeatedly.

    Parameters
    ----------
    steprule
        With :class:`RosenbrockSteps`, the Jacobian replaces the prior's rate. With ``EKL()`` and
        no linear part, that gives split Rosenbrock.
    prior_process
        An :class:`IOUPProcess`, or probnum's integrated Wiener or Ornstein-Uhlenbeck process.
    approx_strategy
        ``EKL()``, ``EK1()`` or ``EK0()``. By default EK1 with :class:`RosenbrockSteps`, else
        EKL, or probnum's EK0 if nothing names a linear part.
    init_routine
        By default, accurate derivatives from evaluations of ``f`` within the span.
    diffusion_model
        Selects constant or piecewise calibration. The result is in the solution's
        ``kalman_posterior.diffusion_model``.
    max_steps
        The most accepted steps of one solve; by default a million.
    progress
        Whether ``solve`` shows a progress bar.
    calibration, error_control
        As for ``probsolve_ivp``, but ``"local"`` by default. Callbacks and the generator always
        see the filter's own covariance.
    max_step
        The longest step.
    iterations
        Evaluations of f in an EKL update, 1 or 2.
    mass_matrix
        The nonsingular M of ``M y' = f(t, y)``. Give the prior the linear part of f as its rate.
    """

    # These defaults serve solvers that were stored before the options existed.
    calibration = error_control = "local"
    max_step, iterations = math.inf, 1
    mass_matrix: ArrayLike | Matrix | None = None
    _default_strategy: object = None

    def __init__(
        self,
        *,
        steprule: stepsize.StepRule,
        prior_process: markov.MarkovProcess,
        information_operator: odefilter.information_operators.ODEResidual | None = None,
        approx_strategy: odefilter.approx_strategies.ApproximationStrategy | None = None,
        with_smoothing: bool = True,
        init_routine: InitializationRoutine | None = None,
        diffusion_model: continuous.Diffusion | None = None,
        max_steps: int | None = None,
        progress: bool = False,
        calibration: str = "local",
        error_control: str = "local",
        max_step: float | None = None,
        iterations: int | None = 1,
        mass_matrix: ArrayLike | Matrix | None = None,
    ) -> None:
        checks.instance(steprule, "steprule", stepsize.StepRule)
        checks.instance(prior_process, "prior_process", markov.MarkovProcess)
        if init_routine is not None:
            checks.instance(init_routine, "init_routine", InitializationRoutine)
        if diffusion_model is not None:
            models = continuous.ConstantDiffusion, continuous.PiecewiseConstantDiffusion
            checks.instance(diffusion_model, "diffusion_model", *models)
        prior = prior_of(prior_process.transition)
        if approx_strategy is None:
            is_rosenbrock = isinstance(steprule, RosenbrockSteps)
            approx_strategy = odefilter.approx_strategies.EK1() if is_rosenbrock else EKL()
            self._default_strategy = approx_strategy
        information_operator = information_operator or SemilinearResidual(prior.order, prior.size)

        super().__init__(
            steprule=steprule,
            prior_process=prior_process,
            information_operator=information_operator,
            approx_strategy=approx_strategy,
            with_smoothing=checks.flag(with_smoothing, "with_smoothing"),
            diffusion_model=diffusion_model,
        )
        # probnum would put its own defaults in place of None or of any other false value.
        self.init_routine, self.approx_strategy = init_routine, approx_strategy
        check_parts(self)
        if max_steps is not None:
            max_steps = checks.whole_number(max_steps, "max_steps", 1)
        self.max_steps = max_steps
        self.progress = checks.flag(progress, "progress")
        self.calibration = checks.choice(calibration, "calibration", SCOPES)
        self.error_control = checks.choice(error_control, "error_control", SCOPES)
        self.max_step = checks.step_limit(max_step, "max_step")
        self.iterations = checks.iterations(iterations)
        self.mass_matrix = mass_matrix

    def solve(
        self,
        ivp: InitialValueProblem,
        stop_at: Times = None,
        callbacks: Callbacks = None,
        *,
        save_at: ArrayLike | None = None,
        on_save: OnSave | None = None,
    ) -> ExponentialSolution:
        """Solve ``ivp``, stepping onto ``stop_at`` and reporting only ``save_at`` if given.

        ``on_save`` and an uncertain ``ivp.y0`` are as for ``probsolve_ivp``.
        """
        t0, tmax = checks.time_span(ivp.t0, ivp.tmax)
        self._refuse_overrides("attempt_step", "solution_generator", "rvlist_to_odesol")
        saved = None if save_at is None else checks.times_within(save_at, "save_at", t0, tmax)
        listed = _listed(callbacks)
        if listed and self.error_control == "global":
            raise ValueError(
                'error_control="global" repeats the solve, and so would repeat the callbacks. '
                "Leave out one of the two."
            )

        start = Start.of(ivp.y0).for_scopes(self.calibration, self.error_control)
        if isinstance(ivp.y0, randvars.RandomVariable):
            ivp = replace(ivp, y0=start.mean)
        is_uncertain = len(start.factors) > 0 or start.inherited is not None

        def run(integration: Integration, after_step: Callable[[float], None]) -> None:
            state, dt = self._initialized(self._start(ivp, integration)), integration.first_step
            after_step(state.t)
            while state.t < float(state.ivp.tmax):
                state, dt = self._step_with_callbacks(state, dt, listed)
                if is_uncertain and state.position.has_jumped:
                    raise ValueError(
                        "A callback replaced the state, and the uncertainty of y0 cannot be "
                        "carried through that. Use the jumps or events of probsolve_ivp."
                    )
                after_step(state.t)

        def moved(change: Array, options: Options, share: float) -> Integration:
            return self._integration(replace(ivp, y0=start.mean + change), options, share)

        options = replace(
            self._options(ivp, stop_at, is_watched=bool(listed)),
            save_at=saved,
            inherited=start.inherited,
            is_streamed=on_save is not None,
        )
        companions = None
        if may_be_uncertain(start, options):
            options = with_check_times(options, t0, tmax)
            companions = Companions(start.factors, options, moved)
        stream = None if on_save is None else Stream(on_save, options)
        first = self._integration(ivp, options)
        solution = driver.solve(first, run, self.progress, True, companions, stream)
        if checks.overrides(self, ExponentialODEFilter, "postprocess"):
            return self.postprocess(solution.filtering_solution)
        return solution

    def solution_generator(
        self, ivp: InitialValueProblem, stop_at: Times = None, callbacks: Callbacks = None
    ) -> Iterator[ODESolverState]:
        """Yield the initial state and the filtered state after each step, keeping none."""
        listed = _listed(callbacks)
        state = self._initialized(self._start_stepwise(ivp, stop_at))
        dt = _integration_of(state).first_step
        yield state
        while state.t < float(state.ivp.tmax):
            state, dt = self._step_with_callbacks(state, dt, listed)
            yield state

    def initialize(self, ivp: InitialValueProblem) -> ODESolverState:
        return self._start(ivp, self._stepwise(ivp, None))

    def attempt_step(self, state: ODESolverState, dt: float) -> ODESolverState:
        """Takes one step of length ``dt`` and estimates its error, whether acceptable or not."""
        state, dt = self._own(state), checks.positive_number(dt, "dt")
        integration, position = _integration_of(state), state.position
        with np.errstate(all="ignore"):
            notes = Notes(is_iterated=self.iterations == 2)
            trial = integration.stepper.attempt(position, state.t + dt, dt, notes)
            arrival = position.after(trial.t, trial.step())
            return FilterState.at(state.ivp, integration, arrival, trial)

    def perform_full_step(
        self, state: ODESolverState, initial_dt: float
    ) -> tuple[ODESolverState, float]:
        """Takes one accepted step, and also returns the length to try next."""
        self._refuse_overrides("attempt_step")
        state = self._own(state)
        integration, end = _integration_of(state), float(state.ivp.tmax)
        position, trial, dt = guarded(
            integration, integration.advance, state.position, initial_dt, end
        )
        self.method_callback(state)
        return FilterState.at(state.ivp, integration, position, trial), dt

    def rvlist_to_odesol(
        self, times: Iterable[float], rvs: Iterable[randvars.RandomVariable]
    ) -> ExponentialSolution:
        """Returns the filtering solution through consecutive states of this solver."""
        origins: list[Origin | None] = [getattr(rv, "_expint_origin", None) for rv in rvs]
        positions: list[Position] = [origin.position for origin in origins if origin]
        is_chain = all(new.left_from is old.state for old, new in pairwise(positions))
        source = origins[-1].integration if origins and origins[-1] else None
        if not (source and all(origins) and is_chain):
            raise ValueError(
                "rvs must be the states of consecutive steps of this solver. "
                "To change states on the way, use callbacks."
            )
        with np.errstate(all="ignore"):
            integration = source.with_history(positions)
            result = integration.result()
        warn_about(integration, result)
        return ExponentialSolution(full_states(result, is_smoothed=False))

    def postprocess(self, odesol: ExponentialSolution) -> ExponentialSolution:
        return ExponentialSolution(full_states(odesol._result, self.with_smoothing))

    def _refuse_overrides(self, *names: str) -> None:
        remedy = "Override perform_full_step or method_callback, or use callbacks"
        refuse_overrides(self, "The solver", ExponentialODEFilter, names, remedy)

    def _initialized(self, state: FilterState) -> FilterState:
        """Returns the first state, with any changes that a subclass's ``initialize`` makes."""
        if not checks.overrides(self, ExponentialODEFilter, "initialize"):
            return state
        wanted = self.initialize(state.ivp)
        if isinstance(wanted, FilterState) and wanted.is_untouched and wanted.ivp is state.ivp:
            return state
        state = _after_callback(state, wanted)
        _integration_of(state).restart_from(state.position)
        return state

    def _options(self, ivp: InitialValueProblem, stop_at: Times, is_watched: bool) -> Options:
        routine, tmax = self.init_routine, checks.time_span(ivp.t0, ivp.tmax, True)[1]
        return Options(
            Stops(stop_at, "stop_at", tmax),
            self.with_smoothing,
            max_steps=self.max_steps,
            max_step=self.max_step,
            calibration=self.calibration,
            error_control=self.error_control,
            initial_state=routine
            and RoutineStart(routine, ivp, self.prior_process, not is_watched),
            is_watched=is_watched,
        )

    def _integration(
        self, ivp: InitialValueProblem, options: Options, share: float = 1.0
    ) -> Integration:
        scheme = scheme_of(self, ivp, self._default_strategy)
        problem, control = problem_of(ivp, scheme), partial(control_of, self.steprule, self.order)
        may_approximate = control().has_tolerances and not options.is_watched
        method = FilterMethod(problem, scheme, lambda *_: control(), may_approximate)
        return Integration(method, options, share=share)

    def _stepwise(self, ivp: InitialValueProblem, stop_at: Times) -> Integration:
        if isinstance(ivp.y0, randvars.RandomVariable):
            raise TypeError(
                "y0 is a random variable, whose uncertainty single states cannot show. Call "
                "solve(), with on_save to see states on the way, or pass y0.mean."
            )
        options = replace(self._options(ivp, stop_at, is_watched=True), keeps_history=False)
        return self._integration(ivp, options)

    def _start(self, ivp: InitialValueProblem, integration: Integration) -> FilterState:
        return FilterState.at(ivp, integration, guarded(integration, integration.start))

    def _start_stepwise(self, ivp: InitialValueProblem, stop_at: Times) -> FilterState:
        """Starts a solve for a caller who takes the states one by one."""
        if self.error_control == "global":
            raise ValueError(
                'error_control="global" needs the whole solve. Call solve(), or leave it out.'
            )
        if self.calibration == "global":
            message = (
                'Single states show the error bars of calibration="local". Measured ones '
                "come with the solution of solve() or rvlist_to_odesol()."
            )
            warn(CalibrationWarning(message))
        return self._start(ivp, self._stepwise(ivp, stop_at))

    def _step_with_callbacks(
        self, state: FilterState, dt: float, callbacks: list[Callback]
    ) -> tuple[FilterState, float]:
        state, dt = self.perform_full_step(state, dt)
        for callback in callbacks:
            state = _after_callback(state, callback(state))
        integration = _integration_of(state)
        guarded(integration, integration.keep, state.position)
        self.num_steps += 1
        return state, dt

    def _own(self, state: ODESolverState) -> FilterState:
        """Returns ``state`` as the filter holds it, even if it was changed or built outside."""
        if isinstance(state, FilterState) and state.integration is not None:
            return _after_callback(state, state)
        first = self._start_stepwise(replace(state.ivp, t0=state.t), None)
        integration = _integration_of(first)
        field, order = integration.problem.field, integration.stepper.prior.order
        given = given_state(state.rv, "The caller", field, order)
        position = replaced(first.position, given, integration)
        return FilterState.at(state.ivp, integration, position)


def _after_callback(old: FilterState, new: object) -> FilterState:
    if new is old and old.is_untouched:
        return old
    if not isinstance(new, ODESolverState) or new.t != old.position.t:
        raise ValueError(
            f"A callback must return a solver state at the same time t={old.position.t}, but it "
            f"returned {new!r}. Change only state.rv, and return the state."
        )
    integration, position = _integration_of(old), old.position
    if new.rv is not old.own_rv:
        with np.errstate(all="ignore"):
            position = after_replacement(position, old.own_rv, new.rv, integration)
    return FilterState.at(new.ivp, integration, position, old._trial)


def _integration_of(state: FilterState) -> Integration:
    assert state.integration is not None
    return state.integration


def _listed(callbacks: Callbacks) -> list[Callback]:
    if callbacks is None:
        return []
    listed = list(callbacks) if isinstance(callbacks, Iterable) else [callbacks]
    if not all(map(callable, listed)):
        raise TypeError("callbacks must be a probnum callback or a list of them.")
    return listed
