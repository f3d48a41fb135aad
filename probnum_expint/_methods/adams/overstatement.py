"""Finds a linear part that is far stiffer than f in some component.

N then cancels L there, and the component hardly moves. The norms of a step show that only if the
other components do not hide it.
"""

import math
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._problem.failure import StepFailure
from ..._problem.linear.part import LinearPart
from ..._problem.problem import Problem
from ..._stepping.protocol import Candidate, Quiet, Verdict

_FAR_STIFFER = 100
_STEPS_UNCHECKED = 24


class Overstatement:
    def __init__(self, linear: LinearPart, problem: Problem) -> None:
        self._linear, self._problem, self._due = linear, problem, 0
        self._rng = np.random.default_rng(0)

    def quiet(self, steps: int) -> Quiet:
        return Quiet(self._due)

    def watch(self, candidate: Candidate) -> Verdict | None:
        trial = candidate.trial
        if candidate.position.restarts is not None:
            self._due = min(self._due, candidate.steps + 2)
        is_due = candidate.steps >= self._due or trial.t == self._problem.tmax
        if not (is_due and candidate.error < 1 and trial.h * self._linear.magnitude > 1):
            return None
        self._due = candidate.steps + _STEPS_UNCHECKED + candidate.steps // 8
        with suppress(StepFailure):
            return Verdict("too stiff") if self._holds(trial.t, trial.value, trial.h) else None
        return None

    def _holds(self, t: float, y: Array, h: float) -> bool:
        """It must do so in two random directions, since a product may vanish by chance."""
        field, holds = self._problem.field, np.ones(len(y), bool)
        y, at_y = field.last_at(t, y)
        size = math.sqrt(field.precision) * (np.abs(y) + 1e-3 * (largest(y) or 1.0))
        for _ in range(2):
            direction = size * self._rng.uniform(0.2, 1, len(y))
            by_linear, change = (
                self._linear.apply(direction),
                field.evaluate(t, y + direction) - at_y,
            )
            by_field = np.abs(change + by_linear if field.is_split else change)
            holds &= np.abs(by_linear) > _FAR_STIFFER * by_field + direction / h
            if not holds.any():
                return False
        return True
