"""From the unchecked arguments of ``probsolve_ivp`` to a case for the policy, and its solve."""

import math
from dataclasses import replace

import numpy as np
from probnum import problems
from probnum.diffeq import odefilter

from .._components.prior import diffuse_process
from .._components.semilinear import agreed_linear_part, parse_linear_part
from .._guards import checks, same_time
from .._linalg.arrays import Array
from .._methods.filters.method import FilterMethod
from .._methods.filters.scheme import Scheme
from .._problem.events import Events, applied, parse_events, parse_jumps
from .._problem.given_pattern import parse_pattern
from .._problem.problem import Problem
from .._solution.solution import ExponentialSolution
from .._solver import driver
from .._solver.assembling import with_check_times
from .._solver.companions import Companions, may_be_uncertain
from .._solver.given_states import RoutineStart
from .._solver.parts import problem_of
from .._solver.start import Start
from .._solver.stream import Stream
from .._stepping.control.stops import Stops
from .._stepping.integration import Integration
from .._stepping.options import InheritedError, Options
from .arguments import Arguments, scope
from .choice.case import Case
from .choice.dae import refuse_filter_arguments
from .choice.policy import Fallbacks, choose

_STEPS_WITHOUT_END = 100_000  # The terminal event may never come.


def solve(
    ivp: problems.InitialValueProblem,
    given: Arguments,
    shows_progress: bool,
    is_stiff: bool | None = None,
) -> ExponentialSolution:
    try:
        return _solve(ivp, given, shows_progress, is_stiff)
    except (KeyboardInterrupt, MemoryError) as error:  # It may come before the first state.
        vars(error).setdefault("partial_solution", None)
        vars(error).setdefault("t", ivp.t0)
        raise


def _solve(
    ivp: problems.InitialValueProblem, given: Arguments, shows_progress: bool, is_stiff: bool | None
) -> ExponentialSolution:
    start = start_of(ivp.y0, given)
    ivp = replace(ivp, y0=start.mean)
    case = case_of(ivp, given, start.inherited)
    is_streamed, is_uncertain = given.on_save is not None, may_be_uncertain(start, case.options)
    t0, tmax = case.named.problem.t0, case.named.problem.tmax
    options = replace(case.options, is_stiff=is_stiff, is_streamed=is_streamed)
    case = replace(case, options=with_check_times(options, t0, tmax) if is_uncertain else options)
    stream = Stream(given.on_save, case.options) if is_streamed else None

    def moved(change: Array, options: Options, share: float) -> Integration:
        events, y0 = case.options.events.from_other_start(t0, start.mean + change)
        problem = _problem(replace(ivp, y0=y0), case.named.scheme, given)
        named, options = replace(case.named, problem=problem), replace(options, events=events)
        return best_integration(replace(case, named=named, options=options), share)

    companions = Companions(start.factors, case.options, moved) if is_uncertain else None
    first = best_integration(case)
    return driver.solve(first, driver.run_unobserved, shows_progress, True, companions, stream)


def start_of(y0: object, given: Arguments) -> Start:
    start = Start.of(y0)
    if start.inherited is None:
        return start
    calibration = scope(given.calibration, "calibration", given.is_adaptive)
    return start.for_scopes(calibration, scope(given.error_control, "error_control", False))


def case_of(
    ivp: problems.InitialValueProblem, given: Arguments, inherited: InheritedError | None = None
) -> Case:
    t0, tmax = checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True)
    events = Events(parse_events(given.events), parse_jumps(given.jumps, t0, tmax))
    events, y0 = events.from_start(t0, checks.initial_value(ivp.y0))
    if inherited is not None and (opening := events.opening) is not None:
        moved = (applied(opening.changes, t0, opening.y0 - each) for each in inherited)
        inherited = InheritedError(*(y0 - each for each in moved))
    ivp, size = problems.InitialValueProblem(ivp.f, t0, tmax, y0, ivp.df), len(y0)
    named = (
        None if given.linear_part is None else parse_linear_part(given.linear_part, "linear_part")
    )
    linear, tolerances = agreed_linear_part(ivp.f, size, named), given.tolerances(size)
    orders = given.orders(y0, tolerances)
    scheme, options = given.scheme(size, linear, orders.filter), _options(given, t0, tmax, events)
    if (routine := given.init_routine) is not None:
        checks.instance(routine, "init_routine", odefilter.init_routines.InitializationRoutine)
        start = RoutineStart(routine, ivp, diffuse_process(scheme.prior, t0))
        options = replace(options, initial_state=start)
    problem, options = _problem(ivp, scheme, given), replace(options, inherited=inherited)
    pinning = given.naming_a_filter()
    if scheme.is_dae:
        refuse_filter_arguments(pinning)
    method = FilterMethod(problem, scheme, given.control(tolerances), tolerances is not None)
    is_pinned = bool(pinning) or options.calibration == "local"
    return Case(method, linear, tolerances, orders, is_pinned, options)


def _problem(ivp: problems.InitialValueProblem, scheme: Scheme, given: Arguments) -> Problem:
    problem = problem_of(ivp, scheme)
    if given.jac_sparsity is not None:
        pattern = parse_pattern(given.jac_sparsity, len(problem.y0), problem.field.is_complex)
        problem.field.pattern = problem.field.given_pattern = pattern
    return problem


def best_integration(case: Case, share: float = 1.0) -> Integration:
    require_measured_error(case)
    return Integration(choose(case), case.options, Fallbacks(case), share)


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
