"""Gives up the exponential of a Jacobian that is so stiff that rounding hides its slow modes."""

import numpy as np

from ..._linalg.arrays import EPS, Array, largest
from ..failures import StartOver
from .protocol import Candidate

_MOST_STEPS_UNCHECKED = 32
_LARGEST_ROUNDING = 2.0  # of h J


class TooStiff(StartOver):
    """Factorizations keep slow modes far better, so collocation is to take the solve."""


class ExtremeStiffness:
    def __init__(self, units: Array) -> None:
        self._units = units
        self._due_at, self._longest = 0, 0.0

    def error(self, candidate: Candidate) -> float:
        h, start = candidate.trial.h, candidate.position.departure
        if start and candidate.error < 1 and (h > self._longest or candidate.steps >= self._due_at):
            self._due_at, self._longest = candidate.steps + _MOST_STEPS_UNCHECKED, 4 * h
            rate = start.jacobian_as_rate()
            if isinstance(rate, np.ndarray):
                stiffness = h * largest(rate * self._units / self._units[:, None])
                if EPS * stiffness > _LARGEST_ROUNDING:
                    raise TooStiff
        return 0.0
