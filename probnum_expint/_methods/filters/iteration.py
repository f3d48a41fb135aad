"""Decides which steps evaluate f a second time.

That widens the stable range of a step up to tenfold, and gains little where accuracy limits it.
The rate at which the two corrections contract tells the two cases apart.
"""

from .protocols import FilterTrial
from .scheme import Scheme

_MOST_STEPS_UNPROBED = 12
# The first is the rate that is worthwhile at order 1. Each further order multiplies it by the
# second.
_WORTHWHILE_RATE, _PER_ORDER = 0.15, 0.4
# On a large grid most of a step goes into memory, so a smaller gain in accuracy already pays.
_LARGE, _SHARE_IF_LARGE = 30_000, 0.2


class Iteration:
    def __init__(self, scheme: Scheme) -> None:
        self._count = 1 if scheme.linearization == "EK1" else scheme.iterations
        if self._count is None and scheme.is_rosenbrock:
            self._count = 2  # This is cheap beside a Jacobian, and steadies tiny components.
        self._worthwhile = _WORTHWHILE_RATE * _PER_ORDER ** (scheme.prior.order - 1)
        if scheme.prior.size >= _LARGE and scheme.prior.order > 2:
            self._worthwhile *= _SHARE_IF_LARGE
        self._skips_left, self._longest_skipped = 0, 0.0
        self._position: object = None

    def apply(self, trial: FilterTrial) -> float | None:
        """Evaluates f again if that is worthwhile, and then returns the rate of contraction."""
        if self._count is not None:
            return trial.iterate() if self._count == 2 else None
        if self._skips_left and trial.h <= self._longest_skipped:
            self._skips_left -= 1
            return None
        rate = trial.iterate()
        self._skips_left = _MOST_STEPS_UNPROBED if rate < self._worthwhile else 0
        self._longest_skipped = trial.h * min(2 * self._worthwhile / max(rate, 1e-9), 10)
        return rate

    def note_trial(self, position: object) -> None:
        """A second trial from one position follows a rejection, so it must not skip iterating."""
        if position is self._position:
            self._skips_left = 0
        self._position = position
