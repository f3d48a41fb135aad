"""The state of a collocation solve: a point on the polynomial of one step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.arrays import Array, Matrix, abs2
from ..._linalg.implicit import Mass
from ..._linalg.radau import interpolation, tableau
from ..._problem.linear.unit_basis import UnitBasis, UnitCoordinates
from ..._states.mean import Orders

_FEW_ENTRIES = 600  # With fewer entries for each piece, gathering is cheaper than a loop.


@dataclass(eq=False)
class CollocationModel(UnitCoordinates):
    basis: UnitBasis
    order: int
    size: int
    is_complex: bool
    jacobian: tuple[Matrix, Mass | None] | None = None  # This is the latest, in coordinates.

    structure = "matrix-free"
    mixes_components = False
    rounding = None

    def release(self) -> None:
        pass


@dataclass(eq=False)
class Polynomial:
    """``value`` is y at the ``share`` of a step whose stages have these ``increments``."""

    model: CollocationModel
    step: float
    sigma: float
    value: Array
    increments: Array
    share: float = 1.0
    exact_value: Array | None = None
    slope: Array | None = None  # This is M y' here. It is kept while steps may start from here.

    is_interpolant = True

    @property
    def motion(self) -> Array:
        return self.increments[-1]

    def values_at(self, shares: Array) -> Array:
        """Returns y at these shares of the step. This state must be the end of a whole step."""
        table = interpolation(len(self.increments), shares, 0)
        table[:, -1] -= 1
        return self.value + table @ self.increments

    def means_after(self, elapsed: float, orders: Orders) -> Array:
        return self.means_of([self], np.zeros(1, int), np.array([elapsed]), orders)[0]

    def means_of(
        self, pieces: Sequence["Polynomial"], places: Array, elapsed: Array, orders: Orders
    ) -> Array:
        stages, size = self.increments.shape
        steps, anchors = np.array([(each.step, each.share) for each in pieces])[places].T
        shares, means = anchors + elapsed / steps, np.empty((len(places), len(orders), size))
        for row, k in enumerate(orders):
            table = interpolation(stages, shares, k)
            table = table / steps[:, None] ** k if k else table - interpolation(stages, anchors, 0)
            means[:, row] = _combined(pieces, places, table, has_values=not k)
        return means

    def mean_of(self, orders: Orders) -> Array:
        return self.value[None] if orders == (0,) else self.means_after(0.0, orders)

    def predicted(self, dt: float, like: "Polynomial") -> "Polynomial":
        later = dt if like is self else dt - like.step
        value = like.means_after(later, (0,))[0]
        share = like.share + later / like.step
        return replace(like, value=value, share=share, exact_value=None, slope=None)

    def extrapolation_variance(self, elapsed: float, orders: Orders) -> Array:
        """Returns the square of the highest power's term, which is the first to go wrong."""
        stages = len(self.increments)
        top = interpolation(stages, np.ones(1), stages)[0] @ self.increments
        term = np.polynomial.Polynomial.fromroots(tableau(stages).nodes)
        term /= term.deriv(stages)(0)
        share = self.share + elapsed / self.step
        sizes = [term.deriv(k)(share) / np.float64(self.step) ** k for k in orders]
        return abs2(np.outer(sizes, self.model.states(top)))

    def shifted(self, derivatives: Array) -> "Polynomial":
        """Shifts the polynomial by a constant, which is the first row of ``derivatives``."""
        return replace(self, value=self.value + self.model.coordinates(derivatives[0]))

    def for_mean_only(self) -> "Polynomial":
        return self

    def has_finite_variance(self) -> bool:
        return False  # It has no variance at all.


def _combined(pieces: Sequence[Polynomial], places: Array, table: Array, has_values: bool) -> Array:
    """Multiplies each row of ``table`` by the increments of its piece."""
    size = len(pieces[0].value)
    if len(places) * size < _FEW_ENTRIES * len(pieces):
        increments = np.array([each.increments for each in pieces])[places]
        rows = (table[:, None] @ increments)[:, 0]
        return rows + np.array([each.value for each in pieces])[places] if has_values else rows
    rows, order = np.empty((len(places), size)), np.argsort(places, kind="stable")
    bounds = places[order].searchsorted(np.arange(len(pieces) + 1)).tolist()
    for piece, start, end in zip(pieces, bounds, bounds[1:]):
        found = table[order[start:end]] @ piece.increments
        rows[order[start:end]] = found + piece.value if has_values else found
    return rows
