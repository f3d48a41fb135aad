"""Rounds of least squares, each on the steps and the covariance of a fresh solve."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from probnum.problems import InitialValueProblem

from ..._guards import checks
from ..._linalg.arrays import Array, all_finite, norm
from ..._solution.solution import SolverError
from ..._solver.progress import Counter
from ..data.observations import Observations, design_of
from .objective import FAILURES, Objective
from .parameters import ParameterSpace
from .result import FitResult, laplace_approximation
from .solver import ForwardModel

_MOST_ROUNDS, _TRIALS_PER_ROUND = 40, 10
_SHORTEST_HORIZON = 1 / 64  # of the data's span
# Damping towards the start of a round, per relative change, holds what the data do not.
_DAMPING, _TEMPERED_DAMPING = 0.01, 1.0
_SHORT_IN_DEVIATIONS, _SHORT_IN_SIZES = 0.3, 0.02
_ACCURATE_ENOUGH = 3.0  # times the noise


def fit(
    model: Callable[[Array], InitialValueProblem],
    theta0: ArrayLike,
    data: Observations,
    bounds: Sequence[ArrayLike] | Array | scipy.optimize.Bounds | None = None,
    *,
    tempering: bool = False,
    progress: bool = False,
    **solver_options: object,
) -> FitResult:
    """Estimate parameters from data, with the solver's error counted as part of the noise.

    Parameters
    ----------
    model
        Maps a 1-D array of parameters to an ``InitialValueProblem``. They may enter f, its linear
        part or y0, but not the span. No derivatives are needed.
    theta0
        The starting values. Their sizes also set the scale of each parameter.
    data
        The :class:`Observations`.
    bounds
        ``(lower, upper)`` as for ``scipy.optimize.least_squares``, or a ``Bounds``.
    tempering
        Whether to start with the later data blurred, and sharpen them in stages. This avoids the
        local optima of oscillating solutions. It is also tried if the solve fails at ``theta0``.
    progress
        Whether to show a count of the solves, which needs tqdm.
    solver_options
        Keywords of ``probsolve_ivp``. The defaults are ``method="expint"`` and, also with fixed
        steps, ``calibration="global"``. Unless ``atol`` or ``rtol`` is given, adaptive steps are
        tightened until their error is within three times the noise.

    Warns
    -----
    FitWarning
        If the fit did not converge, leaves parameters undetermined, does not explain the data, or
        rests on steps that are far too coarse for them.
    """
    if not callable(model):
        raise TypeError(f"model is {model!r}. Pass a function from parameters to a problem.")
    space, is_tempered = ParameterSpace(theta0, bounds), checks.flag(tempering, "tempering")
    with Counter(checks.flag(progress, "progress"), "solves") as count:
        solver = ForwardModel(model, solver_options, count)
        ivp = solver.problem(space.start)
        size, span = len(checks.initial_value(ivp.y0)), checks.time_span(ivp.t0, ivp.tmax)
        if not design_of(data, size, True, *span).count:
            raise ValueError("All values of data are missing. Pass at least one number.")
        objective = _first_objective(solver, space, data, span[0], is_tempered)
        is_settled = False
        for _ in range(_MOST_ROUNDS):
            theta, is_settled = _minimize(objective, space, _DAMPING)
            following = (_more_accurate if is_settled else _backtracked)(objective, theta)
            if following is None:
                break
            objective, is_settled = following, False
        is_usable = is_settled and all_finite(objective.residuals(theta))
        return laplace_approximation(
            objective, space, theta if is_usable else objective.theta, is_settled
        )


def _first_objective(
    solver: ForwardModel, space: ParameterSpace, data: Observations, t0: float, is_tempered: bool
) -> Objective:
    failure = None
    if not is_tempered:
        try:
            return Objective(solver, space.start, data)
        except SolverError as error:
            failure = error
    theta, times = space.start, np.unique(data.t[~np.isnan(data.values).all(axis=1)])
    span = times[-1] - t0
    horizon = max(_SHORTEST_HORIZON * span, times[min(len(theta), len(times) - 1)] - t0)
    try:
        while 0 < horizon < 1.5 * span:
            for _ in range(2):
                try:
                    objective = Objective(solver, theta, data, (t0, horizon))
                except SolverError as error:  # the data before the failure can still lead away
                    objective = Objective(
                        solver, theta, data, (t0, horizon), 0.9 * error.t + 0.1 * t0
                    )
                theta, is_settled = _minimize(objective, space, _TEMPERED_DAMPING)
                if is_settled:
                    break
            horizon *= 2
        return Objective(solver, theta, data)
    except SolverError as error:
        failure = failure or error
    message = (
        f"The solve fails at theta0={space.start} or on the way from it, and the data before the "
        f"failure do not lead to better parameters. Start elsewhere, or set bounds. {failure}"
    )
    raise SolverError(message, failure.t, failure.partial_solution)


class _Converged(Exception):
    """Ends the search with its last short step, which spares the solves that would confirm it."""


def _minimize(objective: Objective, space: ParameterSpace, damping: float) -> tuple[Array, bool]:
    """Also tells whether the optimum lies so near that a fresh solve would change nothing."""
    start, scales = objective.theta, space.scales(objective.theta)
    lower, upper = (1 + (bound - start) / scales for bound in (space.lower, space.upper))

    def parameters(x: Array) -> Array:
        return space.clip(start + scales * (x - 1))

    def residuals(x: Array) -> Array:
        return np.append(objective.residuals(parameters(x)), damping * (x - 1))

    def jacobian(x: Array) -> Array:
        slopes = objective.jacobian(parameters(x), space, is_central=False)
        slopes = np.concatenate([slopes * scales, damping * np.eye(len(x))])
        step = -np.linalg.lstsq(slopes, residuals(x), rcond=None)[0]
        is_short = norm(slopes @ step) < _SHORT_IN_DEVIATIONS and norm(step) < _SHORT_IN_SIZES
        if is_short and (lower <= x + step).all() and (x + step <= upper).all():
            raise _Converged(x + step, slopes)
        return slopes

    ftol = max(1e-3 / max(norm(objective.residuals(start)) ** 2, 1.0), 1e-8)
    options = dict(ftol=ftol, xtol=1e-10, gtol=1e-8, max_nfev=_TRIALS_PER_ROUND)
    try:
        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                residuals, np.ones(len(start)), jacobian, (lower, upper), **options
            )
        x, slopes, has_ended = found.x, found.jac, found.status > 0 or (found.x == 1).all()
    except _Converged as converged:
        (x, slopes), has_ended = converged.args, True
    is_near = norm(slopes @ (x - 1)) < math.sqrt(len(start)) or norm(x - 1) < 1e-3
    return parameters(x), bool(is_near and has_ended)


def _backtracked(objective: Objective, theta: Array) -> Objective | None:
    """A fresh solve at ``theta``, or as near to it as one succeeds."""
    for share in 0.5 ** np.arange(5):
        try:
            return objective.at(objective.theta + share * (theta - objective.theta))
        except FAILURES:
            continue
    return None


def _more_accurate(objective: Objective, theta: Array) -> Objective | None:
    """A tighter solve at ``theta``, if one is needed and allowed."""
    if objective.error_in_noises > _ACCURATE_ENOUGH and objective.solver.may_tighten:
        with suppress(*FAILURES), objective.solver.tightened(1 / objective.error_in_noises):
            return objective.at(theta)
    return None
