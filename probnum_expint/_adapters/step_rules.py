"""Step-size control and the schedule of re-linearization."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from probnum.diffeq import stepsize

from .._numerics import checks
from .._numerics.arrays import EPS, Array, largest, norm

_RUNGS_PER_DOUBLING = 4
_CATCH_UP_ERROR = 0.25
_FINEST_RELATIVE_TOLERANCE = 20 * EPS
_SMALLEST_RELEVANT_SHARE = 1e-6


class RosenbrockSteps(stepsize.StepRule):
    """Takes the steps of another rule, and has the prior's rate follow the Jacobian.

    Parameters
    ----------
    steprule
        The rule that chooses step sizes, constant or adaptive.
    every
        The rate is refreshed after this many accepted steps, and after a callback's jump.
        A rejected step keeps its rate.
    """

    def __init__(self, steprule: stepsize.StepRule, every: int = 1) -> None:
        if not isinstance(steprule, stepsize.StepRule) or isinstance(steprule, RosenbrockSteps):
            raise TypeError(
                f"steprule is a {type(steprule).__name__}. "
                "Pass a rule such as probnum's ConstantSteps or AdaptiveSteps."
            )
        self.steprule = steprule
        self.every = checks.whole_number(every, "every", 1)
        super().__init__(steprule.firststep)

    def should_relinearize(self, accepted_steps: int) -> bool:
        """Whether the step that follows this many accepted ones gets a fresh Jacobian."""
        return accepted_steps % self.every == 0

    def suggest(
        self, laststep: float, scaled_error: float, localconvrate: int | None = None
    ) -> Any:
        return self.steprule.suggest(laststep, scaled_error, localconvrate)

    def is_accepted(self, scaled_error: float) -> Any:
        return self.steprule.is_accepted(scaled_error)

    def errorest_to_norm(self, errorest: Array, reference_state: Array) -> Any:
        return self.steprule.errorest_to_norm(errorest, reference_state)


class PISteps(stepsize.AdaptiveSteps):
    """Proportional-integral control that knows no unit of time.

    It remembers the last error, so each solve takes its own copy from :meth:`started`.
    """

    def __init__(self, firststep: float | None, atol: Array, rtol: Array) -> None:
        super().__init__(firststep, atol, rtol, (0.2, 5.0), 0.9, minstep=0.0, maxstep=math.inf)
        self._last_error, self._was_rejected = 1.0, False
        self._ladder_top: float | None = None
        self._is_relative = atol == 0
        self._has_relative = bool(np.any(self._is_relative))

    def started(
        self, y0: Array, slope: Array, span: float, forcing: Callable[[], float], uses_ladder: bool
    ) -> "PISteps":
        """A copy for one solve; ``forcing`` gives a typical size of f where y0 gives none.

        On the ladder, step sizes recur, and so their transitions are computed only once.
        """
        rule = copy.copy(self)
        rule._ladder_top = span if uses_ladder else None
        rule.rtol = np.maximum(self.rtol, _FINEST_RELATIVE_TOLERANCE)
        if self._has_relative and not y0.any():
            rule.atol = np.where(self._is_relative, EPS * span * forcing(), self.atol)
        if rule.firststep is None:
            size, speed = (rule.errorest_to_norm(np.abs(x), np.abs(y0)) for x in (y0, slope))
            timescale = max(size, 1.0) / speed if 0 < speed < math.inf else span / 10
            rule.firststep = rule._on_ladder(0.01 * min(max(timescale, 1e-30 * span), span))
        return rule

    def errorest_to_norm(self, errorest: Array, reference_state: Array) -> float:
        tolerance = self.atol + self.rtol * reference_state
        if self._has_relative:  # a component at zero would need to be exact
            size = largest(reference_state)
            floor = np.maximum(_SMALLEST_RELEVANT_SHARE * self.rtol, EPS) * size + 1e-300
            tolerance = np.maximum(tolerance, self._is_relative * floor)
        return norm(errorest / tolerance) / math.sqrt(errorest.size)

    def suggest(
        self, laststep: float, scaled_error: float, localconvrate: int | None = None
    ) -> float:
        assert localconvrate is not None
        smallest, largest_change = self.limitchange
        if not self.is_accepted(scaled_error):
            change, self._was_rejected = scaled_error ** (-1 / localconvrate), True
        else:
            change = (self._last_error**0.4 / scaled_error**0.7) ** (1 / localconvrate)
            # The PI rule alone climbs slowly from errors far below the tolerance.
            larger_error = max(scaled_error, self._last_error)
            change = max(change, (_CATCH_UP_ERROR / larger_error) ** (1 / localconvrate))
            if self._was_rejected:
                largest_change = 1.0
            self._last_error, self._was_rejected = max(scaled_error, 1e-4), False
        change = min(max(self.safetyscale * change, smallest), largest_change)
        return self._on_ladder(laststep * change)

    def _on_ladder(self, step: float) -> float:
        if self._ladder_top is None or not step / self._ladder_top > 0:
            return step
        rung = round(_RUNGS_PER_DOUBLING * math.log2(step / self._ladder_top))
        return self._ladder_top * 2.0 ** (rung / _RUNGS_PER_DOUBLING)
