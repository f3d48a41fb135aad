"""The ODE filter."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from probnum import diffeq, problems
from probnum.diffeq import odefilter, stepsize
from probnum.randprocs import markov
from probnum.randprocs.markov import continuous

from .._numerics import checks
from .._numerics.history import History, Point
from .given_states import node_from, replaced_node
from .information import EKL, SemilinearResidual
from .prior import PriorSpec
from .problem_setup import check_parts
from .progress import progress_bar
from .recorder import Output
from .run import Run
from .solution import ExponentialSolution, full_states
from .solver_state import FilterState
from .step_rules import RosenbrockSteps

Callback = Callable[[diffeq.ODESolverState], diffeq.ODESolverState]


class ExponentialODEFilter(odefilter.ODEFilter):
    """A square-root ODE filter that uses the split form whenever it is exact.

    That is so for an IOUP prior whose rate is the linear part of ``EKL``. The arguments are
    those of probnum's ``ODEFilter``, with these differences. A solver can be used repeatedly.

    Parameters
    ----------
    steprule
        With :class:`RosenbrockSteps`, the Jacobian replaces the prior's rate.
    prior_process
        An :class:`IOUPProcess`, or probnum's integrated Wiener or Ornstein-Uhlenbeck process.
    approx_strategy
        ``EKL()``, ``EK1()`` or ``EK0()``. By default EKL, or EK1 with :class:`RosenbrockSteps`.
    init_routine
        By default, accurate derivatives from evaluations of ``f`` within the span.
    diffusion_model
        Selects constant or piecewise calibration. The result is in the solution's
        ``kalman_posterior.diffusion_model``.
    max_steps
        The most accepted steps of one solve; by default a million.
    progress
        Whether ``solve`` shows a progress bar.
    """

    def __init__(
        self,
        *,
        steprule: stepsize.StepRule,
        prior_process: markov.MarkovProcess,
        information_operator: odefilter.information_operators.ODEResidual | None = None,
        approx_strategy: odefilter.approx_strategies.ApproximationStrategy | None = None,
        with_smoothing: bool = True,
        init_routine: odefilter.init_routines.InitializationRoutine | None = None,
        diffusion_model: continuous.Diffusion | None = None,
        max_steps: int | None = None,
        progress: bool = False,
    ) -> None:
        _require_type(steprule, "steprule", stepsize.StepRule)
        _require_type(prior_process, "prior_process", markov.MarkovProcess)
        if init_routine is not None:
            _require_type(
                init_routine, "init_routine", odefilter.init_routines.InitializationRoutine
            )
        if diffusion_model is not None:
            models = continuous.ConstantDiffusion, continuous.PiecewiseConstantDiffusion
            _require_type(diffusion_model, "diffusion_model", *models)
        prior = PriorSpec.of(prior_process.transition)
        if approx_strategy is None:
            is_rosenbrock = isinstance(steprule, RosenbrockSteps)
            approx_strategy = odefilter.approx_strategies.EK1() if is_rosenbrock else EKL()
        information_operator = information_operator or SemilinearResidual(prior.order, prior.size)
        check_parts(information_operator, approx_strategy)
        super().__init__(
            steprule=steprule,
            prior_process=prior_process,
            information_operator=information_operator,
            approx_strategy=approx_strategy,
            with_smoothing=checks.flag(with_smoothing, "with_smoothing"),
            diffusion_model=diffusion_model,
        )
        self.init_routine = init_routine
        self.max_steps = (
            None if max_steps is None else checks.whole_number(max_steps, "max_steps", 1)
        )
        self.progress = checks.flag(progress, "progress")

    def solve(
        self,
        ivp: problems.InitialValueProblem,
        stop_at: Any = None,
        callbacks: Callback | Iterable[Callback] | None = None,
        *,
        save_at: Any = None,
    ) -> ExponentialSolution:
        """Solve ``ivp``, stepping onto ``stop_at`` and reporting only ``save_at`` if given."""
        t0, tmax = checks.time_span(ivp.t0, ivp.tmax)
        if save_at is not None:
            save_at = checks.times_within(save_at, "save_at", t0, tmax)
        listed = _listed(callbacks)
        with progress_bar(self.progress, t0, tmax) as report:
            state = self._start(ivp, Output(_stops(stop_at), save_at, bool(listed)))
            dt = _run_of(state).first_step
            while state.t < float(state.ivp.tmax):
                state, dt = self._step_with_callbacks(state, dt, listed)
                report(state.t)
        return _run_of(state).recorder.solution()

    def solution_generator(
        self,
        ivp: problems.InitialValueProblem,
        stop_at: Any = None,
        callbacks: Callback | Iterable[Callback] | None = None,
    ) -> Iterator[diffeq.ODESolverState]:
        """Yield the initial state and the filtered state after each step, keeping none."""
        listed = _listed(callbacks)
        state = self._start(ivp, Output(_stops(stop_at), keeps_history=False))
        dt = _run_of(state).first_step
        yield state
        while state.t < float(state.ivp.tmax):
            state, dt = self._step_with_callbacks(state, dt, listed)
            yield state

    def initialize(self, ivp: problems.InitialValueProblem) -> diffeq.ODESolverState:
        return self._start(ivp, Output(_stops(None), keeps_history=False))

    def attempt_step(self, state: diffeq.ODESolverState, dt: float) -> diffeq.ODESolverState:
        """One step of length ``dt`` with its error estimate, whether acceptable or not."""
        state, dt = self._own(state), checks.positive_number(dt, "dt")
        run, t = _run_of(state), state.t + dt
        with np.errstate(all="ignore"):
            trial = run.attempt(state.point, t, dt)
            return FilterState.at(state.ivp, run, run.finish(state.point, trial, t, dt), trial)

    def perform_full_step(
        self, state: diffeq.ODESolverState, initial_dt: float
    ) -> tuple[diffeq.ODESolverState, float]:
        """One accepted step, and the length to try next."""
        state = self._own(state)
        run, end = _run_of(state), float(state.ivp.tmax)
        with np.errstate(all="ignore"):
            point, trial, dt = run.advance(state.point, initial_dt, end)
        self.method_callback(state)
        return FilterState.at(state.ivp, run, point, trial), dt

    def rvlist_to_odesol(self, times: Iterable[float], rvs: Iterable[Any]) -> ExponentialSolution:
        """The filtering solution through consecutive states of this solver."""
        origins: list[Any] = [getattr(rv, "_expint_origin", None) for rv in rvs]
        points: list[Point] = [origin[1] for origin in origins if origin]
        is_chain = all(new.step and new.step.start is old.node for old, new in pairwise(points))
        if not (origins and all(origins) and is_chain):
            raise ValueError(
                "rvs must be the states of consecutive steps of this solver. "
                "To change states on the way, use callbacks."
            )
        history = History(can_smooth=True)
        for point in points:
            history.add(point)
        record = origins[-1][0].recorder.record(history)
        return ExponentialSolution(full_states(record, is_smoothed=False))

    def postprocess(self, odesol: ExponentialSolution) -> ExponentialSolution:
        return ExponentialSolution(full_states(odesol._record, self.with_smoothing))

    def _start(self, ivp: problems.InitialValueProblem, output: Output) -> FilterState:
        run = Run(self, ivp, output)
        point = run.first_point()
        run.recorder.keep(point)
        return FilterState.at(ivp, run, point)

    def _step_with_callbacks(
        self, state: FilterState, dt: float, callbacks: list[Callback]
    ) -> tuple[FilterState, float]:
        state, dt = self.perform_full_step(state, dt)
        for callback in callbacks:
            state = _after_callback(state, callback(state))
        _run_of(state).recorder.keep(state.point)
        self.num_steps += 1
        return state, dt

    def _own(self, state: diffeq.ODESolverState) -> FilterState:
        """``state`` as the filter holds it, even if it was changed or built outside."""
        if isinstance(state, FilterState) and state.run is not None:
            return _after_callback(state, state)
        with_new_start = replace(state.ivp, t0=state.t)
        first = self.initialize(with_new_start)
        run, node = _run_of(first), first.point.node
        node = node_from(state.rv, "The caller", run.method, node.step, node.sigma)
        return FilterState.at(state.ivp, run, Point(float(state.t), node))


def _after_callback(old: FilterState, new: Any) -> FilterState:
    if new is old and old.is_untouched:
        return old
    if not isinstance(new, diffeq.ODESolverState) or new.t != old.point.t:
        raise ValueError(
            f"A callback must return a solver state at the same time t={old.point.t}, but it "
            f"returned {new!r}. Change only state.rv, and return the state."
        )
    run, point = _run_of(old), old.point
    if new.rv is not old.own_rv:
        with np.errstate(all="ignore"):
            node = replaced_node(point.node, old.own_rv, new.rv, run.method)
        if node is not point.node:
            point = replace(point, node=node, steps_since_jump=0)
    return FilterState.at(new.ivp, run, point, old._trial)


def _run_of(state: FilterState) -> Run:
    assert state.run is not None
    return state.run


def _stops(stop_at: Any) -> Any:
    return checks.times([] if stop_at is None else stop_at, "stop_at")


def _listed(callbacks: Any) -> list[Callback]:
    listed = [] if callbacks is None else list(callbacks) if np.iterable(callbacks) else [callbacks]
    if not all(map(callable, listed)):
        raise TypeError("callbacks must be a probnum callback or a list of them.")
    return listed


def _require_type(value: object, name: str, *types: type) -> None:
    if not isinstance(value, types):
        wanted = " or ".join(kind.__name__ for kind in types)
        raise TypeError(f"{name} is {value!r}. Pass an instance of probnum's {wanted}.")
