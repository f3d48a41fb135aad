"""Notices a Jacobian that is far stiffer than a constraint, as after a diode has closed.

Its corrections are then tiny although the constraint is not met, and so is the error estimate.
"""

from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._linalg.singular_mass import SingularMass
from ..._problem.failure import StepFailure

_PROBE, _LEAST_GAIN = 0.03, 4.0  # tolerances, and corrections
_LEAST_RESPONSE = 0.3  # of that which the Jacobian predicts


def has_stuck_constraint(
    mass: SingularMass,
    first: Array,
    latest: Array,
    noise: Array,
    change: Array,
    response: Callable[[float], Array],
) -> bool:
    """Given the residuals of the stages, the ``change`` that the latest caused in tolerances, and
    the ``response`` of f to a multiple of that change.

    A residual that has not halved may also be rounding, but then it responds as predicted.
    """
    now = np.abs(mass.constraints(latest.T)).max(axis=1)
    is_doubtful = now > mass.constraint_sizes(noise)
    if not is_doubtful.any():
        return False
    is_doubtful &= 4 * now > np.abs(mass.constraints(first.T)).max(axis=1)
    if not is_doubtful.any():
        return False
    gain = max(_PROBE / (largest(change) or 1.0), _LEAST_GAIN)
    try:
        moved = np.abs(mass.constraints(response(gain).T)).max(axis=1)
    except StepFailure:  # y lies at the edge of the domain of f
        return False
    return bool((is_doubtful & (moved < _LEAST_RESPONSE * gain * now)).any())
