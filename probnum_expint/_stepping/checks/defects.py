"""Probes a step by the defect of its polynomial, which costs one evaluation of f at each place."""

import math
from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import largest, rms
from ..._problem.failure import StepFailure
from ..protocol import Candidate
from .interior import MOST_PROBES, SMALL_ERROR, WIDEST_GAP, InteriorCheck

_SAMPLED_SHARES = np.linspace(0, 1, 17)
_BATCH = 2 * MOST_PROBES  # It bounds the memory.


class DefectProbes(InteriorCheck):
    def _surprise(self, candidate: Candidate) -> float | None:
        if candidate.error >= 1:
            return None
        trial = candidate.trial
        times = self._changed_times(candidate, self._named_times(candidate.position.t, trial.t))
        shares = [1 - (trial.t - t) / trial.h for t in times] + self._even_shares(candidate)
        if self._follows_path(candidate):
            shares += self._on_path(candidate)
        shares.sort()
        for first in range(0, len(shares), _BATCH):
            if (t := self._first_too_large(candidate, shares[first : first + _BATCH])) is not None:
                self._has_found = True
                return t
        return None

    def _changed_times(self, candidate: Candidate, times: list[float]) -> list[float]:
        """None of them if f ignores time there, which costs less to learn than a defect."""
        trial, field = candidate.trial, self._problem.field
        if not times:
            return []
        y, at_end = field.last_at(trial.t, trial.value)
        is_unchanged = field.count_unchanged(times, y, at_end) == len(times)
        return [] if is_unchanged and not self._has_clock(at_end) else times

    def _first_too_large(self, candidate: Candidate, shares: list[float]) -> float | None:
        trial = candidate.trial
        try:
            errors = trial.errors_at(np.array(shares))
        except StepFailure:
            return trial.t - trial.h / 2
        for share, error in zip(shares, errors):
            size = self._control.scaled(error, trial.value) or 0.0
            if not size < min(max(10 * candidate.error, 0.1), 3):
                return trial.t - (1 - share) * trial.h
        return None

    def _even_shares(self, candidate: Candidate) -> list[float]:
        count = math.ceil(candidate.trial.h / (WIDEST_GAP * self._problem.span))
        if 2 * count <= candidate.trial.places_seen + 1:  # The places seen lie close enough.
            return []
        return ((np.arange(count) + 0.382) / count).tolist()

    def _on_path(self, candidate: Candidate) -> Iterator[float]:
        trial, seen, allowed = candidate.trial, candidate.trial.places_seen, self._allowance()
        if trial.is_linear or self._has_found:
            allowed = int(MOST_PROBES / (1 + 20 * self._probes / self._patience))
        is_doubtful = allowed > seen or candidate.error < SMALL_ERROR
        if not is_doubtful or self._is_still_starting(candidate):
            return
        spacing = self._spacing(candidate)
        spacings = np.abs(trial.value - candidate.position.value) / spacing
        allowed = max(allowed, int(rms(spacings) / 2))
        if largest(spacings) < 2 * seen or allowed <= seen:
            return
        path = trial.values_at(_SAMPLED_SHARES)
        lengths = np.append(0, np.abs(np.diff(path, axis=0) / spacing).max(axis=1).cumsum())
        count = min(int(lengths[-1] / 1.5), allowed)
        self._probes += count
        places = (np.arange(count) + 0.5) / count * lengths[-1]
        yield from np.interp(places, lengths, _SAMPLED_SHARES).tolist()
