"""The entry of a fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from probnum.problems import InitialValueProblem

from ..._guards import checks
from ..._linalg.arrays import Array
from ..._solver.progress import Counter
from ..._solver.warnings import warn
from ..data.observations import Observations, ParameterValues, is_plain
from ..executors import Client, require_executor
from ..likelihood.comparison import Likelihood
from .diagnosis import FitWarning, complaints_about
from .laplace import laplace_approximation
from .objective import Objective
from .optima import SAME_VALUE, distinct_optima
from .parameters import Parameter, ParameterSpace
from .problem import Call, FitProblem
from .result import FitResult
from .search import search
from .starts import Arrival, search_all

Model: TypeAlias = Callable[
    [ParameterValues], InitialValueProblem | tuple[InitialValueProblem, Mapping[str, object]]
]
Data: TypeAlias = Observations | Sequence[Observations]


def fit(
    model: Model | Mapping[Any, Model],
    theta0: Mapping[str, float | Parameter] | Sequence[float | Parameter] | ArrayLike,
    data: Data | Mapping[Any, Data],
    bounds: Sequence[ArrayLike]
    | Array
    | scipy.optimize.Bounds
    | Mapping[str, object]
    | None = None,
    *,
    starts: int = 1,
    rng: np.random.Generator | int | None = None,
    executor: Executor | Client | None = None,
    tempering: bool = False,
    progress: bool = False,
    **solver_options: object,
) -> FitResult:
    """Estimate parameters from data, with the solver's error counted as part of the noise.

    Parameters
    ----------
    model
        Maps the parameters p, a dict if ``theta0`` is one and else a 1-D array, to an
        ``InitialValueProblem``, or to that and a dict of keywords of ``probsolve_ivp``, such as
        ``time_stops``, ``jumps``, ``events`` and ``mass_matrix``. No derivatives are needed. For
        several experiments, a dict of such functions.
    theta0
        A dict or a list of starting values and :class:`Parameter` objects. With a pandas Series,
        p is an array that also takes its labels as indices.
    data
        :class:`Observations` or a list of them. For several experiments, a dict of those with the
        keys of ``model``.
    bounds
        ``(lower, upper)`` as for ``scipy.optimize.least_squares``, a ``Bounds``, or a dict of
        pairs. They hold on top of each parameter's own.
    starts
        How many searches to run. The first begins at ``theta0``, and the others at draws from the
        priors, from within finite bounds, or else from around ``theta0``.
    rng
        A generator or a seed for those draws.
    executor
        Runs the starts: one of ``concurrent.futures``, or a Dask client.
    tempering
        Whether to start with the later data blurred, and sharpen them in stages. This avoids the
        local optima of oscillating solutions. It is also tried if the solve fails at a start.
    progress
        Whether to show a count of the solves, or of the starts if there are several. Needs tqdm.
    solver_options
        Keywords of ``probsolve_ivp`` for all experiments. The defaults are ``method="expint"``
        and, also with fixed steps, ``calibration="global"``. Unless ``atol`` or ``rtol`` is given,
        adaptive steps are tightened until their error is below the noise.

    Warns
    -----
    FitWarning
        If the fit did not converge, leaves parameters undetermined, finds several equally good
        optima, takes a noise term to zero, does not explain the data, rests on steps that are too
        coarse for them or whose error is unknown, or has values that fit far better before a jump.
    """
    is_tempered, is_shown = checks.flag(tempering, "tempering"), checks.flag(progress, "progress")
    count, space = checks.whole_number(starts, "starts", 1), ParameterSpace(theta0, bounds)
    require_executor(executor)
    generator = checks.generator(rng)
    call = Call(_copied(model), _copied(theta0), _copied(data), _copied(bounds), solver_options)
    arrivals: list[Arrival] = []
    start = None
    if count > 1:
        drawn = [space.start, *(space.draw(generator) for _ in range(count - 1))]
        with Counter(is_shown, f"of {count} starts") as on_done:
            arrivals = search_all(call, drawn, is_tempered, executor, on_done)
        best = min(arrivals, key=lambda each: each.value)
        if best.value < math.inf:  # Otherwise the search below raises what is wrong at theta0.
            start, is_tempered = best.theta, False
    with Counter(is_shown and count == 1, "solves") as on_solve, np.errstate(all="ignore"):
        problem = FitProblem(call, start, on_solve)
        return _result(call, *search(problem, is_tempered), arrivals)


def _copied(given: Any) -> object:
    """The result keeps the arguments, and the caller may go on to change them."""
    if isinstance(given, Mapping):
        return {key: _copied(each) for key, each in given.items()}
    return given.copy() if isinstance(given, list | np.ndarray) or hasattr(given, "iloc") else given


def _result(
    call: Call, objective: Objective, is_settled: bool, arrivals: list[Arrival]
) -> FitResult:
    problem, space, point = objective.problem, objective.space, objective.start
    laplace, misfit = laplace_approximation(objective), objective.misfit(point)
    solutions = {}
    for each, run in zip(problem.experiments, point.runs):
        each.function.restore(run.theta)
        solutions[each.key] = each.model.as_asked(run)
    is_converged = is_settled and laplace.gain_left < 0.05 * max(misfit, 1)
    is_converged &= all(run.is_measured for run in point.runs)
    optima = [(each.value, each.theta) for each in arrivals]
    if complaints := " ".join(complaints_about(objective, laplace, is_converged, optima)):
        warn(FitWarning(complaints))
    problem.experiments[-1].function(point.theta)  # The checks may have tried other parameters.
    log_likelihood = objective.log_likelihood(point)
    if not problem.is_keyed and isinstance(call.data, Observations) and is_plain(call.data):
        # The same up to rounding, which a comparison of the two should not show.
        log_likelihood = Likelihood(solutions[None], call.data).log_likelihood
    values = [each.value for each in arrivals] or [space.penalty(point.theta) - log_likelihood]
    found = distinct_optima(arrivals, space, point.theta, laplace)
    return FitResult(
        solution=solutions if problem.is_keyed else solutions[None],
        converged=bool(is_converged),
        message=complaints or "The fit converged.",
        undetermined=tuple(space.names[i] if space.is_named else i for i in laplace.undetermined),
        log_likelihood=log_likelihood,
        misfit=misfit,
        solves=problem.solves + sum(each.solves for each in arrivals),
        _mean=point.theta,
        _root=laplace.root,
        starts=len(values),
        starts_at_best=sum(value < min(values) + SAME_VALUE for value in values),
        failed_starts=values.count(math.inf),
        _names=tuple(space.names),
        _fixed=tuple(np.flatnonzero(space.is_fixed).tolist()),
        _at_bounds=tuple(laplace.at_bounds.items()),
        _band_root=laplace.band_root,
        _degrees_of_freedom=laplace.degrees_of_freedom,
        _tolerances=tuple(each.model.tolerance for each in problem.experiments),
        _call=call,
        _is_labelled=space.is_labelled,
        _domain=(space.is_log, space.lower, space.upper),
        _optima=((point.theta, log_likelihood, found[0][2] if found else 1), *found[1:]),
    )
