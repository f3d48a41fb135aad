"""The search from one start: rounds of Gauss-Newton steps, each around fresh solves."""

import math
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, norm
from ..._solution.solution import SolverError
from ..data.readings import Unusable
from ..sensitivities.forward_model import FAILURES
from .diagnosis import misses_pattern
from .objective import Objective, Point
from .plateaus import escape
from .problem import FitProblem
from .trust_region import Outcome, Search

_MOST_ROUNDS, _STEPS_ON_A_REPLAY, _MOST_STEPS, _MOST_ESCAPES = 30, 8, 1000, 20
_SHORTEST_HORIZON = 1 / 64  # This is a share of the data's span.
_FINER_ATOL = 1e-30, 1e-150
_TEMPERED_DAMPING = 1.0
# The solver's error in units of the residuals. For a small system, accuracy costs little.
_NEGLIGIBLE_IN_ALL, _ACCURATE_ENOUGH = 0.01, 0.5
_LEAST_RESIDUALS = 1e-2  # This is in units of the noise.


def search(problem: FitProblem, is_tempered: bool) -> tuple[Objective, bool]:
    """The objective around the estimate, and whether the search came to rest there."""
    found = _search_from(_first_objective(problem, is_tempered))
    if not is_tempered and misses_pattern(found[0]):
        with suppress(*FAILURES):
            other = _search_from(Objective(problem, _tempered(problem), False))
            return min(found, other, key=lambda each: each[0].start.value)
    return found


def _search_from(objective: Objective) -> tuple[Objective, bool]:
    problem, steps = objective.problem, Search(objective.start.theta)
    is_replayed = not all(each.model.is_small for each in problem.experiments)
    for _ in range(_MOST_ROUNDS):
        outcome = _descended(steps, objective, _STEPS_ON_A_REPLAY if is_replayed else _MOST_STEPS)
        theta = outcome.point.theta if outcome.polished is None else outcome.polished
        following = _measured(objective, theta)
        if following is None:
            break
        has_moved = not _is_near(objective, outcome)
        is_settled = outcome.has_ended and not (has_moved and is_replayed)
        if None in objective.errors and not _is_negligible(following):
            is_settled = False
        if (is_settled or not is_replayed) and outcome.polished is not None:
            following.start.slopes = outcome.point.slopes
        objective = following
        if outcome.has_ended and (tighter := _more_accurate(objective)) is not None:
            objective = tighter
        elif is_settled or not (outcome.has_ended or is_replayed):
            return objective, is_settled
    if None in objective.errors:
        objective = Objective(problem, objective.start.theta, True)
    return objective, False


def _descended(steps: Search, objective: Objective, most_steps: int) -> Outcome:
    outcome = steps.minimize(objective, objective.start, most_steps)
    for _ in range(_MOST_ESCAPES):
        better: Point | None = escape(objective, *outcome[:2]) if outcome.has_ended else None
        if better is None:
            break
        objective.adopt(better)
        outcome = steps.minimize(objective, better, most_steps)
    return outcome


def _is_near(objective: Objective, outcome: Outcome) -> bool:
    """Whether fresh solves at the outcome would change nothing."""
    old, new = objective.start, outcome.point
    noises = [np.log(a.noise / b.noise) for a, b in zip(old.residuals, new.residuals)]
    if np.abs(np.concatenate(noises)).max() > 0.1:
        return False
    is_same = (np.abs(new.theta - old.theta) <= 1e-6 * np.abs(new.theta)).all()
    distance = norm(objective.change(old, new))
    return bool(is_same or distance < math.sqrt(len(objective.free)) * _residuals(objective, new))


def _residuals(objective: Objective, point: Point) -> float:
    """Their size in units of the noise, up to one, so that a larger noise costs no accuracy."""
    return min(max(math.sqrt(objective.misfit(point)), _LEAST_RESIDUALS), 1.0)


def _measured(objective: Objective, theta: Array) -> Objective | None:
    """Fresh solves at ``theta``, or as near to it as they succeed."""
    start = objective.start.theta
    for share in (0.0, 0.5, 0.75, 0.9):
        with suppress(*FAILURES):
            return Objective(objective.problem, theta + share * (start - theta), True)
    return None


def _excesses(objective: Objective) -> list[float]:
    """The solver's error in each experiment, over what is aimed for."""
    problem, unit, found = objective.problem, _residuals(objective, objective.start), []
    for each, error, run in zip(problem.experiments, objective.errors, objective.start.runs):
        aim = _NEGLIGIBLE_IN_ALL / problem.count**0.5 if each.model.is_small else _ACCURATE_ENOUGH
        is_known = error is not None and run.is_measured
        found.append(error.size / (unit * aim) if error and is_known else math.inf)
    return found


def _is_negligible(objective: Objective) -> bool:
    return max(_excesses(objective)) < 1


def _more_accurate(objective: Objective) -> Objective | None:
    """Tighter solves, if they are needed and allowed."""
    models = [each.model for each in objective.problem.experiments]
    before = [model.tolerance for model in models]
    for model, excess in zip(models, _excesses(objective)):
        if excess > 1:
            model.tighten(model.tolerance * max(0.2 / excess, 1e-3))
    if before != [model.tolerance for model in models]:
        with suppress(*FAILURES):
            return Objective(objective.problem, objective.start.theta, True)
    for model, tolerance in zip(models, before):
        model.tolerance = tolerance
    return None


def _first_objective(problem: FitProblem, is_tempered: bool) -> Objective:
    failure = None
    if not is_tempered:
        try:
            return objective_at_start(problem, False)
        except SolverError as error:
            failure = error
    try:
        return Objective(problem, _tempered(problem), False)
    except SolverError as error:
        failure = failure or error
    except FloatingPointError as error:
        raise ValueError(
            f"{error} Start theta0 elsewhere, set bounds, or pass starts=20."
        ) from None
    message = (
        f"The solve fails at theta0={problem.space.values(problem.start)} or on the way from it, "
        "and the data before the failure do not lead to better parameters. Start elsewhere, set "
        f"bounds, or pass starts=20. {failure}"
    )
    raise SolverError(message, failure.t, failure.partial_solution)


def objective_at_start(problem: FitProblem, must_measure: bool) -> Objective:
    """A prediction far below ``atol`` may come out negative, where the data need it positive."""
    try:
        return Objective(problem, problem.start, must_measure)
    except Unusable:
        for share in _FINER_ATOL:
            for each in problem.experiments:
                each.model.atol_share = share
            with suppress(*FAILURES):
                return Objective(problem, problem.start, must_measure)
        raise


def _tempered(problem: FitProblem) -> Array:
    """Fits the early data first, and doubles their horizon in stages."""
    shares = []
    for each in problem.experiments:
        elapsed = each.readings.times[np.unique(each.readings.rows)] - each.model.span[0]
        shares.append(elapsed / (elapsed[-1] or 1.0))
    ordered, theta = np.sort(np.concatenate(shares)), problem.start
    share = max(_SHORTEST_HORIZON, ordered[min(len(theta), len(ordered) - 1)])
    while share < 1.5:
        for _ in range(2):
            objective = Objective(problem, theta, False, share)
            outcome = Search(theta).minimize(objective, objective.start, 5, _TEMPERED_DAMPING)
            theta = outcome.point.theta
            if _is_near(objective, outcome):
                break
        share *= 2
    return theta
