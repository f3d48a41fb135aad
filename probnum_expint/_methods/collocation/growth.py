"""Checks for growth that an implicit step damps, so that nothing is seen to accelerate."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._linalg.arrays import Array, norm
from ..._problem.constraints import Constraints
from ..._stepping.checks.unstable_growth import UnstableGrowth
from ..._stepping.protocol import Candidate, Stepper

_LONGEST_STEP = 1.5  # This bounds the step times the growth rate.
_LONGEST_UNASKED = 0.15  # The growth is examined again after this share of the span.
_TELLING_GAIN = 0.01  # Growth is likely if the resolvent lengthens a direction by this share.


class DampedGrowth(UnstableGrowth):
    def __init__(self, stepper: Stepper, constraints: Constraints | None) -> None:
        super().__init__(stepper, _LONGEST_STEP)
        self._constraints, self._asked_at = constraints, stepper.problem.t0

    def _is_overdue(self, t: float) -> bool:
        """The kept Jacobian knows nothing of tiny components, so f is probed now and then."""
        return t - self._asked_at > _LONGEST_UNASKED * self._problem.span

    def _suspects(
        self, candidate: Candidate, masks: list[Array], motion: Array, was_binding: bool
    ) -> Iterator[tuple[Array, Array | None]]:
        """The resolvent removes the stiff modes, and shows whether the rest is likely to grow."""
        trial, is_due = candidate.trial, was_binding
        if self._is_overdue(trial.t):
            self._asked_at, is_due = trial.t, True
        least = max(trial.h / self._problem.span, _TELLING_GAIN)
        for mask in (mask for mask in masks if mask.any()):
            direction, is_likely = mask * motion, is_due and mask is masks[0]
            for _ in range(3):
                before, direction = direction / self._units, mask * trial.damped(direction)
                after = direction / self._units
                gain = np.vdot(after, after - before).real
                is_likely |= bool(gain > least * np.square(norm(after)))
            yield mask, direction if is_likely else None

    def _rates_near(self, t: float, y: Array, h: float) -> Callable[[Array], Array]:
        return (self._constraints.rates_near if self._constraints else super()._rates_near)(t, y, h)
