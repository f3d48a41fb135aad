"""From the unchecked arguments of ``probsolve_ivp`` to an integration that is ready to run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike
from probnum import problems
from probnum.diffeq import odefilter

from .._components.prior import diffuse_process
from .._components.semilinear import agreed_linear_part, parse_linear_part
from .._guards import checks
from .._linalg.arrays import Array, Matrix, Operator
from .._problem.events import Events, parse_events, parse_jumps
from .._problem.given_pattern import parse_pattern
from .._solution.solution import ExponentialSolution
from .._solver import driver
from .._solver.given_states import state_by_routine
from .._solver.parts import problem_of
from .._stepping.control.stops import Stops
from .._stepping.integration import Integration
from .._stepping.options import Options
from . import arguments
from .choice.choice import solve_by_best
from .choice.collocation import Collocation
from .choice.dae import dae_method, refuse_unsuited, require_measured_error
from .choice.method import Method

_STEPS_WITHOUT_END = 100_000  # the terminal event may never come


@dataclass(frozen=True)
class Assembly:
    """A solve that is ready to run, once."""

    method: Method
    collocation: Collocation | None  # which may take its place
    is_automatic: bool  # whether the order is open

    def solve(self, shows_progress: bool = False) -> ExponentialSolution:
        def run(method: Method, integration: Integration) -> ExponentialSolution:
            return driver.solve(
                integration, driver.run_unobserved, method.new_control, shows_progress
            )

        require_measured_error(self.method)
        return solve_by_best(run, self.method, self.collocation, self.is_automatic)


def _calibration(given: object, is_adaptive: bool, events: Events) -> str:
    chosen = arguments.scope(given, "calibration", is_global=is_adaptive or events.changes_state)
    if chosen == "local" and events.changes_state:
        raise ValueError(
            'calibration="local" cannot carry its error bars through the resets of events or '
            "through jumps. Leave calibration out, to have them measured."
        )
    return chosen


def assemble(
    f: Callable[[float, Array], ArrayLike],
    t0: float,
    tmax: float,
    y0: ArrayLike,
    df: Callable[[float, Array], Operator] | None,
    *,
    method: str,
    dense_output: object,
    algo_order: object,
    adaptive: object,
    atol: ArrayLike,
    rtol: ArrayLike,
    step: float | None,
    diffusion_model: object,
    time_stops: ArrayLike | None,
    linear_part: object,
    linearization: str | None,
    quadrature_nodes: int | None,
    init_routine: odefilter.init_routines.InitializationRoutine | None,
    save_at: ArrayLike | None,
    max_steps: object,
    calibration: object,
    error_control: object,
    max_step: float | None,
    iterations: int | None,
    mass_matrix: ArrayLike | Matrix | None,
    jac_sparsity: ArrayLike | Matrix | None,
    events: object = None,
    jumps: object = None,
) -> Assembly:
    t0, tmax = checks.time_span(t0, tmax, may_be_endless=True)
    interruptions = Events(parse_events(events), parse_jumps(jumps, t0, tmax))
    if tmax == math.inf:
        if not interruptions.can_terminate:
            raise ValueError("tmax must be real and finite, unless one of the events is terminal.")
        max_steps = _STEPS_WITHOUT_END if max_steps is None else max_steps
    interruptions, y0 = interruptions.from_start(t0, checks.initial_value(y0))
    ivp = problems.InitialValueProblem(f, t0, tmax, y0, df)
    given = None if linear_part is None else parse_linear_part(linear_part, "linear_part")
    linear = agreed_linear_part(f, ivp.dimension, given)
    orders = arguments.orders_for(algo_order, ivp.y0, adaptive, atol, rtol)
    scheme = arguments.scheme_for(
        method,
        ivp.dimension,
        linear,
        linearization,
        orders.exponential,
        quadrature_nodes,
        diffusion_model,
        iterations,
        checks.flag(adaptive, "adaptive"),
    ).with_mass(mass_matrix)
    new_control = arguments.control_for(ivp.dimension, adaptive, step, atol, rtol)
    initial_state = None
    if init_routine is not None:
        checks.instance(init_routine, "init_routine", odefilter.init_routines.InitializationRoutine)
        initial_state = state_by_routine(init_routine, ivp, diffuse_process(scheme.prior, t0))
    options = Options(
        stops=Stops(time_stops, "time_stops", tmax),
        is_smoothed=checks.flag(dense_output, "dense_output"),
        save_at=None if save_at is None else checks.times_within(save_at, "save_at", t0, tmax),
        hits_every_stop=False,
        max_steps=None if max_steps is None else checks.whole_number(max_steps, "max_steps", 1),
        calibration=_calibration(calibration, bool(adaptive), interruptions),
        error_control=arguments.scope(error_control, "error_control", is_global=False),
        max_step=checks.step_limit(max_step, "max_step"),
        initial_state=initial_state,
        events=interruptions,
    )
    problem = problem_of(ivp, scheme)
    if jac_sparsity is not None:
        field = problem.field
        field.pattern = field.given_pattern = parse_pattern(
            jac_sparsity, field.size, field.is_complex
        )
    chosen = Method(problem, scheme, new_control, options)
    choices = linearization, iterations, quadrature_nodes, init_routine
    if scheme.is_dae:
        refuse_unsuited(method, chosen, choices)
        return Assembly(dae_method(Collocation(chosen, linear, orders.collocation)), None, False)
    is_open = method == "expint" and all(choice is None for choice in choices) and bool(adaptive)
    if is_open and options.calibration == "global" and not scheme.has_constant_diffusion:
        return Assembly(
            chosen, Collocation(chosen, linear, orders.collocation), orders.is_automatic
        )
    return Assembly(chosen, None, orders.is_automatic and init_routine is None)
