"""Finite differences in each parameter, with steps that are sized by their effect.

A step in proportion to the parameter would vanish at a start of zero, or drown in rounding near it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, largest

Changes = Callable[[list[Array]], list[Array | None]]
"""For each of some nearby parameters, it gives the change of an array, or None if it fails."""

_MOST_TRIES = 5
_WIDE = 1e-2  # A step of this relative size shows whether a parameter has any effect at all.


class Rule(NamedTuple):
    step: float  # It is relative to the parameter.
    least_change: float  # A smaller relative change is mostly error.
    is_central: bool = False
    skips_jumps: bool = False  # If true, a central difference takes the side without a jump.
    most_change: float = math.inf  # A larger relative change is no longer linear.


def forward_rule(precision: float) -> Rule:
    """Returns the rule of forward differences for a function with this rounding error."""
    return Rule(1e-7, 1e-10) if precision < 1e-14 else Rule(1e-3, 1e-4)


class Differences:
    """Remembers the steps that had to grow, and the parameters that had no effect."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._lower, self._upper = lower, upper
        self._grown: dict[int, float] = {}
        self._idle: set[int] = set()

    def slopes(
        self, changes: Changes, theta: Array, indices: list[int], sizes: Array, rule: Rule
    ) -> dict[int, Array]:
        """Returns the slopes that are not zero. ``sizes`` are typical of the array's entries."""
        idle = [index for index in indices if index in self._idle]
        if idle:  # One call shows whether these parameters still have no effect.
            point = theta.copy()
            for index in idle:
                step = _WIDE * max(abs(theta[index]), 1) * (1 + (0.618 * index) % 1)
                point[index] = self._sides(theta, index, step)[0][index]
            (change,) = changes([point])
            if change is None or change.any():
                self._idle.difference_update(idle)
        least: list[float] = (rule.step * np.abs(theta)).tolist()
        steps = {
            index: max(least[index], self._grown.get(index, 0.0)) or rule.step
            for index in indices
            if index not in self._idle
        }
        found: dict[int, Array] = {}
        for _ in range(_MOST_TRIES):
            for index, slope in self._tried(changes, theta, steps, rule).items():
                step, wide = steps.pop(index), _WIDE * max(abs(theta[index]), 1)
                if slope is None:
                    steps[index] = step / 100
                    continue
                if effect := step * largest(slope / sizes):
                    found[index] = slope
                    self._grown[index] = step if step > least[index] else 0.0
                    if effect < rule.least_change:
                        steps[index] = step * min(10 * rule.least_change / effect, 1e8)
                    elif effect > 3e3 * rule.least_change and step > least[index]:
                        steps[index] = max(step * 100 * rule.least_change / effect, least[index])
                    elif effect > rule.most_change:  # A time may be counted from far away.
                        steps[index] = least[index] = step * 0.1 * rule.most_change / effect
                elif step < wide and index not in found:
                    steps[index] = wide
                elif index not in found:
                    self._idle.add(index)
            if not steps:
                break
        return found

    def _sides(self, theta: Array, index: int, step: float) -> list[Array]:
        """Returns the points on either side that the bounds allow, the farther one first."""
        x = float(theta[index])
        ends = [min(x + step, self._upper[index]), max(x - step, self._lower[index])]
        if x < 0:
            ends.reverse()  # The first step leads away from zero.
        first, second = (abs(end - x) for end in ends)
        if first < 0.5 * second:
            ends.reverse()
        points = [theta.copy() for _ in range(1 + (min(first, second) > 0.1 * max(first, second)))]
        for point, end in zip(points, ends):
            point[index] = end
        return points

    def _tried(
        self, changes: Changes, theta: Array, steps: dict[int, float], rule: Rule
    ) -> dict[int, Array | None]:
        sides = {index: self._sides(theta, index, step) for index, step in steps.items()}
        secants: dict[int, list[Array]] = {index: [] for index in steps}
        for side in (0, 1):
            wanted = {
                index: points[side]
                for index, points in sides.items()
                if side < len(points) and (rule.is_central or not secants[index])
            }
            found = changes(list(wanted.values())) if wanted else []
            for (index, point), change in zip(wanted.items(), found):
                if change is not None:
                    secants[index].append(change / ((point[index] - theta[index]) or np.inf))
        return {index: _combined(each, rule) for index, each in secants.items()}


def _combined(secants: list[Array], rule: Rule) -> Array | None:
    if len(secants) < 2:
        return secants[0] if secants else None
    first, second = secants
    mean = (first + second) / 2
    if not rule.skips_jumps:
        return mean
    smaller = np.where(np.abs(first) < np.abs(second), first, second)
    return np.where(np.abs(first - second) > np.abs(mean), smaller, mean)
