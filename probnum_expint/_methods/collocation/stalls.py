"""Tells why the residual of a DAE does not fall: by rounding, or by a wrong Jacobian.

Nothing but the Jacobian scales a constraint. If that is far too stiff, as after a diode has closed,
the corrections are tiny although the constraint is not met, and so is the error estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._linalg.singular_mass import SingularMass
from ..._problem.failure import StepFailure
from .jacobian import KeptJacobian

# A probe is at least so many tolerances long, and at least so many corrections.
_PROBE, _LEAST_GAIN = 0.03, 4.0
_LEAST_RESPONSE, _MISMATCH = 0.3, 0.3  # These are shares of what the Jacobian predicts.


@dataclass(slots=True)
class Correction:
    """The latest ``change`` of the stages, computed from the ``values`` of f at ``points``."""

    f: Callable[[list[float], Array], Array]
    times: list[float]
    points: Array
    values: Array
    change: Array
    weights: Array
    noise: Array  # This is the rounding of each row of f, as far as the Jacobian shows its terms.

    def _magnified(self) -> tuple[float, Array]:
        """Magnifies the change beyond rounding, and returns the factor and the response of f."""
        gain = max(_PROBE / (largest(self.change * self.weights) or 1.0), _LEAST_GAIN)
        return gain, self.f(self.times, self.points + gain * self.change) - self.values

    def leaves_a_constraint(self, mass: SingularMass, before: Array, latest: Array) -> bool:
        """Whether a constraint stays unmet, judging by the last two residuals of the stages."""
        now = np.abs(mass.constraints(latest.T)).max(axis=1)
        is_doubtful = now > mass.constraint_sizes(self.noise)
        if not is_doubtful.any():
            return False
        is_doubtful &= 4 * now > np.abs(mass.constraints(before.T)).max(axis=1)
        if not is_doubtful.any():
            return False
        try:
            gain, response = self._magnified()
        except StepFailure:  # Here y lies at the edge of the domain of f.
            return False
        moved = np.abs(mass.constraints(response.T)).max(axis=1)
        return bool((is_doubtful & (moved < _LEAST_RESPONSE * gain * now)).any())

    def is_rounding(self, jacobian: KeptJacobian) -> bool:
        """If the Jacobian holds far beyond the change, nothing else can stall the iteration.

        Terms that cancel, as in ``exp(z) - exp(-z)`` near zero, do not show in ``noise``.
        """
        if not largest(self.change * self.weights) < _PROBE / _LEAST_GAIN:
            return False
        try:
            gain, response = self._magnified()
        except StepFailure:
            return False
        moves = gain * self.change.T
        mismatch = np.abs(response.T - jacobian.matrix @ moves).max(axis=1)
        return bool((mismatch <= _MISMATCH * jacobian.terms(moves).max(axis=1) + self.noise).all())
