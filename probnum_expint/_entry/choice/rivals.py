"""Tries other methods on a solve that takes long, at a small share of what it has cost."""

from dataclasses import replace

from ..._linalg.arrays import Array
from .collocation import Collocation
from .method import Method

# Seconds, by the filter's own model. With a linear part, a stiff remainder may be at fault.
_FIRST_REVIEW, _FIRST_WITH_A_LINEAR_PART = 0.07, 0.035
_IMPLICIT_STEPS, _EXPLICIT_STEPS = 10, 60  # of a try; a limit of stability takes long to show
_BURST = 3  # times shorter than the mean step
_VERY_MANY = 100  # times the steps so far
_WORTHWHILE_GAIN = 2.0
_MOST_STABLE_ORDER = 2


class Rivals:
    """``winner`` is to start over. A lower order is a rival where stability limits the step."""

    def __init__(self, given: Method, collocation: Collocation | None, is_automatic: bool) -> None:
        self._given, self._collocation = given, collocation
        self._may_lower = is_automatic and given.scheme.prior.order > _MOST_STABLE_ORDER
        self._next_review = (
            _FIRST_REVIEW if given.scheme.is_rosenbrock else _FIRST_WITH_A_LINEAR_PART
        )
        self.winner = given

    def __call__(self, t: float, y: Array, h: float, steps: int, seconds: float) -> bool:
        spent, steps_left = steps * seconds, (self._given.problem.tmax - t) / h
        if spent < self._next_review or steps_left < steps:
            return False
        self._next_review = 2 * spent
        # A short burst of small steps says little about the rest of the span.
        h = max(h, min(_BURST * h, (t - self._given.problem.t0) / steps))
        problem = self._given.problem  # a rival must take the whole span, not just its rest
        share_left = 1 - (t - problem.t0) / problem.span
        best, speed = self._given, _WORTHWHILE_GAIN * h / seconds / share_left
        other = self._collocation
        if other is not None and spent > other.seconds_to_examine:
            own = other.seconds_per_step
            # A try needs some steps to recover from the errors of an unstable solve.
            budget = spent * (4 if steps_left > _VERY_MANY * steps else 0.5)
            if own is not None and budget > _IMPLICIT_STEPS * own:
                count = min(int(budget / own), _IMPLICIT_STEPS * (1 + steps // 100))
                found = other.method.mean_step_from(t, y, h, count) / own
                best, speed = (other.method, found) if found > speed else (best, speed)
        if self._may_lower and steps > 4 * _EXPLICIT_STEPS:
            scheme = self._given.scheme
            scheme = replace(scheme, prior=replace(scheme.prior, order=_MOST_STABLE_ORDER))
            lower = replace(self._given, scheme=scheme)
            if 1.3 * lower.mean_step_from(t, y, h, _EXPLICIT_STEPS) / seconds > speed:
                best = lower
        self.winner = best
        return best is not self._given
