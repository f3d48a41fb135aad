"""Looks at f inside long steps, for inputs that would otherwise be stepped over.

A step sees f only at its end. Where L is solved exactly, the residual is zero and the steps grow
fivefold, past any pulse. Probes vary t and hold y, so on an autonomous problem each costs one
call of f and a comparison. Only if they differ are the likeliest examined, by trial steps.
"""

import math

import numpy as np

from ..._linalg.arrays import TINY, Array
from ..._methods.filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states import Trial, value_of
from ..control.controllers import StepControl
from ..position import Position
from .protocol import Candidate, Rejection

WIDEST_GAP = 0.0198  # of the span
_JITTER = 0.06  # of a gap, lest every probe meet a periodic input in one phase
_GOLDEN = (math.sqrt(5) - 1) / 2
_SURVEY = np.random.default_rng(0).uniform(size=8).tolist()  # shares of the span
# Once f is known to depend on time, gaps also stay below a share of the time since t0 and a
# multiple of the mean step, as far as so many probes in one step allow.
_SHARE_OF_ELAPSED, _MEAN_STEPS, _MOST_EXTRA_PROBES = 0.1, 2.0, 16
_SURPRISE = 3.0  # times the error at the step's end, which a shorter step should stay below
_NEGLIGIBLE = 1e-9  # tolerances
_MOST_COLUMNS = 4096


class SkippedInput:
    def __init__(self, problem: Problem, scheme: Scheme, control: StepControl) -> None:
        self._problem, self._scheme, self._control = problem, scheme, control
        self._is_forced: bool | None = None
        self._rejected_times: list[float] = []  # no later step may pass them unseen
        self._phase = 0.0

    def error(self, candidate: Candidate) -> float:
        trial = candidate.trial
        if candidate.error >= 1:
            self._rejected_times.append(trial.t)
        elif (t := self._skipped(candidate.position, trial, candidate.steps)) is not None:
            self._rejected_times.append(t)
            raise Rejection(t)
        return 0.0

    def _skipped(self, position: Position, trial: Trial, steps: int) -> float | None:
        """A time within an otherwise acceptable step at which f does something unexpected."""
        field = self._problem.field
        times = self._probe_times(position.t, trial, steps)
        if not times:
            return None
        y, at_end = field.last_at(trial.t, trial.value)
        error = self._error(trial)
        is_unchanged = field.count_unchanged(times, y, at_end) == len(times)
        self._is_forced = self._is_forced or not is_unchanged
        if is_unchanged and not self._has_clock(at_end):
            return None
        start = value_of(position.gaussian) if is_unchanged else y
        allowed = min(max(_SURPRISE * error, _NEGLIGIBLE), 1)
        for t in self._suspects(position.t, trial, times, start, y):
            try:
                if self._error(position.attempt(self._scheme, t, t - position.t)) >= allowed:
                    return t
            except StepFailure:
                return t
        return None

    def _has_clock(self, value: Array) -> bool:
        """A pulse may also hide behind a component that stands for time."""
        return bool(value[value == self._problem.first_value].any())

    def _error(self, trial: Trial) -> float:
        return self._control.scaled(trial.error(), trial.value) or 0.0

    def _probe_times(self, start: float, trial: Trial, steps: int) -> list[float]:
        problem, h = self._problem, trial.h
        if self._is_forced is None:
            self._is_forced = self._survey(h)
        gap = WIDEST_GAP * problem.span / (1 + _JITTER)
        if self._is_forced:
            elapsed = trial.t - problem.t0
            fine = elapsed * min(_SHARE_OF_ELAPSED, _MEAN_STEPS / (steps + 1))
            gap = min(gap, max(fine, h / _MOST_EXTRA_PROBES))
        if h <= gap and not self._rejected_times:
            return []
        self._rejected_times = [t for t in self._rejected_times if t > start]
        times, count = list(self._rejected_times), math.ceil(h / gap)
        for index in range(1, count):
            self._phase = (self._phase + _GOLDEN) % 1
            times.append(start + h * (index + _JITTER * (self._phase - 0.5)) / count)
        margin = 16 * math.ulp(trial.t)
        return sorted(t for t in set(times) if start + margin < t < trial.t - margin)

    def _survey(self, first_step: float) -> bool:
        """Whether f depends on time throughout, as with a periodic input."""
        problem = self._problem
        span = problem.span if problem.span < math.inf else 1000 * first_step
        times = [problem.t0 + share * span for share in _SURVEY]
        return problem.field.count_unchanged(times, problem.y0, problem.first_value) < len(times)

    def _suspects(
        self, t_start: float, trial: Trial, times: list[float], start: Array, end: Array
    ) -> list[float]:
        """The probes that stray most from a line and from a smooth curve, while y moves evenly."""
        shares = np.array([1e-6, *((t - t_start) / trial.h for t in times), 1.0])
        rows = []
        for t, share in zip([t_start + 1e-6 * trial.h, *times, trial.t], shares):
            y = end if start is end else start + share * (end - start)
            try:
                rows.append(_folded(self._problem.field.evaluate(t, y)))
            except StepFailure:
                return [t] if t in times and start is end else []
        values = np.array(rows)
        scale = np.abs(values - values[-1]).max(axis=0) + 1e-6 * np.abs(values).max(axis=0) + TINY
        line = values[0] + np.outer(shares, values[-1] - values[0])
        strays = [(np.abs(values - line) / scale).max(axis=1)[1:-1]]
        if start is not end and strays[0].max() < 1e-5:
            return []
        if len(times) > 1:
            degree = min(self._scheme.prior.order + 1, len(times) - 1)
            basis = np.linalg.qr(np.vander(2 * shares - 1, degree + 1))[0]
            strays.append((np.abs(values - basis @ (basis.T @ values)) / scale).max(axis=1)[1:-1])
        passed = [t for t in self._rejected_times if t in times][-1:]
        return sorted({*passed, *(times[int(stray.argmax())] for stray in strays)})


def _folded(values: Array) -> Array:
    """Sums of neighbours, which bound the memory of many probes of a large system."""
    if len(values) <= _MOST_COLUMNS:
        return values
    return np.add.reduceat(values, np.arange(0, len(values), len(values) // _MOST_COLUMNS + 1))
