"""Notices that f feels the spacing of floats in t, as it may near a Unix time."""

import math
from contextlib import suppress

from ..._linalg.arrays import Array
from ..._problem.failure import StepFailure
from ..._states.mean import value_of
from .. import failures
from ..options import Options
from ..protocol import Candidate, Stepper, Verdict

_FAR_FROM_ZERO = 16  # A start more than this many spans from zero counts as far.
_FIRST_TRIALS, _TRIALS_PER_SAMPLE, _SAMPLES = 8, 16, 12
_FLOATS = 16  # Two calls of f lie so many floats apart, since f may round t further.
_MANY_TRIALS, _REVIEWS = 10_000, 3  # The reviews must agree in a row, since a transient may pass.
_NOTICEABLE = 0.01  # It is noticeable if y moves by so many tolerances from one float to the next.
_NOISY = 0.1  # Noise above this share of the error estimates counts as harmful.


class RoundedTime:
    """Stops a solve whose error estimate is the noise of that rounding, and would be for long."""

    def __init__(self, stepper: Stepper, options: Options) -> None:
        self._stepper, self._problem = stepper, stepper.problem
        self._may_stop = stepper.control.has_tolerances and options.max_steps is None
        self._trials = self._bad_reviews = 0
        self._t, self._steps = stepper.problem.t0, 0
        self._noise = self._errors = 0.0
        self.is_felt = False
        """Whether f was seen to change within a few floats of t."""

    @property
    def is_needed(self) -> bool:
        span = self._problem.span
        return abs(self._problem.t0) > _FAR_FROM_ZERO * (span if span < math.inf else 1.0)

    def watch(self, candidate: Candidate) -> Verdict | None:
        self._trials += 1
        is_due = self._trials % _TRIALS_PER_SAMPLE == 0
        with suppress(StepFailure):
            if is_due or self._trials < _FIRST_TRIALS or candidate.trial.t == self._problem.tmax:
                self.is_felt = self.is_felt or self._changes_with_time(candidate)
            if is_due and self.is_felt and self._may_stop:
                self._sample(candidate)
        if self._trials % (_SAMPLES * _TRIALS_PER_SAMPLE):
            return None
        return self._review(candidate.position.t, candidate.steps)

    def _review(self, t: float, steps: int) -> Verdict | None:
        gained, left = max(t - self._t, math.ulp(t)), self._problem.tmax - t
        pace = gained / max(steps - self._steps, 1)
        is_slow = _MANY_TRIALS < left / gained * _SAMPLES * _TRIALS_PER_SAMPLE < math.inf
        is_bad = is_slow and self._noise > _NOISY * self._errors
        self._bad_reviews = self._bad_reviews + 1 if is_bad else 0
        self._t, self._steps, self._noise, self._errors = t, steps, 0.0, 0.0
        if self._bad_reviews < _REVIEWS:
            return None
        cause = failures.rounded_time(t)
        return Verdict("failed", failures.no_progress(t, pace, left / pace, cause))

    def _changes_with_time(self, candidate: Candidate) -> bool:
        field, trial = self._problem.field, candidate.trial
        t, y = trial.t - trial.h / 2, candidate.position.value
        later = t + min(_FLOATS * math.ulp(t), trial.h / 4)
        return not field.count_unchanged([later], y, field.evaluate(t, y))

    def _sample(self, candidate: Candidate) -> None:
        """Two steps that end a float apart have the same error, but not the same noise."""
        stepper, position, trial = self._stepper, candidate.position, candidate.trial
        spacing = math.ulp(trial.t)

        def size(error: Array) -> float:
            return stepper.control.scaled(abs(error), position.value) or 0.0

        self._errors += min(candidate.local_error, 1.0)
        if size(spacing * value_of(position.state, 1)) > _NOTICEABLE and trial.h > 2.5 * spacing:
            ends = trial.t - spacing, trial.t - 2 * spacing
            first, second = (stepper.attempt(position, t, t - position.t).error() for t in ends)
            self._noise += min(size(first - second), 1.0)
