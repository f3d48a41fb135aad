"""A Jacobian and its factorizations, kept for as long as Newton's method converges with them."""

from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, Matrix, largest
from ..._linalg.cache import recall
from ..._linalg.radau import Tableau
from ..._linalg.shifted import Factorize, Solve

_SIZES_KEPT = 2  # The solve and its twin each need the factors of one step size.
_SIMILAR = 10.0


class KeptJacobian:
    def __init__(self, matrix: Matrix, factorize: Factorize, y: Array, cost: int) -> None:
        self.matrix, self.y, self._factorize = matrix, y, factorize
        self.cost = cost  # In evaluations of f.
        self._solves: dict[float, list[Solve]] = {}

    def has_factors_for(self, h: float) -> bool:
        return h in self._solves

    def solves(self, tableau: Tableau, h: float) -> list[Solve]:
        """Returns a solver of ``shift / h M - J`` for each shift, or raises ``LinAlgError``."""
        shifts, factorize = tableau.shifts, self._factorize
        return recall(self._solves, _SIZES_KEPT, h, lambda: [factorize(s / h) for s in shifts])

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def stiffness(self) -> float:
        return largest(self.matrix.diagonal())

    def terms(self, y: Array) -> Array:
        """Returns the sizes of the terms in each row of f near y, which set its rounding error."""
        return self._magnitudes @ np.abs(y)

    def is_like(self, other: "KeptJacobian", sizes: Array) -> bool:
        """Whether no row is far stiffer than in ``other``, for components of these sizes."""
        return bool((self.terms(sizes) <= _SIMILAR * other.terms(sizes)).all())
