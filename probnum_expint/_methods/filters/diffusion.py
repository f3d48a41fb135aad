"""What sets the diffusion of each step: a constant, or the step's own residual.

Where tolerances differ by decades, the residual is measured in their units. If large components
alone set the diffusion, it could fall steeply while the residuals of small ones do not. The
smoother would explain those by oscillations in the steps before, hundreds of tolerances high.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Array, norm

_HARMLESS_RATIO = 30.0  # Tolerances that differ by a smaller factor need no units.
_SMALLEST_UNIT = 1e-30  # Below it, the variance would overflow.


class Diffusion:
    """The twin and the probes share this object, but only the solve's own steps ``review`` it."""

    def __init__(self, is_constant: bool, order: int, span: float) -> None:
        # A constant diffusion is 1 until calibrated, unless that underflows in this unit of time.
        self._unit = span if 30 <= abs(math.log10(span)) * order < math.inf else 1.0
        self._is_constant, self._power, self._has_units = is_constant, order + 0.5, False
        self._tolerances: Callable[[Array], Array] | None = None

    def follow(self, tolerances: Callable[[Array], Array] | None, basic: Array | float) -> None:
        """From now on the residual may be measured in these units, in place of the basic ones."""
        self._tolerances, self._basic = tolerances, basic

    def review(self, value: Array) -> bool:
        """Decides whether the next steps need units. Finding out at every step would be slow."""
        self._has_units = self._units(value) is not None
        return self._has_units

    def sigma(self, h: float) -> float:
        """Returns the scale of a step's noise. A negative one asks the step to calibrate it."""
        return float(np.float64(h / self._unit) ** self._power) if self._is_constant else -1.0

    def misfit(self, value: Array, defect: Callable[[], Array]) -> float | None:
        """Returns the size of a residual near ``value``, or None if its plain norm will do."""
        units = self._units(value) if self._has_units else None
        return None if units is None else norm(defect() / units)

    def _units(self, value: Array) -> Array | None:
        if self._tolerances is None:
            return None
        allowed = self._tolerances(value) / self._basic
        top = allowed.max() / _HARMLESS_RATIO
        if not allowed.min() < top < math.inf:
            return None
        return (np.minimum(allowed / top, 1.0) + _SMALLEST_UNIT) * self._basic
