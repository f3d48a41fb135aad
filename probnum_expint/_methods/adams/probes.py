"""Probes an Adams step by the defect of its polynomial."""

from ..._stepping.checks.defects import DefectProbes
from ..._stepping.protocol import Candidate

_FEW_UNKNOWNS = 50
_SUSPICIOUS = 1e-3  # An error in tolerances.


class AdamsProbes(DefectProbes):
    def _follows_path(self, candidate: Candidate) -> bool:
        """On a grid, each probe costs transforms, and some point meets a feature of f anyway."""
        is_grid = candidate.trial.start.model.mixes_components and len(self._units) > _FEW_UNKNOWNS
        return not is_grid or self._has_found or candidate.error < _SUSPICIOUS
