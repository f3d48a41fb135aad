"""From the unchecked arguments of ``probsolve_ivp`` to an integration that is ready to run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from probnum import problems
from probnum.diffeq import odefilter

from .._components.prior import diffuse_process
from .._components.semilinear import agreed_linear_part, parse_linear_part
from .._guards import checks
from .._solver.given_states import state_by_routine
from .._solver.parts import problem_of
from .._stepping.control.controllers import StepControl
from .._stepping.control.stops import Stops
from .._stepping.integration import Integration
from .._stepping.options import Options
from . import arguments

Assembly = tuple[Integration, Callable[[], StepControl]]
"""The integration, and the source of a fresh step control for each repeat of it."""


def assemble(
    f: Any,
    t0: Any,
    tmax: Any,
    y0: Any,
    df: Any,
    *,
    method: str,
    dense_output: Any,
    algo_order: Any,
    adaptive: Any,
    atol: Any,
    rtol: Any,
    step: Any,
    diffusion_model: Any,
    time_stops: Any,
    linear_part: Any,
    linearization: Any,
    quadrature_nodes: Any,
    init_routine: Any,
    save_at: Any,
    max_steps: Any,
    calibration: Any,
    error_control: Any,
    max_step: Any,
    iterations: Any,
    mass_matrix: Any,
) -> Assembly:
    t0, tmax = checks.time_span(t0, tmax)
    ivp = problems.InitialValueProblem(f, t0, tmax, checks.initial_value(y0), df)
    given = None if linear_part is None else parse_linear_part(linear_part, "linear_part")
    linear = agreed_linear_part(f, ivp.dimension, given)
    scheme = arguments.scheme_for(
        method,
        ivp.dimension,
        linear,
        linearization,
        algo_order,
        quadrature_nodes,
        diffusion_model,
        iterations,
        checks.flag(adaptive, "adaptive"),
    ).with_mass(mass_matrix)
    new_control = arguments.control_for(scheme, adaptive, step, atol, rtol)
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
        calibration=arguments.scope(calibration, "calibration", is_global=bool(adaptive)),
        error_control=arguments.scope(error_control, "error_control", is_global=False),
        max_step=checks.step_limit(max_step, "max_step"),
        initial_state=initial_state,
    )
    problem = problem_of(ivp, scheme)
    return Integration(problem, scheme, new_control(problem), options), partial(
        new_control, problem
    )
