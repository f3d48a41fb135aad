"""Bounds how far an update may move y under a constant diffusion.

A short step after long ones is trusted so much that it can move y far more than its local error.
Once the residual is mere rounding, a shorter step makes that worse: the filter explains the noise
by ever larger derivatives, and which steps then pass is a matter of chance.
"""

import numpy as np

from ...._stepping.control.controllers import StepControl
from ...._stepping.failures import Breakdown
from ...._stepping.protocol import Candidate
from ..advice import ON_DIFFUSION

LARGEST_UPDATE = 100.0  # In tolerances. Shorter steps rarely shrink an update, so this is loose.
_LARGEST_RUN = 3 * LARGEST_UPDATE  # This bounds the sum over consecutive large updates.
_NEGLIGIBLE = 1e-9  # This is a local error, in tolerances.
_MOST_FUTILE_REJECTIONS = 30


class UpdateBound:
    def __init__(self, control: StepControl) -> None:
        self._control = control
        self._spent, self._latest = 0.0, (-np.inf, 0.0)
        self._futile_rejections = 0

    def error(self, candidate: Candidate) -> float:
        now, trial = candidate.position.t, candidate.trial
        end, size = self._latest
        if end == now:  # The latest trial was accepted.
            self._spent = self._spent + size if size > 1 else 0.0
        allowed = min(LARGEST_UPDATE, _LARGEST_RUN - self._spent)
        # Before a failed trial the solve is likely to end, so its last steps are held strictly.
        if allowed < 1 or candidate.position.failed.t > now:
            allowed = 1.0
        correction = trial.correction()
        self._latest = trial.t, self._control.scaled(correction, trial.value) or 0.0
        estimate = np.maximum(trial.error(), correction / allowed)
        error = self._control.scaled(estimate, trial.value) or 0.0
        self._count_futile(candidate, error)
        return error

    def _count_futile(self, candidate: Candidate, error: float) -> None:
        if candidate.local_error > _NEGLIGIBLE and error < 1:
            self._futile_rejections = 0
        elif candidate.local_error <= _NEGLIGIBLE and error >= 1 and self._control.has_tolerances:
            self._futile_rejections += 1
            if self._futile_rejections > _MOST_FUTILE_REJECTIONS:
                t, failed = candidate.position.t, candidate.position.failed
                reason = "the steps became so short that their updates follow rounding errors"
                raise Breakdown(t, reason + failed.as_cause_after(t), ON_DIFFUSION)
