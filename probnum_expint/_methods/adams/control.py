"""Chooses the order and the step together, so that they are both accurate and stable."""

import math
from typing import NamedTuple

from ..._problem.problem import Problem
from ..._stepping.control.controllers import AdaptiveControl, Tolerances
from .algebra import MOST_ORDER

# At each order, the longest stable step times the slope of N, and the corrector's weight.
_STABLE = [0, 2, 2.4, 1.93, 1.41, 1.04, 0.77, 0.58, 0.44]
_CORRECTOR = [1, 1 / 2, 5 / 12, 3 / 8, 251 / 720, 95 / 288, 0.3156, 0.3042, 0.2949]
_AIM, _MARGIN = 0.35, 0.9  # Shares of the tolerance and of the stable step.
_MOST_UNSETTLED = 0.15  # The share of the error that a further corrector would add to it.
_NEGLIGIBLE = 1e-4  # In tolerances. Below it, a higher order would only amplify rounding.
RUNGS = 4  # Step sizes for each doubling. They recur, and so their moments are computed once.


class Estimates(NamedTuple):
    """What a trial has shown. Errors are in tolerances, and infinite where they are unknown."""

    order: int
    below: float = math.inf
    above: float = math.inf
    contraction: float = 0.0
    """The size of a further correction over that of the first."""


class AdamsControl(AdaptiveControl):
    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        super().__init__(problem, tolerances)
        self.first_step = tolerances.first_step or self._on_ladder(self.first_step, 0)
        self.latest, self._proposal = Estimates(1), 0.0
        self.restart()

    def restart(self) -> None:
        self.order, self._held, self._is_starting = 1, 0, True
        self.unsettled, self.limited_steps = 0.0, 0
        """The latter counts recent steps that stability alone has kept short."""

    def _on_ladder(self, h: float, rungs: int) -> float:
        rung = math.floor(RUNGS * math.log2(h / self._span) + 0.5) if h / self._span else -4000
        return self._span * 2.0 ** ((rung + rungs) / RUNGS)

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        assert error is not None
        order, below, above, contraction = self.latest
        if error >= 1:
            self.order, self._held = order - (below <= error), order // 2 + 1
            self._is_starting &= order == 1
            rungs = math.ceil(RUNGS * math.log2(error / _AIM) / (order + 1))
            self._proposal = self._on_ladder(h, -min(rungs, (7 if order == 1 else 2) * RUNGS))
            return False, self._proposal
        # Gains are counted in doublings of the step.
        slope = contraction / _CORRECTOR[order] + 1e-9
        limit = math.log2(_MOST_UNSETTLED / (self.unsettled + 1e-9)) / 4
        best, merit, is_limited, most = order, (-math.inf, 0.0), False, 2 if order < 4 else 1
        for other, size in ((order, error), (order - 1, below), (order + 1, above)):
            if size < math.inf and other <= MOST_ORDER:
                accurate = math.log2(_AIM / (size + 1e-100)) / (other + 1)
                stable = math.log2(_MARGIN * _STABLE[other] / slope)
                # Of the orders that allow the same step, the most accurate is best.
                if (found := (min(accurate, stable, max(limit, 0), most), -size)) > merit:
                    best, merit, is_limited = other, found, min(stable, limit) < min(accurate, 0.75)
        self.limited_steps = max(self.limited_steps + (2 if is_limited else -1), 0)
        gain = min(merit[0], limit)
        self._is_starting &= gain >= 0.5 or (order == 1 and not is_limited)
        if self._is_starting:
            self.order = min(order + (_NEGLIGIBLE < error < below), MOST_ORDER)
        else:
            self.order = best
        self._held -= 1
        rungs = math.floor(RUNGS * gain)
        if rungs < 0:
            rungs, self._held = max(rungs, -RUNGS), self.order // 2 + 1
        elif rungs and (self._is_starting or self._held <= 0):
            self._held = 0 if self._is_starting else 2
        else:
            rungs = 0
        # A step that had to land on a stop says little against the length that was proposed.
        kept = min(self._proposal, 2 * h) if rungs >= 0 else 0.0
        self._proposal = max(self._on_ladder(h, rungs), self._on_ladder(kept, 0) if kept > h else 0)
        return True, self._proposal
