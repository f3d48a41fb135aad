"""The profile likelihood of one parameter."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..._linalg.arrays import Array
from ..._solver.warnings import warn
from .diagnosis import FitWarning
from .objective import Objective, Point
from .problem import FitProblem
from .search import objective_at_start
from .trust_region import Search

# These limit the points on each side, and the steps for each point.
_MOST_POINTS, _MOST_STEPS = 30, 50
# Both are in the root of the deviance, which counts standard errors.
_STRIDE, _ACCURACY = 0.5, 0.005
_FARTHEST = 1e6  # This multiplies the estimate, or its standard error.


@dataclass(frozen=True, eq=False)
class Profile:
    """The best log likelihood, with the priors, at each of some values of one parameter."""

    name: str
    values: Array
    log_likelihood: Array
    level: float
    interval: tuple[float, float]
    """A side that the data leave open ends at the parameter's bound, or at infinity."""

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<Profile of {self.name}: {100 * self.level:g}% interval from {low:.5g} to {high:.5g}>"
        )


def profile_of(
    problem: FitProblem, index: int, deviation: float, level: float, freedom: float
) -> Profile:
    """``freedom`` counts the degrees of freedom of an estimated noise."""
    space, name = problem.space, problem.space.names[index]
    if space.is_fixed[index]:
        raise ValueError(f"{name!r} is fixed, so it has no profile. Fit without fixed=True.")
    limit = float(scipy.special.ndtri((1 + level) / 2))
    if freedom < math.inf:  # This is exact for a linear model with one noise level.
        ratio = scipy.special.stdtrit(freedom, (1 + level) / 2) ** 2 / freedom
        limit = math.sqrt(problem.count * math.log1p(ratio))
    with np.errstate(all="ignore"):
        objective = objective_at_start(problem, True)
        objective.free.remove(index)
        best, points = objective.start, [objective.start]
        low, high = (_side(objective, index, sign * deviation, limit, points) for sign in (-1, 1))
        # The model is left as the fit left it.
        problem.experiments[-1].function.restore(best.theta)
    points.sort(key=lambda point: point.theta[index])
    drops = np.array([point.value - best.value for point in points])
    if drops.min() < -0.05:
        better = space.values(points[int(drops.argmin())].theta)
        message = f"The profile of {name} found a better fit, by {-drops.min():.3g} in the log "
        warn(FitWarning(f"{message}likelihood. Fit again from {better}."))
    top = objective.log_likelihood(best) - space.penalty(best.theta)
    values = np.array([point.theta[index] for point in points])
    return Profile(name, values, top - drops, level, (low, high))


def _side(
    objective: Objective, index: int, deviation: float, limit: float, points: list[Point]
) -> float:
    """Walks outwards until the root of the deviance passes the limit, and then closes in on it."""
    space, best = objective.space, objective.start
    estimate, sign = float(best.theta[index]), math.copysign(1, deviation)
    unit = np.eye(len(best.theta))[index]
    bound = float((space.upper if sign > 0 else space.lower)[index])
    room = abs(float(space.room(best.theta)[int(sign > 0)][index]))
    stride = _STRIDE * abs(deviation) / float(space.units(best.theta)[index])
    if space.is_log[index]:
        # An estimate that has run off towards zero says nothing about the parameter's size.
        to_start = max(sign * math.log(space.start[index] / estimate), 0)
        stride, farthest = min(stride, 0.5), math.log(_FARTHEST) + to_start
    else:
        stride = min(stride, 0.5 * abs(estimate) or stride)
        farthest = _FARTHEST * max(abs(estimate), stride)

    def value_at(distance: float) -> float:
        return float(space.moved(best.theta, sign * distance * unit)[index])

    inside, height, latest, trend = 0.0, 0.0, best, np.zeros(len(unit))
    outside, above = math.inf, math.inf
    for _ in range(_MOST_POINTS):
        if outside == math.inf and inside >= min(room, farthest):
            break
        distance = min(inside + stride, room)
        if outside < math.inf:
            share = (limit - height) / (above - height) if above < math.inf else 0.5
            distance = inside + (outside - inside) * min(max(share, 0.05), 0.95)
        point = _refitted(objective, latest, trend * (distance - inside), index, value_at(distance))
        found = math.inf if point is None else math.sqrt(2 * max(point.value - best.value, 0))
        points += [point] if point else []
        if abs(found - limit) < _ACCURACY:
            return value_at(distance)
        if point is None or found > limit:
            outside, above = distance, found
        else:
            moves = np.where(
                space.is_log, np.log(point.theta / latest.theta), point.theta - latest.theta
            )
            trend = moves / (distance - inside)
            stride = (distance - inside) * min(_STRIDE / max(found - height, 1e-9), 3.0)
            inside, height, latest = distance, found, point
        if outside - inside < 1e-4 * inside:
            break
    if outside < math.inf:
        return value_at((inside + outside) / 2)
    return 0.0 if space.is_log[index] and bound < 1e-100 else bound


def _refitted(
    objective: Objective, near: Point, step: Array, index: int, value: float
) -> Point | None:
    """From the better of the last point and its continuation."""
    guesses = [objective.space.moved(near.theta, step), near.theta.copy()][: 1 + bool(step.any())]
    for guess in guesses:
        guess[index] = value
    found = [point for guess in guesses if (point := objective.at(guess, near)) is not None]
    if not found:
        return None
    point = min(found, key=lambda each: each.value)
    return Search(point.theta).minimize(objective, point, _MOST_STEPS).point
