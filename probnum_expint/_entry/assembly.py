"""From the unchecked arguments of ``probsolve_ivp`` to a case that the policy can decide."""

import math
from dataclasses import replace

import numpy as np
from probnum import problems
from probnum.diffeq import odefilter

from .._components.prior import diffuse_process
from .._components.semilinear import agreed_linear_part, parse_linear_part
from .._guards import checks, same_time
from .._methods.filters.method import FilterMethod
from .._problem.events import Events, parse_events, parse_jumps
from .._problem.given_pattern import parse_pattern
from .._solver.given_states import state_by_routine
from .._solver.parts import problem_of
from .._stepping.control.stops import Stops
from .._stepping.integration import Integration
from .._stepping.options import Options
from .arguments import Arguments, scope
from .choice.case import Case
from .choice.dae import refuse_filter_arguments
from .choice.policy import Fallbacks, choose

_STEPS_WITHOUT_END = 100_000  # The terminal event may never come.


def case_of(ivp: problems.InitialValueProblem, given: Arguments) -> Case:
    t0, tmax = checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True)
    events = Events(parse_events(given.events), parse_jumps(given.jumps, t0, tmax))
    events, y0 = events.from_start(t0, checks.initial_value(ivp.y0))
    ivp, size = problems.InitialValueProblem(ivp.f, t0, tmax, y0, ivp.df), len(y0)
    named = (
        None if given.linear_part is None else parse_linear_part(given.linear_part, "linear_part")
    )
    linear, tolerances = agreed_linear_part(ivp.f, size, named), given.tolerances(size)
    orders = given.orders(y0, tolerances)
    scheme, options = given.scheme(size, linear, orders.filter), _options(given, t0, tmax, events)
    if (routine := given.init_routine) is not None:
        checks.instance(routine, "init_routine", odefilter.init_routines.InitializationRoutine)
        start = state_by_routine(routine, ivp, diffuse_process(scheme.prior, t0))
        options = replace(options, initial_state=start)
    problem = problem_of(ivp, scheme)
    if given.jac_sparsity is not None:
        pattern = parse_pattern(given.jac_sparsity, size, problem.field.is_complex)
        problem.field.pattern = problem.field.given_pattern = pattern
    pinning = given.naming_a_filter()
    if scheme.is_dae:
        refuse_filter_arguments(pinning)
    method = FilterMethod(problem, scheme, given.control(tolerances), tolerances is not None)
    is_pinned = bool(pinning) or options.calibration == "local"
    return Case(method, linear, tolerances, orders, is_pinned, options)


def best_integration(case: Case) -> Integration:
    require_measured_error(case)
    return Integration(choose(case), case.options, Fallbacks(case))


def require_measured_error(case: Case) -> None:
    """Only a solve whose error bars nobody reads, as in the search of a fit, may do without."""
    if case.is_dae and case.options.calibration != "global":
        raise ValueError(
            'mass_matrix is singular, and a DAE has no error bars of calibration="local". Leave '
            "calibration out, to have them measured."
        )


def _options(given: Arguments, t0: float, tmax: float, events: Events) -> Options:
    max_steps, saved = given.max_steps, given.save_at
    if tmax == math.inf:
        if not events.can_terminate:
            raise ValueError("tmax must be real and finite, unless one of the events is terminal.")
        max_steps = _STEPS_WITHOUT_END if max_steps is None else max_steps
    calibration = scope(given.calibration, "calibration", given.is_adaptive or events.changes_state)
    if calibration == "local" and events.changes_state:
        raise ValueError(
            'calibration="local" cannot carry its error bars through the resets of events or '
            "through jumps. Leave calibration out, to have them measured."
        )
    stops = Stops(given.time_stops, "time_stops", tmax)
    marks = np.unique([t0, *(t for t, _ in events.jumps), tmax])
    marks = same_time.joined(marks, stops.known.clip(t0, tmax), t0)
    return Options(
        stops=stops,
        is_smoothed=checks.flag(given.dense_output, "dense_output"),
        save_at=None if saved is None else checks.times_within(saved, "save_at", t0, tmax),
        max_steps=None if max_steps is None else checks.whole_number(max_steps, "max_steps", 1),
        calibration=calibration,
        error_control=scope(given.error_control, "error_control", is_global=False),
        max_step=checks.step_limit(given.max_step, "max_step"),
        events=events,
        given_times=tuple(marks.tolist()),
    )
