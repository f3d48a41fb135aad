"""Follows seeds, such as the first cells of a culture, to a relative accuracy.

They lie far below the tolerances, where an implicit step with an old Jacobian can lose them. Since
f keeps them at zero if they start there, their values are no rounding noise.
"""

from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._stepping.control.controllers import StepControl, Tightened, units_of

_TINY = 1e-3  # In tolerances.
_ACCURACY = 1e-2
_SMALLEST_SHARE = 1e-26  # Below this share of y, the rounding of a factorization spills over.
_MOST_ROUNDS = 4


def with_seeds(control: StepControl, problem: Problem) -> StepControl:
    y0 = problem.y0
    tolerances = control.tolerance(y0)
    is_seed = np.abs(y0) < _TINY * tolerances
    if problem.field.singular_mass is not None:  # Algebraic components carry rounding errors.
        is_seed &= problem.field.singular_mass.is_differential
    elsewhere = y0 + tolerances * np.linspace(0.5, 1, len(y0))
    with suppress(StepFailure), np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            if not y0[is_seed].any():
                break
            slope = problem.field.differential_slope(problem.t0, ~is_seed * elsewhere)
            is_fed = is_seed & (slope != 0)
            if not is_fed.any():
                return _SeedControl(control, y0, is_seed)
            is_seed &= ~is_fed
    return control


class _SeedControl(Tightened):
    def __init__(self, control: StepControl, y0: Array, is_seed: Array) -> None:
        super().__init__(control, share=1.0)
        self._seeds = np.flatnonzero(is_seed)
        units = units_of(control, y0)
        self._units, sizes = units[is_seed], np.abs(y0) / units
        typical = max(largest(sizes), largest(control.tolerance(y0) / units))
        self._floor = max(0.01 * largest(sizes[is_seed]), _SMALLEST_SHARE * typical)

    def _of_seeds(self, value: Array) -> Array:
        return _ACCURACY * (largest(value[self._seeds] / self._units) + self._floor) * self._units

    def local_tolerance(self, value: Array) -> Array:
        tolerances = self._control.local_tolerance(value).copy()
        tolerances[self._seeds] = np.minimum(tolerances[self._seeds], self._of_seeds(value))
        return tolerances

    def scaled(self, error: Array, value: Array) -> float:
        own = largest(error[self._seeds] / self._of_seeds(value))
        return max(self._control.scaled(error, value) or 0.0, own)
