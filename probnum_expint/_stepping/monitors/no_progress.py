"""Ends a solve whose pace would never bring it to the end, and names the likely cause."""

import math

from ..._linalg.arrays import TINY
from .. import failures
from ..control.controllers import relative_tolerance
from ..options import DEFAULT_MAX_STEPS, Options
from ..protocol import Candidate, Quiet, Stepper, Verdict

_STEPS_PER_REVIEW = 400
# So many reviews in a row must find a pace that does not grow.
_IDLE_REVIEWS, _BUSY_REVIEWS = 3, 40
_IDLE = 3.0  # A step that accuracy limits moves y much further than so many tolerances.
_MANY_REJECTIONS = 0.15  # More rejections per step than this count as chattering.
_STEPS_WHILE_CHATTERING, _HOPELESS = 3e4, 30 * DEFAULT_MAX_STEPS


class NoProgress:
    """A short transient may need any number of tiny steps, but y then moves on."""

    def __init__(self, stepper: Stepper, options: Options) -> None:
        self._problem = problem = stepper.problem
        self._control, self._advice, self._max_step = (
            stepper.control,
            stepper.advice,
            options.max_step,
        )
        self._t, self._y, self._rejections = problem.t0, problem.y0, 0
        self._pace, self._idle_reviews, self._slow_reviews = 0.0, 0, 0
        self._due_at = _STEPS_PER_REVIEW

    def quiet(self, steps: int) -> Quiet:
        return Quiet(self._due_at)

    def watch(self, candidate: Candidate) -> Verdict | None:
        self._rejections += candidate.error >= 1
        if candidate.steps < self._due_at:
            return None
        t, y, problem = candidate.position.t, candidate.position.value, self._problem
        pace = max(t - self._t, TINY) / _STEPS_PER_REVIEW
        motion = self._control.scaled(abs(y - self._y), y) or 0.0
        is_chattering = self._rejections > _MANY_REJECTIONS * _STEPS_PER_REVIEW
        self._t, self._y, self._rejections = t, y, 0
        self._due_at += _STEPS_PER_REVIEW
        steps_left = (problem.tmax - t) / pace
        if pace > 2 * self._pace or pace > self._max_step / 2 or steps_left == math.inf:
            self._pace, self._idle_reviews, self._slow_reviews = pace, 0, 0
        is_idle = motion < _IDLE * _STEPS_PER_REVIEW
        too_many = _STEPS_WHILE_CHATTERING if is_chattering else DEFAULT_MAX_STEPS
        self._idle_reviews = self._idle_reviews + 1 if is_idle and steps_left > too_many else 0
        self._slow_reviews = self._slow_reviews + 1 if steps_left > _HOPELESS else 0
        if self._idle_reviews < _IDLE_REVIEWS and self._slow_reviews < _BUSY_REVIEWS:
            return None
        cause = self._cause(is_idle, is_chattering)
        return Verdict("stalled", failures.no_progress(t, pace, steps_left, cause))

    def _cause(self, is_idle: bool, is_chattering: bool) -> str:
        precision = self._problem.field.precision
        if 100 * precision > relative_tolerance(self._control, self._problem.y0):
            return failures.ROUNDED.format(precision)
        if not is_idle:
            return failures.OSCILLATING
        own = self._advice
        causes = own.idle, failures.ROUGH * (is_chattering or not own.idle), own.underflow
        return " ".join(cause for cause in causes if cause)
