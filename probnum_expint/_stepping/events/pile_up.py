"""Ends a solve whose resets follow each other ever faster, as for a ball that comes to rest."""

import math

from ..._problem.problem import Problem
from .. import failures
from ..options import DEFAULT_MAX_STEPS
from ..position import Position
from .records import Root

_SOON = 1e-3  # A root that follows a reset within this share of the span signals a pile-up.
# Resets within so many floats come at once, and only so many of them may come in a row.
_AT_ONCE, _MOST_AT_ONCE = 1e4, 20
_RESETS_PER_REVIEW = 200


class PileUp:
    def __init__(self, problem: Problem, is_limited: bool) -> None:
        self._problem, self._is_limited = problem, is_limited
        self._latest = self._reviewed = problem.t0
        self._count = self._at_once = 0

    def review(self, roots: list[Root], arrival: Position) -> None:
        problem, t = self._problem, arrival.t
        gap, self._latest, self._count = t - self._latest, t, self._count + 1
        span = problem.span if problem.span < math.inf else max(t - problem.t0, 1.0)
        self._at_once = self._at_once + 1 if gap < _AT_ONCE * math.ulp(t) else 0
        is_piled = self._at_once > _MOST_AT_ONCE
        is_piled |= gap < _SOON * span and any(root.follows_reset for root in roots)
        if self._count % _RESETS_PER_REVIEW == 0 and self._is_limited:
            gap, self._reviewed = (t - self._reviewed) / _RESETS_PER_REVIEW, t
            is_piled |= gap * DEFAULT_MAX_STEPS < min(problem.tmax - t, span)
        if is_piled:
            assert arrival.step is not None
            start = t - arrival.step.end.step
            raise failures.events_pile_up(start, roots[0].event.name, self._count, gap)
