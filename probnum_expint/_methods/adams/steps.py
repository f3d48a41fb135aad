"""Takes the steps of Adams for one linear part, and tells their errors in tolerances."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._linalg.arrays import Array, norm
from ..._linalg.cache import RecentCache
from ..._problem.failure import StepFailure
from ..._problem.linear.bases import Decomposition
from ..._stepping.protocol import Followed, Run
from .control import OrderControl
from .error_equation import ErrorEquation
from .model import Piece
from .remainder import Remainder
from .trial import AdamsTrial

LIMITED_STEPS_TO_SHIFT = 12
_MOST_KEPT_RATES = 20_000  # For more, fresh memory for their moments costs more than they do.
_FEW_MODES = 250
_CAUTION = 10.0  # The estimates of other methods overstate their local errors by about so much.
# A local error may be this share of the largest y so far, unless y suddenly outgrows that.
_LOOSEST, _SUDDEN, _MOST_TIGHTENING = 1e-2, 10.0, 1e7
_LINEAR, _UNSTABLE = 1e-7, 10.0  # Errors in tolerances.
_MOST_CANCELLATION, _MOST_CONTRACTION = 0.6, 2.0


class Steps:
    """The norm of the modes costs no transform, so the user's norm only gauges it at times."""

    def __init__(
        self,
        control: OrderControl,
        scaled: Callable[[Array, Array], float | None],
        steps_per_norm: int,
        order: int,
    ) -> None:
        self.control, self._scaled = control, scaled
        self.growing: Decomposition | None = None
        """The modes of L, if they are complex and may grow although the state is real."""
        self._steps_per_norm, self._norm_due = steps_per_norm, 0
        self.per_norm = self._gauged_at = self._largest = 0.0
        self.places_seen = 3
        self.shift_due = 0
        """L is not shifted for so many more steps."""
        self._equation = ErrorEquation(order)
        self.sweeps: Any = None
        self.latest: Any = None

    def use(self, remainder: Remainder, sweeps: Any, is_frugal: bool) -> None:
        """A frugal solve keeps neither its steps nor their moments."""
        self.remainder, self.sweeps = remainder, sweeps
        is_large = len(sweeps.local) > _FEW_MODES and self._steps_per_norm > 0
        self._is_compact = is_large and not is_frugal
        is_small = len(remainder.model.spectrum[1]) <= _MOST_KEPT_RATES
        self._cache: RecentCache[Array] | None = (
            RecentCache() if is_small and not is_frugal else None
        )
        self._moments: Array | None = None
        self._moments_of = 0.0

    def attempt(self, start: Piece, t: float, h: float, order: int) -> AdamsTrial:
        if h != self._moments_of:
            self._recall_moments(h)
        lags, values, _ = start.past
        order = min(order, len(lags))
        self.sweeps.predict(self._moments, h, lags, values, order, start.value)
        self.latest = trial = AdamsTrial(self.remainder, self.sweeps, start, t, h, order)
        trial.limited_steps, trial.is_compact = self.control.limited_steps, self._is_compact
        trial.places_seen = self.places_seen
        return trial

    def _recall_moments(self, h: float) -> None:
        if self._cache is not None:
            self._moments, self._moments_of = self._cache.get(h, partial(self.sweeps.moments, h)), h

    def _gauge(self, trial: AdamsTrial) -> float:
        near = self.remainder.latest_state
        error = self._in_tolerances(trial.error(), trial.value if near is None else near)
        # A state that lies below the tolerances as a whole may be about to grow.
        self._largest = max(self._largest, norm(trial.start.value))
        if trial.norm < _SUDDEN * self._largest:
            relative = trial.size / self._largest / _LOOSEST
            error = max(error, min(relative, _MOST_TIGHTENING * error))
        self._norm_due, self._gauged_at = self._steps_per_norm if error < 1 else 0, trial.norm
        if 0 < trial.size < math.inf:
            self.per_norm = error / trial.size
        return error

    def _in_tolerances(self, error: Array, value: Array) -> float:
        return _CAUTION * (self._scaled(error, value) or 0.0)

    def local_error(self, trial: AdamsTrial) -> float:
        self._norm_due -= 1
        error = self.per_norm * trial.size
        # The tolerances depend on y.
        is_like = self._gauged_at / 2 <= trial.norm <= 2 * self._gauged_at
        if self._norm_due < 0 or not (0 < error < 1 and is_like and trial.start.share):
            error = self._gauge(trial)
        if not error < 1:
            self.control.note(trial.order, math.inf, math.inf, 0.0)
            return error
        trial.rounding = self.remainder.rounding * trial.norm
        trial.complete()
        # Where the estimate is exactly zero, the defect at the middle may still show an input.
        if not trial.size and trial.local_size and trial.places_seen > 2:
            local = np.abs(self.remainder.model.states(self.sweeps.local))
            self.per_norm = self._in_tolerances(local, trial.value) / trial.local_size
        scale, trial.is_linear = self.per_norm, error < _LINEAR
        below = scale * trial.below if trial.below < math.inf else math.inf
        above = scale * trial.above if trial.above < math.inf else math.inf
        contraction = max(trial.contraction, trial.cancellation / _MOST_CANCELLATION)
        self.control.note(trial.order, below, above, contraction)
        # No estimate can be trusted if the corrector diverges, or if N cancels L and so freezes y.
        is_unstable = trial.cancellation > _MOST_CANCELLATION or contraction > _MOST_CONTRACTION
        return max(error, 0.5 * scale * trial.local_size, _UNSTABLE if is_unstable else 0.0)

    def accept(self, trial: AdamsTrial) -> None:
        if self.growing is not None:
            for vector in (trial.modes, *self.sweeps.errors):
                self.growing.keep_real(vector[None], trial.t, trial.h)

    def follow(self, trial: AdamsTrial, twin: Piece) -> Followed:
        followed = self._equation.follow(trial, twin)
        self.control.unsettled = self._equation.unsettled
        return followed

    def run(self, run: Run, start: Piece, twin: Piece) -> float | None:
        """If the latest trial turns out not to be ordinary, it gives the error of that."""
        t, h, until, most_steps, longest, least_error, taken = run
        for _ in range(most_steps):
            end = t + h
            # The schedule would change a step that nears a stop, or that t cannot hold.
            if h > longest or until - end < h / 4 or abs(end - t - h) > 1e-12 * h:
                break
            if self.control.limited_steps >= LIMITED_STEPS_TO_SHIFT and self.shift_due <= 1:
                break
            try:
                trial = self.attempt(start, end, h, self.control.order)
                error = self.local_error(trial)
            except StepFailure:  # The loop will meet it too, and knows what to do.
                break
            if not least_error <= error < 1:
                return error
            h = self.control.judge(h, max(error, 1e-100))
            self.accept(trial)
            followed, step = self.follow(trial, twin), trial.step()
            taken.append((end, h, step, followed))
            self.shift_due -= 1
            start.past = None
            t, start, twin = end, step.end, followed.step.end
        return None
