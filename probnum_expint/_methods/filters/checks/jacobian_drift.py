"""Bounds how much the Jacobian may change over a Rosenbrock step.

Components below atol escape error control, yet they can change the Jacobian enough to destabilize
the step, as in Robertson's problem.
"""

import math

from ...._stepping.protocol import Candidate
from ..scheme import Scheme

# Where f is not differentiable, no step is short enough. So a step below this share of the elapsed
# time is exempt, and only the local error judges it.
_SHORT_ENOUGH = 1e-9


class JacobianDrift:
    def __init__(self, t0: float, scheme: Scheme) -> None:
        is_delicate = scheme.is_split_rosenbrock and scheme.prior.order > 2
        self._t0, self._refreshes = t0, scheme.refreshes
        self._largest = 0.15 if is_delicate else 0.3
        # The drift grows like h^2; the power makes it look like a local error.
        self._power = (scheme.prior.order + 1) / 2

    def error(self, candidate: Candidate) -> float:
        position, trial = candidate.position, candidate.trial
        shortest = max(_SHORT_ENOUGH * (position.t - self._t0), 100 * math.ulp(position.t))
        is_fresh = not position.steps_since_jump or self._refreshes(position.steps_since_jump)
        if candidate.local_error >= 1 or not is_fresh or trial.h < shortest:
            return 0.0
        return min(trial.rate_drift() / self._largest, 1e10) ** self._power
