"""Probes a step of a filter by shorter trial steps.

These are dear, so inputs in time are first sought by varying t while y is held. On an autonomous
problem that costs one call of f and a comparison at each place.
"""

import math

import numpy as np

from ...._linalg.arrays import TINY, Array, largest, rms
from ...._problem.failure import StepFailure
from ...._states.mean import value_of
from ...._stepping.checks.interior import MOST_PROBES, SMALL_ERROR, WIDEST_GAP, InteriorCheck
from ...._stepping.protocol import Candidate, Stepper, Trial

_JITTER = 0.06  # A share of a gap, so that the probes do not all meet an input in one phase.
_GOLDEN = (math.sqrt(5) - 1) / 2
_SURVEY = np.random.default_rng(0).uniform(size=8).tolist()  # Shares of the span.
# Once f is known to depend on time, gaps also stay below a share of the time since t0 and a
# multiple of the mean step, as far as so many probes in one step allow.
_SHARE_OF_ELAPSED, _MEAN_STEPS, _MOST_EXTRA_PROBES = 0.1, 2.0, 16
_MOST_COLUMNS = 4096
_SURPRISE = 3.0  # A probe's error over that of the whole step.
_NEGLIGIBLE_IN_TIME, _NEGLIGIBLE_ON_PATH = 1e-9, 0.01  # In tolerances.
# An error that is this share of the motion shows f to be linear, but for rounding and differences.
_BLIND = 1e-10
# Steps that grow fast magnify that noise. It shows by not rising as an error of the step would.
_MOST_NOISE, _FAST_GROWTH, _FLAT = 1e-4, 2.0, 0.05
_SUDDEN = 1e4  # A rise of the error beyond what the step's length explains.
_WARY_STEPS = 4  # f may bend a little before a feature, so the next steps are probed too.


