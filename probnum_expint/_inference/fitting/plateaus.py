"""Ways off a plateau, where a parameter is so small or so large that it has nearly no effect."""

import math
from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import Array
from .objective import Objective, Point, Quadratic
from .trust_region import NEGLIGIBLE_GAIN

_WEAK = 1.0  # A parameter is weak if doubling it changes less than this, in units of the residuals.
_OPEN = 10.0  # A parameter is open if its standard error is so many times its size.
_DECADES = 8


def escape(objective: Objective, point: Point, quadratic: Quadratic) -> Point | None:
    """A better point that small relative steps would not find, if there is one."""
    misfit, theta = objective.misfit(point), point.theta
    least = NEGLIGIBLE_GAIN * misfit
    for index, step, gain in _newton_steps(objective, point, quadratic):
        moved = theta.copy()
        moved[index] += step
        trial = objective.at(objective.space.clip(moved), point)
        if trial is not None and point.value - trial.value > max(0.3 * gain, least):
            return trial
    scaled = (quadratic.rows * np.abs(theta) / objective.space.units(theta))[:, objective.free]
    rows = np.concatenate([scaled / math.sqrt(misfit or 1), 1e-3 * np.eye(scaled.shape[1])])
    is_open = np.zeros(len(theta), bool)
    is_open[objective.free] = np.linalg.norm(np.linalg.pinv(rows), axis=1) > _OPEN
    is_open &= theta != 0
    for factor in (0.1, 10.0) * bool(is_open.any()):
        best = latest = point
        for _ in range(_DECADES if factor < 1 else _DECADES // 2):
            moved = objective.space.clip(np.where(is_open, factor * latest.theta, latest.theta))
            trial = None if (moved == latest.theta).all() else objective.at(moved, point)
            if trial is None or trial.value > best.value + 2 * misfit:
                break
            best, latest = min(best, trial, key=lambda each: each.value), trial
        if best.value < point.value - 10 * least:
            return best
    return None


def _newton_steps(
    objective: Objective, point: Point, quadratic: Quadratic
) -> Iterator[tuple[int, float, float]]:
    """For each weak parameter alone, on the linear scale: steps and what they should gain."""
    space, theta, misfit = objective.space, point.theta, objective.misfit(point)
    gradient: Array = quadratic.gradient / space.units(theta)
    squares = (quadratic.rows**2).sum(axis=0) / space.units(theta) ** 2
    steps = space.clip(theta - gradient / squares) - theta
    weak = [i for i in objective.free if 0 < squares[i] * theta[i] ** 2 < _WEAK**2 * misfit]
    for index in sorted(weak, key=lambda index: abs(steps[index] / theta[index])):
        step = float(steps[index])
        while abs(step) > abs(theta[index]):
            gain = -step * (gradient[index] + step * squares[index] / 2)
            if not gain > 3 * NEGLIGIBLE_GAIN * misfit:
                break
            yield index, step, gain
            step /= 30
