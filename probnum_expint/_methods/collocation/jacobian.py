"""A Jacobian and its factorizations, kept for as long as Newton's method converges with them."""

from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, Matrix, largest
from ..._linalg.radau import Tableau
from ..._linalg.shifted import ShiftedMatrices, Solve

_SIZES_KEPT = 2  # the solve's and the twin's
_SIMILAR = 10.0


class KeptJacobian:
    def __init__(self, matrix: Matrix, shifted: ShiftedMatrices, y: Array, cost: int) -> None:
        self.matrix, self.y, self._shifted = matrix, y, shifted
        self.cost = cost  # in evaluations of f
        self._solves: dict[float, list[Solve]] = {}

    def has_factors_for(self, h: float) -> bool:
        return h in self._solves

    def solves(self, tableau: Tableau, h: float) -> list[Solve]:
        """With ``shift / h M - J`` for each shift. Raises ``LinAlgError`` if one is singular."""
        found = self._solves.pop(h, None)
        if found is None:
            for stale in list(self._solves)[::-1][_SIZES_KEPT - 1 :]:
                del self._solves[stale]
            found = [self._shifted.factor(shift / h) for shift in tableau.shifts]
        self._solves[h] = found
        return found

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def stiffness(self) -> float:
        return largest(self.matrix.diagonal())

    def terms(self, y: Array) -> Array:
        """The sizes of what each row of f adds up near y, which set its rounding error."""
        return self._magnitudes @ np.abs(y)

    def is_like(self, other: "KeptJacobian", sizes: Array) -> bool:
        """Whether no row is far stiffer, for components of these sizes."""
        return bool((self.terms(sizes) <= _SIMILAR * other.terms(sizes)).all())