class TrialProbes(InteriorCheck):
    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper.problem, stepper.control)
        self._stepper = stepper
        self._is_forced = False
        self._surveys: list[float] | None = None
        self._rejected_times: list[float] = []  # No later step may pass them unseen.
        self._phase, self._is_noise, self._wary_until = 0.0, False, 0
        self._latest_error, self._latest_step = math.inf, 1.0

    def _surprise(self, candidate: Candidate) -> float | None:
        if candidate.error >= 1:
            self._rejected_times.append(candidate.trial.t)
        elif (t := self._in_time(candidate)) is not None:
            self._rejected_times.append(t)
            return t
        self._follow_error(candidate)
        is_due = candidate.error < (1 if candidate.steps < self._wary_until else SMALL_ERROR)
        if not is_due or self._is_still_starting(candidate):
            return None
        if (t := self._along_path(candidate)) is not None:
            self._has_found, self._wary_until = True, candidate.steps + _WARY_STEPS
        return t

    def _calm_probe(
        self, candidate: Candidate, t: float, usual: float, least: float
    ) -> Trial | None:
        """A step to ``t``, unless it fails or its error is far above the ``usual`` one."""
        position = candidate.position
        try:
            probe = self._stepper.attempt(position, t, t - position.t)
        except StepFailure:
            return None
        return probe if self._error(probe) < min(max(_SURPRISE * usual, least), 1) else None

    def _error(self, trial: Trial) -> float:
        return self._control.scaled(trial.error(), trial.value) or 0.0

    def _in_time(self, candidate: Candidate) -> float | None:
        position, trial, field = candidate.position, candidate.trial, self._problem.field
        times = self._probe_times(position.t, trial, candidate.steps)
        if not times:
            return None
        y, at_end = field.last_at(trial.t, trial.value)
        is_unchanged = field.count_unchanged(times, y, at_end) == len(times)
        self._is_forced = self._is_forced or not is_unchanged
        if is_unchanged and not self._has_clock(at_end):
            return None
        start, usual = value_of(position.state) if is_unchanged else y, self._error(trial)
        for t in self._suspects(position.t, trial, times, start, y):
            if self._calm_probe(candidate, t, usual, _NEGLIGIBLE_IN_TIME) is None:
                return t
        return None

    def _probe_times(self, start: float, trial: Trial, steps: int) -> list[float]:
        problem, h = self._problem, trial.h
        self._is_forced = self._is_forced or self._survey(trial)
        gap = WIDEST_GAP * problem.span / (1 + _JITTER)
        if self._is_forced:
            elapsed = trial.t - problem.t0
            fine = elapsed * min(_SHARE_OF_ELAPSED, _MEAN_STEPS / (steps + 1))
            gap = min(gap, max(fine, h / _MOST_EXTRA_PROBES))
        named = self._named_times(start, trial.t)
        if h <= gap and not (self._rejected_times or named):
            return []
        self._rejected_times = [t for t in self._rejected_times if t > start]
        times, count = self._rejected_times + named, math.ceil(h / gap)
        for index in range(1, count):
            self._phase = (self._phase + _GOLDEN) % 1
            times.append(start + h * (index + _JITTER * (self._phase - 0.5)) / count)
        margin = 16 * math.ulp(trial.t)
        return sorted(t for t in set(times) if start + margin < t < trial.t - margin)

    def _survey(self, trial: Trial) -> bool:
        """Whether f depends on time, as with a periodic input. It looks hardly further than the
        solve has come, since f may wait for data there, or raise."""
        problem, times = self._problem, []
        if self._surveys is None:
            span = problem.span if problem.span < math.inf else 1000 * trial.h
            self._surveys = sorted(problem.t0 + share * span for share in _SURVEY)
            times = [problem.t0 + WIDEST_GAP * share * span for share in _SURVEY]
        while self._surveys and self._surveys[0] <= trial.t:
            times.append(self._surveys.pop(0))
        if not times:
            return False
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
            degree = min(self._stepper.error_order, len(times) - 1)
            basis = np.linalg.qr(np.vander(2 * shares - 1, degree + 1))[0]
            strays.append((np.abs(values - basis @ (basis.T @ values)) / scale).max(axis=1)[1:-1])
        passed = [t for t in self._rejected_times if t in times][-1:]
        return sorted({*passed, *(times[int(stray.argmax())] for stray in strays)})

    def _follow_error(self, candidate: Candidate) -> None:
        """The flank of a feature shows as an error that is still small, but came from nowhere."""
        growth = min(max(candidate.trial.h / self._latest_step, 1.0), 100.0)
        expected = growth**self._stepper.error_order * max(self._latest_error, 1e-14)
        self._latest_error, self._latest_step = candidate.error, candidate.trial.h
        self._is_noise = growth > _FAST_GROWTH and candidate.error < _FLAT * expected
        if candidate.error > _SUDDEN * expected:
            self._wary_until = candidate.steps + _WARY_STEPS

    def _along_path(self, candidate: Candidate) -> float | None:
        position, trial = candidate.position, candidate.trial
        spacing, motion = self._spacing(candidate), np.abs(trial.value - position.value)
        needed = largest(motion / spacing)
        if needed < 2:
            return None
        share = _MOST_NOISE if self._is_noise else _BLIND
        is_blind = candidate.error < share * (self._control.scaled(motion, trial.value) or 0.0)
        if is_blind:
            self._wary_until = candidate.steps + _WARY_STEPS
        if self._has_found or candidate.steps < self._wary_until:
            allowed = MOST_PROBES
            spacing *= 1 + self._probes / self._patience
        else:  # The whole state is followed coarsely, and single components as the work allows.
            coarse = 4 * spacing + self._control.tolerance(trial.value)
            allowed = max(self._allowance(), int(rms(motion / coarse)) - 1)
            if allowed < 1:
                return None
            spacing *= max(needed / (allowed + 1), 1)
        speed = largest(value_of(position.state, 1) / spacing)
        t, y = position.t, position.value
        dt = min(max(1 / (speed + TINY), 1e-6 * trial.h, 64 * math.ulp(t)), trial.h / 2)
        for count in range(allowed):
            t += dt
            if t > trial.t - 0.3 * dt:
                break
            self._probes += 1
            probe = self._calm_probe(candidate, t, candidate.error, _NEGLIGIBLE_ON_PATH)
            if probe is None:
                return t
            # A single component counts too, since a mean over many would hide it.
            expected = _SURPRISE * trial.error() + self._control.tolerance(probe.value)
            if (probe.error() > expected).any():
                return t
            moved, y = largest((probe.value - y) / spacing), probe.value
            is_running_out = count > MOST_PROBES - 25
            dt *= 2 if is_running_out else min(max(1 / (moved + TINY), 0.5), 2 + 2 * (moved < 0.1))
        return None


def _folded(values: Array) -> Array:
    """Sums of neighbours, which bound the memory of many probes of a large system."""
    if len(values) <= _MOST_COLUMNS:
        return values
    return np.add.reduceat(values, np.arange(0, len(values), len(values) // _MOST_COLUMNS + 1))
