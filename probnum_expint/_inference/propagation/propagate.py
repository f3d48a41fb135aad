"""The entry of a solve with uncertain parameters."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from probnum import randvars

from ..._entry.assembly import best_integration, case_of, start_of
from ..._guards import checks
from ..._linalg.arrays import Array
from ..._posterior.ensemble import GAUSSIAN_AXIS, Ensemble, points_of
from ..._posterior.sampling import stratified
from ..._solution.solution import ExponentialSolution, SolverError
from ..._solver.assembling import review, with_check_times, with_ensemble
from ..._solver.companions import require_memory, spread_of_start
from ..._solver.driver import attach, solution_of
from ..._solver.progress import Counter
from ..._solver.stream import Stream
from ..._solver.warnings import CalibrationWarning, merged, warn, warn_about_start
from ..._stepping.control.stops import Stops
from ..._stepping.integration import Integration
from ..executors import Client, completed, require_executor
from ..fitting.fit import Model
from ..fitting.problem import checked_model
from ..sensitivities.forward_model import require_known
from .inputs import Inputs
from .solves import Outcome, Solves, arguments_of, outcome_of


def propagate(
    model: Model,
    parameters: Mapping[str, object] | randvars.Normal,
    *,
    samples: int | None = None,
    rng: np.random.Generator | int | None = None,
    executor: Executor | Client | None = None,
    **options: Any,
) -> ExponentialSolution:
    """Solve a model whose parameters are uncertain, with that uncertainty in the error bars.

    Parameters
    ----------
    model
        As for :func:`fit`: it maps the parameters p to an ``InitialValueProblem``, or to that and
        a dict of solver options. Its y0 may be uncertain too.
    parameters
        A dict of numbers and independent, frozen ``scipy.stats`` distributions, for which p is a
        dict. Or a ``Normal``, for which p is an array.
    samples
        The number of draws for Monte Carlo. By default there are none: k uncertain inputs then
        take 2k + 2 solves, which is exact if y is a sum of parabolas in them.
    rng
        A generator or a seed for the draws.
    executor
        Runs the solves: one of ``concurrent.futures``, or a Dask client.
    options
        Keywords of ``probsolve_ivp``. Error bars are measured by default, and adaptive steps have
        the defaults of ``solve_ivp``. ``progress=True`` counts the solves, and ``on_save`` is
        called once all have ended.

    Raises
    ------
    SolverError
        If a solve fails. Its ``partial_solution`` reaches as far as all solves came.

    Warns
    -----
    CalibrationWarning
        If y is so far from linear in the inputs that a Gaussian misleads. Pass ``samples`` then.
    """
    is_shown = checks.flag(options.pop("progress", False), "progress")
    on_save, inputs = options.pop("on_save", None), Inputs(parameters)
    require_known(options, "propagate() got the unexpected keyword argument")
    count = None if samples is None else checks.whole_number(samples, "samples", 2)
    generator = checks.generator(rng)
    require_executor(executor)

    centre = inputs.values(np.zeros(len(inputs.axes)))
    solves, first, factors = _central(
        Solves(checked_model(model), options, inputs.labels), centre, count is not None
    )
    stream = None if on_save is None else Stream(on_save, first.options)
    found: dict[int, Outcome] = {}
    central: tuple[Outcome, Integration] | None = None
    try:
        central = outcome_of(first)
        offset, factors = spread_of_start(factors, first.options)
        axes = np.concatenate([inputs.axes, np.tile(GAUSSIAN_AXIS, (len(factors), 1))])
        points = points_of(axes) if len(axes) else np.zeros((0, 0))
        if count is not None and len(axes):
            points = inputs.at_quantiles(stratified(generator, count, len(axes)))
        own, last = len(inputs.axes), central[1]
        require_memory(len(points), last, are_running=False)
        tasks = [
            (inputs.values(row[:own]), offset + row[own:] @ factors, not place)
            for place, row in enumerate(points)
        ]
        solves = solves._replace(share=last.share)
        keeps_state = partial(_may_keep_state, solves, centre, tasks, first.problem.y0)
        with Counter(is_shown, f"of {len(tasks) + 1} solves") as on_done:
            on_done()
            for place, outcome in completed(Solves.member, solves, tasks, executor, keeps_state):
                found[place] = outcome
                on_done()
    except (KeyboardInterrupt, MemoryError) as error:
        attach(error, None, solves.span[0])  # That of a single solve would mislead.
        if central is not None and count is not None and len(found) > 1:
            solution = _joined(*central, list(found.values()), axes, True, [])
            attach(error, solution, float(solution.locations[-1]))
        raise

    members, cautions = [found[place] for place in range(len(tasks))], list[str]()
    solution = _joined(*central, members, axes, count is not None, cautions)
    pairs = zip([central[0], *members], [centre, *(task[0] for task in tasks)])
    failures = [(each.failure.t, each.failure, values) for each, values in pairs if each.failure]
    if failures:
        t, failure, values = min(failures, key=lambda each: each[0])
        message = f"{len(failures)} of {len(tasks) + 1} solves failed, first that for {values}."
        raise SolverError(f"{message} {failure}", t, solution)
    warn_about_start(first)
    of_members = [*(members[0].warnings if members else ()), *map(CalibrationWarning, cautions)]
    for warning in merged(central[0].warnings, of_members):
        warn(warning)
    if stream is not None:
        try:
            stream.give_all(solution._result, last.is_smoothed)
        except BaseException as error:
            attach(error, solution, solution._result.end)
            raise
    return solution


def _central(solves: Solves, values: object, is_sampled: bool) -> tuple[Solves, Integration, Array]:
    """Prepares the solve at the means, and gives the factors of its y0."""
    given: dict[str, Any] = solves.options
    for name in ("jumps", "events"):  # An iterator would be used up by the first solve.
        if isinstance(given.get(name), Iterator):
            given[name] = list(given[name])
    ivp, options = solves.setup(values)
    span = checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True)
    if isinstance(stops := given.get("time_stops"), Iterator) and options["time_stops"] is stops:
        given["time_stops"] = options["time_stops"] = Stops(stops, "time_stops", span[1]).known
    arguments = arguments_of(options)
    start = start_of(ivp.y0, arguments)
    case = case_of(replace(ivp, y0=start.mean), arguments, start.inherited)
    if not is_sampled:
        case = replace(case, options=with_check_times(case.options, *span))
    solves = solves._replace(
        span=span, inherited=start.inherited, check_times=case.options.check_times
    )
    return solves, best_integration(case), start.factors


def _may_keep_state(
    solves: Solves, centre: object, tasks: list[tuple[Any, ...]], y0: Array
) -> bool:
    return bool(tasks) and solves.may_keep_state(centre, tasks[0][0], y0)


def _joined(
    central: Outcome,
    integration: Integration,
    outcomes: list[Outcome],
    axes: Array,
    is_sampled: bool,
    cautions: list[str],
) -> ExponentialSolution:
    if not outcomes:
        return central.solution
    members = [each.solution._result for each in outcomes]
    is_partial = any(each.failure for each in (central, *outcomes))
    ensemble, result = Ensemble(members, axes, is_sampled), central.solution._result
    with np.errstate(all="ignore"):
        result = with_ensemble(result, ensemble, members, is_partial, integration.options, cautions)
        if not is_partial:
            review(result, integration, cautions)
    return solution_of(integration, result)
