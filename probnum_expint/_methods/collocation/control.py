"""The controller of collocation, for which each change of the step costs a factorization."""

import math
from collections.abc import Callable

import numpy as np

from ..._problem.problem import Problem
from ..._stepping.control.controllers import AdaptiveControl, Tolerances

_SAFETY, _SMALLEST_CHANGE, _LARGEST_CHANGE = 0.85, 0.2, 6.0
_WORTHWHILE_CHANGE, _RECOVERY = 1.25, 1.5
_BOLDER_START = 10.0  # The first step of a DAE may be so much bolder.
_FINER_IF_ONE_SIGNED = 1e-11
# Sparse factors cost as much as several steps, so the step is held over a wider range of proposals.
_LEAST_HELD, _MOST_HELD, _COST_OF_CHANGE = 0.88, 1.8, 1.5
_MOST_EVEN_STEPS = 1000


class PredictiveControl(AdaptiveControl):
    """Gustafsson's rule (1994), which expects a growing error to go on growing."""

    def __init__(
        self, problem: Problem, given: Tolerances, error_order: int, is_dear: Callable[[], bool]
    ) -> None:
        """``is_dear`` tells whether the factors are general sparse ones."""
        field = problem.field
        is_resolved = field.one_signed & (given.rtol > 0)
        atol = np.where(is_resolved, _FINER_IF_ONE_SIGNED * given.atol, given.atol)
        boldness = _BOLDER_START if field.singular_mass else 1.0
        super().__init__(problem, given._replace(atol=atol), boldness)
        self._power, self._is_dear = 1 / error_order, is_dear
        self._last_step, self._last_error, self._largest = 0.0, 1.0, _LARGEST_CHANGE
        self._lost_steps = 0.0

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        assert error is not None
        change = _SAFETY * error**-self._power
        if error >= 1:
            self._largest = 1.0
            return False, h * max(change, _SMALLEST_CHANGE)
        if self._last_step:
            trend = h / self._last_step * (self._last_error / error) ** self._power
            change *= min(max(trend, 0.5), 1.0)
        change = min(change, self._largest)
        # The error does not tell where Newton's method fails, so growth resumes slowly.
        self._largest = min(self._largest * _RECOVERY, _LARGEST_CHANGE)
        self._last_step, self._last_error = h, max(error, 1e-2)
        proposal = h if 0.95 < change < _WORTHWHILE_CHANGE else h * change
        return True, self._held(h, proposal, room) if self._is_dear() else proposal

    def _held(self, h: float, proposal: float, room: float) -> float:
        """A small gain is taken only once waiting has cost as much as the change would.

        A new size divides the room evenly, so that the last step needs no factors of its own.
        """
        self._lost_steps += max(1 - h / proposal, 0.0)
        if _LEAST_HELD * h <= proposal < _MOST_HELD * h and self._lost_steps < _COST_OF_CHANGE:
            return h
        self._lost_steps = 0.0
        wanted = _SAFETY * proposal if proposal < h else proposal
        return room / math.ceil(room / wanted) if 0 < room < _MOST_EVEN_STEPS * wanted else wanted
