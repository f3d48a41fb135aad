"""Walks along the path of a step that saw little, for a feature of f that it passed over.

Where f is linear on both sides of a peak or a contact, the residual at the end of a step is zero,
and the steps grow past it. The walk looks wherever some component has moved by a fiftieth of its
scale. On a smooth problem hardly any step is both so accurate and so long.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..._linalg.arrays import TINY, Array, largest, rms
from ..._methods.filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states import DenseTrial, Trial, value_of
from ..control.controllers import StepControl, local_error, units_of
from .protocol import Candidate, Rejection
from .skipped_input import WIDEST_GAP

_SPACING = 0.02  # of a component's scale
_SMALL_ERROR = 0.1  # tolerances
# An error that is this share of the motion shows f to be linear, but for rounding and differences.
_BLIND = 1e-10
# Steps that grow fast magnify that noise. It shows by not rising as an error of the step would.
_MOST_NOISE, _FAST_GROWTH, _FLAT = 1e-4, 2.0, 0.05
_SURPRISE, _NEGLIGIBLE = 3.0, 0.01  # times the error at the end, and tolerances
# Unless a step is blind, probes are limited to so many, plus a share of all evaluations.
_FREE_PROBES, _SHARE_OF_EVALUATIONS = 2, 0.01
_WARY_STEPS = 4
_SUDDEN = 1e4  # a rise of the error beyond what the step's length explains
_MOST_IN_ONE_STEP = 100
_SAMPLED_SHARES = np.linspace(0, 1, 17)


class SkippedFeature:
    def __init__(self, problem: Problem, scheme: Scheme, control: StepControl) -> None:
        self._problem, self._scheme, self._control = problem, scheme, control
        self._units, y0 = units_of(control, problem.y0), problem.y0
        self._starts_at_zero = np.abs(y0) < control.tolerance(y0)
        self._range = np.zeros(len(y0))
        self._is_noise = False
        self._probes, self._latest = 0, (math.inf, 1.0)  # the latter an error and its step
        self._is_starting = True
        self._has_found = False
        self._wary_until = 0  # a count of steps; f may bend a little before a feature
        # Waves and fronts cross their scale again and again, so the spacing widens with use.
        self._patience = max(2e6 / max(len(y0), 1e4), 20)

    def error(self, candidate: Candidate) -> float:
        is_dense = bool(self._scheme.stages)
        if not is_dense:
            self._follow_error(candidate)
        is_due = candidate.error < (
            1 if is_dense or candidate.steps < self._wary_until else _SMALL_ERROR
        )
        if candidate.steps % 4 == 0:
            distance = np.abs(candidate.position.value - self._problem.y0)
            np.maximum(self._range, distance, out=self._range)
        if is_due and (is_dense or not self._is_still_starting(candidate)):
            t = self._within_polynomial(candidate) if is_dense else self._along_path(candidate)
            if t is not None:
                self._has_found, self._wary_until = True, candidate.steps + _WARY_STEPS
                raise Rejection(t)
        return 0.0

    def _follow_error(self, candidate: Candidate) -> None:
        """The flank of a feature shows as an error that is still small, but came from nowhere."""
        (error, h), self._latest = self._latest, (candidate.error, candidate.trial.h)
        growth = min(max(candidate.trial.h / h, 1.0), 100.0)
        expected = growth**self._scheme.error_order * max(error, 1e-14)
        self._is_noise = growth > _FAST_GROWTH and candidate.error < _FLAT * expected
        if candidate.error > _SUDDEN * expected:
            self._wary_until = candidate.steps + _WARY_STEPS

    def _is_still_starting(self, candidate: Candidate) -> bool:
        """While y follows its first slope, the way so far says nothing of its scale."""
        if self._is_starting:
            problem, trial = self._problem, candidate.trial
            elapsed, motion = trial.t - problem.t0, (trial.value - problem.y0) / self._units
            bend = largest(motion - elapsed * problem.slope / self._units)
            is_early = elapsed < _SPACING * problem.span
            self._is_starting = is_early and bend <= _SPACING * largest(motion)
        return self._is_starting

    def _spacing(self, candidate: Candidate) -> Array:
        """A component that starts at zero has no scale yet, and borrows that of the largest."""
        y, problem = candidate.trial.value, self._problem
        sizes = np.abs(y)
        scale = np.maximum(np.maximum(self._range, np.abs(y - problem.y0)), 0.1 * sizes)
        borrowed = 0.1 * largest(sizes / self._units) * self._units
        reach = sizes * (problem.span / (candidate.trial.t - problem.t0))
        scale = np.maximum(scale, self._starts_at_zero * np.fmin(borrowed, reach))
        return _SPACING * scale + 3 * self._control.tolerance(y)

    def _allowance(self) -> int:
        return (
            int(_FREE_PROBES + _SHARE_OF_EVALUATIONS * self._problem.field.work.evaluations)
            - self._probes
        )

    def _is_surprise(self, probe: Trial, candidate: Candidate) -> bool:
        """A single component counts too, since a mean over many would hide it."""
        error = local_error(probe, self._control) or 0.0
        if not error < min(max(_SURPRISE * candidate.error, _NEGLIGIBLE), 1):
            return True
        expected = _SURPRISE * candidate.trial.error() + self._control.tolerance(probe.value)
        return bool((probe.error() > expected).any())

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
            allowed = _MOST_IN_ONE_STEP
            spacing *= 1 + self._probes / self._patience
        else:  # the state as a whole is followed coarsely, and single components as work allows
            coarse = 4 * spacing + self._control.tolerance(trial.value)
            allowed = max(self._allowance(), int(rms(motion / coarse)) - 1)
            if allowed < 1:
                return None
            spacing *= max(needed / (allowed + 1), 1)
        speed = largest(value_of(position.gaussian, 1) / spacing)
        t, y = position.t, position.value
        dt = min(max(1 / (speed + TINY), 1e-6 * trial.h, 64 * math.ulp(t)), trial.h / 2)
        for count in range(allowed):
            t += dt
            if t > trial.t - 0.3 * dt:
                break
            self._probes += 1
            try:
                probe = position.attempt(self._scheme, t, t - position.t)
            except StepFailure:
                return t
            if self._is_surprise(probe, candidate):
                return t
            moved, y = largest((probe.value - y) / spacing), probe.value
            is_running_out = count > _MOST_IN_ONE_STEP - 25
            dt *= 2 if is_running_out else min(max(1 / (moved + TINY), 0.5), 2 + 2 * (moved < 0.1))
        return None

    def _within_polynomial(self, candidate: Candidate) -> float | None:
        """Probes are cheap here, so they also serve for inputs in time."""
        trial, dense = candidate.trial, cast(DenseTrial, candidate.trial)
        shares = sorted(self._shares(candidate, dense))
        if not shares:
            return None
        try:
            errors = dense.errors_at(np.array(shares))
        except StepFailure:
            return trial.t - trial.h / 2
        for share, error in zip(shares, errors):
            size = self._control.scaled(error, trial.value) or 0.0
            if not size < min(max(10 * candidate.error, 0.1), 3):
                return trial.t - (1 - share) * trial.h
        return None

    def _shares(self, candidate: Candidate, dense: DenseTrial) -> Iterator[float]:
        trial, seen = candidate.trial, self._scheme.stages + 1
        count = math.ceil(trial.h / (WIDEST_GAP * self._problem.span))
        if 2 * count > seen + 1:  # else the stages lie close enough
            yield from ((np.arange(count) + 0.382) / count).tolist()
        allowed = self._allowance()
        if dense.is_linear or self._has_found:
            allowed = int(_MOST_IN_ONE_STEP / (1 + 20 * self._probes / self._patience))
        is_doubtful = allowed > seen or candidate.error < _SMALL_ERROR
        if not is_doubtful or self._is_still_starting(candidate):
            return
        spacing = self._spacing(candidate)
        spacings = np.abs(trial.value - candidate.position.value) / spacing
        allowed = max(allowed, int(rms(spacings) / 2))
        if largest(spacings) < 2 * seen or allowed <= seen:
            return
        path = dense.values_at(_SAMPLED_SHARES)
        lengths = np.append(0, np.abs(np.diff(path, axis=0) / spacing).max(axis=1).cumsum())
        count = min(int(lengths[-1] / 1.5), allowed)
        self._probes += count
        places = (np.arange(count) + 0.5) / count * lengths[-1]
        yield from np.interp(places, lengths, _SAMPLED_SHARES).tolist()
