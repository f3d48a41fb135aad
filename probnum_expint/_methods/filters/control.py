"""The controller of the filters."""

import math

from ..._problem.problem import Problem
from ..._stepping.control.controllers import AdaptiveControl, Tolerances
from .scheme import Scheme

_RUNGS_PER_DOUBLING = 4
_SAFETY, _SMALLEST_CHANGE, _LARGEST_CHANGE = 0.9, 0.2, 5.0
_CATCH_UP_ERROR = 0.25


class PIControl(AdaptiveControl):
    """A proportional-integral controller that does not depend on the unit of time.

    With a constant rate, steps are rounded to a ladder of sizes, so their transitions recur.
    """

    def __init__(self, problem: Problem, tolerances: Tolerances, scheme: Scheme) -> None:
        super().__init__(problem, tolerances)
        self._power, self._has_ladder = 1 / (scheme.prior.order + 1), not scheme.is_rosenbrock
        # A longer step multiplies the noise in the highest derivative by the ratio to the power q.
        is_noisy = scheme.is_split_rosenbrock and scheme.prior.order > 4
        self._largest_change = 2.0 if is_noisy else _LARGEST_CHANGE
        self._last_error, self._was_rejected = 1.0, False
        self.first_step = tolerances.first_step or self._on_ladder(self.first_step)

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        assert error is not None
        is_accepted, largest_change = error < 1, self._largest_change
        if not is_accepted:
            change, self._was_rejected = error**-self._power, True
        else:
            change = (self._last_error**0.4 / error**0.7) ** self._power
            # The PI rule alone climbs slowly from errors far below the tolerance.
            change = max(change, (_CATCH_UP_ERROR / max(error, self._last_error)) ** self._power)
            if self._was_rejected:
                largest_change = 1.0
            self._last_error, self._was_rejected = max(error, 1e-4), False
        change = min(max(_SAFETY * change, _SMALLEST_CHANGE), largest_change)
        return is_accepted, self._on_ladder(h * change)

    def _on_ladder(self, step: float) -> float:
        if not (self._has_ladder and step / self._span > 0):
            return step
        rung = round(_RUNGS_PER_DOUBLING * math.log2(step / self._span))
        return self._span * 2.0 ** (rung / _RUNGS_PER_DOUBLING)
