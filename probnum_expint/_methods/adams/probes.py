"""Probes an Adams step by the defect of its polynomial."""

from contextlib import suppress

import numpy as np

from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._stepping.checks.defects import DefectProbes
from ..._stepping.checks.interior import WIDEST_GAP
from ..._stepping.control.controllers import StepControl
from ..._stepping.protocol import Candidate, Quiet

_FEW_UNKNOWNS = 50
_SUSPICIOUS = 1e-3  # An error in tolerances.


class AdamsProbes(DefectProbes):
    def __init__(self, problem: Problem, control: StepControl, is_transformed: bool) -> None:
        super().__init__(problem, control)
        self._is_on_grid = is_transformed and len(problem.y0) > _FEW_UNKNOWNS

    def quiet(self, steps: int) -> Quiet | None:
        if self._has_found or self.probe_times is not None or not self._is_on_grid:
            return None
        # The start, the middle and the end of a shorter step lie close enough.
        return Quiet(longest=1.999 * WIDEST_GAP * self._problem.span, least_error=_SUSPICIOUS)

    def _follows_path(self, candidate: Candidate) -> bool:
        """On a grid, each probe costs transforms, and some point meets a feature of f anyway."""
        return self._has_found or candidate.error < _SUSPICIOUS or not self._is_on_grid

    def _even_shares(self, candidate: Candidate) -> list[float]:
        """They only look for inputs in time, and on a grid each defect costs transforms."""
        shares, trial = super()._even_shares(candidate), candidate.trial
        if not shares or not self._is_on_grid:
            return shares
        times = [trial.t - (1 - share) * trial.h for share in shares]
        return shares if self._changed_times(candidate, times) else []

    def _changed_times(self, candidate: Candidate, times: list[float]) -> list[float]:
        """A spectral N is asked in its own modes, which saves two transforms at each time."""
        trial, field = candidate.trial, self._problem.field
        if not (times and field.is_spectral):
            return super()._changed_times(candidate, times)
        if field.ignores_time:
            return []
        remainder, modes, at_end = trial.remainder, trial.modes, trial.second
        with suppress(StepFailure):
            if all(np.array_equal(remainder.at(t, modes), at_end) for t in times):
                return []
        return times
