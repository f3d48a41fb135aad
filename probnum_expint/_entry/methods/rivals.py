"""Tries other methods on a solve that takes long, at a small share of what it has cost."""

from dataclasses import replace

from ..._linalg.arrays import Array
from .collocation import Collocation
from .method import Method

_FIRST_REVIEW = 0.025  # seconds, by the filter's own model
_IMPLICIT_STEPS, _EXPLICIT_STEPS = 10, 60  # of a try; a limit of stability takes long to show
_WORTHWHILE_GAIN = 2.0
_MOST_STABLE_ORDER = 2


class Rivals:
    """``winner`` is to start over. A lower order is a rival where stability limits the step."""

    def __init__(self, given: Method, collocation: Collocation | None, is_automatic: bool) -> None:
        self._given, self._collocation = given, collocation
        self._may_lower = is_automatic and given.scheme.prior.order > _MOST_STABLE_ORDER
        self._next_review = _FIRST_REVIEW
        self.winner = given

    def __call__(self, t: float, y: Array, h: float, steps: int, seconds: float) -> bool:
        spent = steps * seconds
        if spent < self._next_review or self._given.problem.tmax - t < steps * h:
            return False
        self._next_review = 2 * spent
        best, speed = self._given, _WORTHWHILE_GAIN * h / seconds
        other = self._collocation
        if other is not None and spent > other.seconds_to_examine:
            own = other.seconds_per_step
            if own is not None and spent > 2 * _IMPLICIT_STEPS * own:
                found = other.method.mean_step_from(t, y, h, _IMPLICIT_STEPS) / own
                best, speed = (other.method, found) if found > speed else (best, speed)
        if self._may_lower and steps > 4 * _EXPLICIT_STEPS:
            scheme = self._given.scheme
            scheme = replace(scheme, prior=replace(scheme.prior, order=_MOST_STABLE_ORDER))
            lower = replace(self._given, scheme=scheme)
            if 1.3 * lower.mean_step_from(t, y, h, _EXPLICIT_STEPS) / seconds > speed:
                best = lower
        self.winner = best
        return best is not self._given
