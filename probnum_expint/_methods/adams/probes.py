"""Probes an Adams step by the defect of its polynomial."""

from contextlib import suppress

import numpy as np

from ..._problem.failure import StepFailure
from ..._stepping.checks.defects import DefectProbes
from ..._stepping.protocol import Candidate

_FEW_UNKNOWNS = 50
_SUSPICIOUS = 1e-3  # An error in tolerances.


class AdamsProbes(DefectProbes):
    def _follows_path(self, candidate: Candidate) -> bool:
        """On a grid, each probe costs transforms, and some point meets a feature of f anyway."""
        return self._has_found or candidate.error < _SUSPICIOUS or not self._is_on_grid(candidate)

    def _even_shares(self, candidate: Candidate) -> list[float]:
        """They only look for inputs in time, and on a grid each defect costs transforms."""
        shares, trial = super()._even_shares(candidate), candidate.trial
        if not shares or not self._is_on_grid(candidate):
            return shares
        times = [trial.t - (1 - share) * trial.h for share in shares]
        return shares if self._changed_times(candidate, times) else []

    def _changed_times(self, candidate: Candidate, times: list[float]) -> list[float]:
        """A spectral N is asked in its own modes, which saves two transforms at each time."""
        trial, field = candidate.trial, self._problem.field
        if not (times and field.is_spectral):
            return super()._changed_times(candidate, times)
        remainder, modes, at_end = trial.remainder, trial.modes, trial.second
        with suppress(StepFailure):
            if all(np.array_equal(remainder(t, modes), at_end) for t in times):
                return []
        return times

    def _is_on_grid(self, candidate: Candidate) -> bool:
        return candidate.trial.start.model.mixes_components and len(self._units) > _FEW_UNKNOWNS
