"""The units in which a residual sets the diffusion, where tolerances differ by decades.

If large components alone set it, it can fall steeply while the residuals of small ones do not. The
smoother explains those by oscillations in the steps before, hundreds of tolerances high.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg.arrays import Array
from ..._states import Needs
from .scheme import ConstantNoise

_HARMLESS_RATIO = 30.0  # of tolerances
_SMALLEST_UNIT = 1e-30  # lest the variance overflow
_TRIALS_UNCHECKED = 16


class ResidualUnits:
    """Components that a basis mixes are mostly of one kind, unless ``atol`` tells them apart."""

    def __init__(
        self, tolerances: Callable[[Array], Array], mixes_components: bool, basic: Array | float
    ) -> None:
        self._basic = basic  # the units that the filter's coordinates have anyway
        self._tolerances, self._mixes_components = tolerances, mixes_components
        self._trials_to_skip: float | None = None

    def near(self, value: Array) -> Array | None:
        """None if the basic ones will do."""
        if self._trials_to_skip is None:
            is_one_kind = self._mixes_components and self._of(np.zeros(len(value))) is None
            self._trials_to_skip = math.inf if is_one_kind else 0
        if self._trials_to_skip:
            self._trials_to_skip -= 1
            return None
        units = self._of(value)
        if units is None:
            self._trials_to_skip = _TRIALS_UNCHECKED
        return units

    def _of(self, value: Array) -> Array | None:
        allowed = self._tolerances(value) / self._basic
        top = allowed.max() / _HARMLESS_RATIO
        if not allowed.min() < top < math.inf:
            return None
        return (np.minimum(allowed / top, 1.0) + _SMALLEST_UNIT) * self._basic


def residual_units(
    needs: Needs,
    noise: ConstantNoise | None,
    mixes_components: bool = False,
    basic: Array | float = 1.0,
) -> ResidualUnits | None:
    """The paper's variance knows no units, so they are left out where it is shown."""
    is_free = noise is None and not needs.has_local_variance
    return ResidualUnits(needs.tolerances, mixes_components, basic) if is_free else None
