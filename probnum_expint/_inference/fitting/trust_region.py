"""Gauss-Newton steps within bounds and a trust region, in units of each parameter's own scale.

SciPy's ``least_squares`` cannot take the term of the noise in the likelihood, and fixes the scales
at the start.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, norm
from .objective import Objective, Point, Quadratic

NEGLIGIBLE_GAIN = 1e-4  # This is a gain in the log likelihood, where the residuals match the noise.
_LARGEST_RADIUS, _SMALLEST_RADIUS = 8.0, 1e-10
# A step goes only this share of the way to a far bound, where a parameter may silence others.
_TOWARDS_A_BOUND = 0.9
_SLOW_STEPS, _SHORT = 5, 3e-3
# If slopes cost solves, a short step needs no check below so many times the negligible gain.
_DEAR = 100


class Outcome(NamedTuple):
    point: Point
    quadratic: Quadratic  # It is taken at the point, or a negligible step before it.
    has_ended: bool  # This is false if the search was cut short.
    # This is the point after a last step that was too short to need a trial.
    polished: Array | None = None


class Model:
    """The quadratic at a point, in scaled steps."""

    def __init__(
        self, objective: Objective, point: Point, quadratic: Quadratic, scales: Array
    ) -> None:
        self._free = np.zeros(len(scales), bool)
        self._free[objective.free] = True
        self._gradient = quadratic.gradient * scales
        self._root = np.asarray(np.linalg.qr(quadratic.rows * scales, mode="r"))
        lengths = np.linalg.norm(self._root, axis=0)
        self._free &= (lengths > 0) | (self._gradient != 0)
        near = math.sqrt(objective.misfit(point))
        self._low, self._high = (
            room * np.where(lengths * abs(room) > near, _TOWARDS_A_BOUND, 1)
            for room in np.array(objective.space.room(point.theta)) / scales
        )
        self.pull = 0.0

    def gain(self, step: Array) -> float:
        return -float(self._gradient @ step) - norm(self._root @ step) ** 2 / 2

    def step(self, radius: float, extra_gradient: Array | float = 0.0) -> Array:
        """Parameters are held at the bounds in the order in which they reach them."""
        gradient, step = self._gradient + extra_gradient, np.zeros(len(self._free))
        is_pressed = ((self._low == 0) & (gradient > 0)) | ((self._high == 0) & (gradient < 0))
        free = self._free & ~is_pressed
        while free.any():
            held = np.where(free, 0.0, step)
            part = self._root[:, free]
            slope = gradient[free] + part.T @ (self._root @ held)
            left = math.sqrt(max(radius**2 - norm(held) ** 2, 0.01 * radius**2))
            target = held.copy()
            target[free] = _within_radius(part, slope, left, self.pull)
            clipped = target.clip(self._low, self._high)
            if (clipped == target).all():
                return target
            shares = np.where(clipped != target, (clipped - step) / (target - step), np.inf)
            first = int(shares.argmin())
            step = step + shares[first] * (target - step)
            step[first], free[first] = clipped[first], False
        return step


def _within_radius(root: Array, gradient: Array, radius: float, pull: float) -> Array:
    _, values, directions = np.linalg.svd(root, full_matrices=False)
    slopes, squares = directions @ gradient, values**2
    # Below this, slopes and curvatures are errors of the differences.
    damping = max(pull, 1e-20 * squares[0], 1e-100)
    for _ in range(30):  # Newton's method on one over the length, which is nearly linear
        step = slopes / (squares + damping)
        length = norm(step)
        if length < 1.05 * radius:
            break
        damping += (length / radius - 1) / float((step / length) ** 2 @ (1 / (squares + damping)))
    return -directions.T @ step


class Search:
    """Keeps the radius, and the sizes that the parameters have had."""

    def __init__(self, theta: Array) -> None:
        self._largest, self.radius = np.abs(theta), 1.0

    def scales(self, objective: Objective, point: Point, quadratic: Quadratic) -> Array:
        """A parameter's size or, near zero, a change that would explain part of the residuals."""
        size, self._largest = np.abs(point.theta), np.maximum(self._largest, np.abs(point.theta))
        lengths = np.linalg.norm(quadratic.rows, axis=0)
        telling = np.where(lengths > 0, norm(point.whitened) / lengths, 1.0)
        least = np.where(self._largest > 0, np.minimum(0.1 * telling, 3 * self._largest), telling)
        found = np.where(objective.space.is_log, 1.0, np.maximum(size, least))
        return np.where(found > 0, found, 1.0)

    def minimize(
        self, objective: Objective, point: Point, most_steps: int, pull: float = 0.0
    ) -> Outcome:
        """``pull`` is the least damping, which holds what the data hardly tell."""
        self.radius = max(self.radius, 0.1)
        quadratic = objective.quadratic(point)
        if (better := objective.with_best_noise(point)) is not point:
            point, quadratic = better, objective.quadratic(better)
        values = [point.value]
        is_dear = not all(each.model.is_small for each in objective.problem.experiments)
        for _ in range(most_steps):
            scales = self.scales(objective, point, quadratic)
            model = Model(objective, point, quadratic, scales)
            model.pull = pull
            least = NEGLIGIBLE_GAIN * objective.misfit(point)
            step = model.step(max(self.radius, 1.0))
            is_last = not model.gain(step) > least
            if model.gain(step) <= least * (_DEAR if is_dear else 1) and norm(step) < _SHORT:
                polished = objective.space.moved(point.theta, step * scales)
                return Outcome(point, quadratic, True, polished)
            following = self._advanced(objective, point, quadratic, model, scales, least, is_last)
            if following is None:
                return Outcome(point, quadratic, True)
            point = following
            objective.adopt(point)
            values.append(point.value)
            is_slow = (
                len(values) > _SLOW_STEPS and values[-1 - _SLOW_STEPS] - values[-1] < 20 * least
            )
            if is_last or is_slow:
                return Outcome(point, quadratic, True)
            quadratic = objective.quadratic(point)
        return Outcome(point, quadratic, False)

    def _advanced(
        self,
        objective: Objective,
        point: Point,
        quadratic: Quadratic,
        model: Model,
        scales: Array,
        least: float,
        is_last: bool,
    ) -> Point | None:
        def tried(step: Array) -> tuple[Point | None, float]:
            found = objective.at(objective.space.moved(point.theta, step * scales), point)
            return found, -math.inf if found is None else (point.value - found.value) / gain

        has_shrunk = False
        while self.radius > _SMALLEST_RADIUS:
            step = model.step(self.radius)
            gain, length = model.gain(step), norm(step)
            if not gain > 0.01 * least:
                break
            trial, ratio = tried(step)
            if trial is not None and ratio < 0.5 and not is_last:
                # In a curved valley, the trial shows how far the residuals bend away.
                slopes = quadratic.of_predictions * scales
                bend = objective.change(point, trial) - slopes @ step
                bent = model.step(self.radius, slopes.T @ bend)
                if norm(bent - step) < 0.5 * length:
                    trial, ratio = max((trial, ratio), tried(bent), key=lambda pair: pair[1])
            if ratio < 0.25:
                has_shrunk = True
                self.radius = min(self.radius, length) * (0.5 if ratio > -1 else 0.25)
            elif ratio > 0.7 and length > 0.5 * self.radius:
                self.radius = min(self.radius * (1.4 if has_shrunk else 2), _LARGEST_RADIUS)
            if ratio > 1e-3:
                return trial
            if is_last:
                break
        return None
