"""Chooses the order and the step together, so that they are both accurate and stable."""

import math

from .algebra import MOST_ORDER

# At each order, the longest stable step times the slope of N, and the corrector's weight.
_STABLE = [0, 2, 2.4, 1.93, 1.41, 1.04, 0.77, 0.58, 0.44]
_CORRECTOR = [1, 1 / 2, 5 / 12, 3 / 8, 251 / 720, 95 / 288, 0.3156, 0.3042, 0.2949]
_AIM, _MARGIN = 0.35, 0.9  # Shares of the tolerance and of the stable step.
_MOST_UNSETTLED = 0.15  # The share of the error that a further corrector would add to it.
_NEGLIGIBLE = 1e-4  # In tolerances. Below it, a higher order would only amplify rounding.
RUNGS = 4  # Step sizes for each doubling. They recur, and so their moments are computed once.


class OrderControl:
    """Errors are in tolerances, and infinite where they are unknown."""

    def __init__(self, span: float) -> None:
        self._span, self._proposal = span, 0.0
        self.note(1, math.inf, math.inf, 0.0)
        self.restart()

    def restart(self) -> None:
        self.order, self._held, self._is_starting = 1, 0, True
        self.unsettled, self.limited_steps = 0.0, 0
        """The latter counts recent steps that stability alone has kept short."""

    def note(self, order: int, below: float, above: float, contraction: float) -> None:
        """What a trial has shown. ``contraction`` is a further correction over the first."""
        self._tried, self._below, self._above, self._contraction = order, below, above, contraction

    def on_ladder(self, h: float, rungs: int) -> float:
        rung = math.floor(RUNGS * math.log2(h / self._span) + 0.5) if h / self._span else -4000
        return self._span * 2.0 ** ((rung + rungs) / RUNGS)

    def judge(self, h: float, error: float) -> float:
        """The length to try next. It also sets the ``order`` for that."""
        order = self._tried
        if error >= 1:
            self.order, self._held = order - (self._below <= error), order // 2 + 1
            self._is_starting &= order == 1
            rungs = math.ceil(RUNGS * math.log2(error / _AIM) / (order + 1))
            self._proposal = self.on_ladder(h, -min(rungs, (7 if order == 1 else 2) * RUNGS))
            return self._proposal
        rungs = math.floor(RUNGS * self._gain(order, error))
        self._held -= 1
        if rungs < 0:
            rungs, self._held = max(rungs, -RUNGS), self.order // 2 + 1
        elif rungs and (self._is_starting or self._held <= 0):
            self._held = 0 if self._is_starting else 2
        else:
            rungs = 0
        if rungs or h != self._proposal:
            # A step that had to land on a stop says little against the length that was proposed.
            kept = min(self._proposal, 2 * h) if rungs >= 0 else 0.0
            self._proposal = self.on_ladder(h, rungs)
            if kept > h:
                self._proposal = max(self._proposal, self.on_ladder(kept, 0))
        return self._proposal

    def _gain(self, order: int, error: float) -> float:
        """Picks the next order, and says how many doublings of the step that allows."""
        slope = self._contraction / _CORRECTOR[order] + 1e-9
        limit = math.log2(_MOST_UNSETTLED / (self.unsettled + 1e-9)) / 4
        most = 2.0 if order < 4 else 1.0
        if self._is_starting and order < 3:  # The first step is a cautious guess.
            most = 5.0 if order == 1 else 3.0
        most = min(max(limit, 0.0), most)
        best, gain, least, is_limited = order, -math.inf, 0.0, False
        for other in range(order - 1, order + 2):
            size = self._below if other < order else self._above if other > order else error
            if size < math.inf and other <= MOST_ORDER:
                accurate = math.log2(_AIM / (size + 1e-100)) / (other + 1)
                stable = math.log2(_MARGIN * _STABLE[other] / slope)
                found = min(accurate, stable, most)
                # Of the orders that allow the same step, the most accurate is best.
                is_better = size < least or (size == least and other == order)
                if found > gain or (found == gain and is_better):
                    best, gain, least = other, found, size
                    is_limited = min(stable, limit) < min(accurate, 0.75)
        self.limited_steps = max(self.limited_steps + (2 if is_limited else -1), 0)
        gain = min(gain, limit)
        self._is_starting &= gain >= 0.5 or (order == 1 and not is_limited)
        if self._is_starting:
            best = min(order + (_NEGLIGIBLE < error < self._below), MOST_ORDER)
        self.order = best
        return gain
