"""The arithmetic of Adams steps in NumPy. ``_compiled`` fuses each method into one sweep.

L is diagonal, and vectors hold modes. Many modes share an eigenvalue, so the weights of a step are
a ``table`` with one row for each distinct eigenvalue, and ``rows`` gives the row of each mode.
The past of N is held as modified divided differences (Hairer, Norsett and Wanner, Solving ODEs I,
III.5), which ``factors`` adapt to the length of the step.
"""

from collections.abc import Sequence

import numpy as np

from ..._linalg.arrays import Array, mix, norm

MOST_ORDER, ERROR_ORDER, DOUBT_ORDER = 8, 6, 3
MOMENTS = MOST_ORDER + 2
_SERIES_RADIUS, _SERIES_TERMS = 4.2, 24

# The columns of a table: the exponential over the whole step and over half of it, and the effect of
# a defect at the middle. Then come the weight of each difference over the step and over its half.
WHOLE, HALF, DEFECT, WEIGHTS = 0, 1, 2, 3


def moments(z: Array) -> Array:
    """Along a new last axis: ``exp(z)``, and the integrals of ``exp((1 - s) z) s^m`` over [0, 1].

    Their recurrence is stable upwards for a large z, and downwards for a small one.
    """
    found, is_small = np.empty((MOMENTS + 1, *z.shape), z.dtype), np.abs(z) < _SERIES_RADIUS
    found[0], large, small = np.exp(z), np.where(is_small, -1.0, z), z[is_small]
    for m in range(MOMENTS):
        found[m + 1] = ((m or 1) * found[m] - 1) / large
    value = np.ones_like(small)
    for m in range(MOMENTS + _SERIES_TERMS, 0, -1):
        value = (1 + small * value) / m
        if m <= MOMENTS:
            found[m][is_small] = value
    return np.moveaxis(found, 0, -1).copy()


def combine(tables: Array, rows: Array, terms: Array) -> Array:
    """For each of several tables, the sum over its first columns times these terms."""
    return np.einsum("pnk,kn->pn", tables[:, rows, : len(terms)], terms)


def add_powers(
    powers: Array, step: float, lags: Sequence[float], values: list[Array], weight: float
) -> None:
    """Adds ``weight`` times a polynomial in the share of a step, with a row for each power.

    It has these ``values`` so long before the end of the step.
    """
    count, shares = len(values), 1 - np.array(lags[: len(values)]) / step
    gaps = shares[:, None] - shares + np.eye(count)
    lagrange = weight * np.eye(1, count + 1, 1) / gaps.prod(axis=1)[:, None]
    for j, share in enumerate(shares.tolist()):
        own = lagrange[j, 1:].copy()
        lagrange[:, 1:] = lagrange[:, :-1] - share * lagrange[:, 1:]
        lagrange[j, 1:] = own
    # Without the last value a constant is exact, however close the shares lie.
    powers[:count] += mix(lagrange[:, 1:].T, np.array(values) - values[-1])
    powers[0] += weight * values[-1]


def _renew(differences: Array, factors: Sequence[float], newest: Array) -> None:
    scaled = np.array(factors)[:, None] * differences[: len(factors)]
    differences[1 : len(factors) + 1], differences[0] = newest - scaled.cumsum(axis=0), newest


class AdamsSweeps:
    """The work of one step after another, in vectors that are allocated once.

    A step calls the methods in their order here. The caller evaluates N at the ``points``.
    """

    def __init__(self, rows: Array, rates: Array, like: Array) -> None:
        self._rows, self._rates = rows, rates
        self.table = np.zeros((len(rates), WEIGHTS + 2 * MOMENTS), rates.dtype)
        self.differences = np.zeros((MOMENTS, len(like)), like.dtype)
        self.points, self.errors, self._totals = np.zeros((3, 2, len(like)), like.dtype)
        self.error_differences = [
            np.zeros((count, len(like)), like.dtype) for count in (ERROR_ORDER, DOUBT_ORDER)
        ]
        self.local, self._change = np.zeros((2, len(like)), like.dtype)

    def _weight(self, j: int) -> Array:
        return self.table[self._rows, WEIGHTS + 2 * j]

    def _error(self, order: int, difference: Array) -> Array:
        """The distance between the correctors of this order and of the next."""
        return (self._weight(order) - self._weight(order - 1)) * difference

    def weigh(self, kept: Array | None, h: float, lags: Sequence[float], order: int) -> list[float]:
        """Fills the table from the moments, which may be ``kept``, and gives the factors.

        The known values of N lie ``lags`` back from the start of the step.
        """
        found = moments(self._rates[:, None] * (h, h / 2)) if kept is None else kept
        back = np.array(lags[: order + 1])
        basis, powers = np.eye(len(back) + 1, MOMENTS), 0.5 ** np.arange(MOMENTS)
        for j, lag in enumerate(back):  # Newton's polynomials, which are all 1 at the end.
            basis[j + 1] = (lag * basis[j] + h * np.roll(basis[j], 1)) / (h + lag)
        # This polynomial vanishes wherever N is known, and so has the shape of the defect.
        bump, table = np.roll(basis[order], 1) - basis[order], self.table
        table[:, :DEFECT], table[:, DEFECT] = found[..., 0], found[:, 0, 1:] @ bump
        table[:, DEFECT] *= h / (bump @ powers)
        weights = table[:, WEIGHTS : WEIGHTS + 2 * len(basis)]
        weights[:, ::2] = found[:, 0, 1:] @ (h * basis.T)
        weights[:, 1::2] = found[:, 1, 1:] @ (h / 2 * (basis * powers).T)
        self._factors = np.cumprod(np.append(1.0, (h + back[:-1]) / back[1:]))
        self._order, self._halves = order, basis @ powers
        return self._factors.tolist()

    def predict(self, y: Array, factors: Sequence[float], newest: Array) -> None:
        """Extrapolates y to the end and to the middle of the step, which become the points.

        Given the ``factors`` of the step before, it first adds the ``newest`` N to the differences.
        """
        if factors:
            _renew(self.differences, factors, newest)
        order, table = self._order, self.table[self._rows].T
        terms = self._factors[:order, None] * self.differences[:order]
        for k in (WHOLE, HALF):
            self.points[k] = table[k] * y + (table[WEIGHTS + k :: 2][:order] * terms).sum(axis=0)
        self._totals[:] = terms.sum(axis=0), self._halves[:order] @ terms

    def correct(self, first: Array) -> tuple[Array, float, float]:
        """Given N at the first point: y, and the norms of its error estimate and of its change."""
        change = self._weight(self._order) * (first - self._totals[0])
        return self.points[0] + change, norm(self.estimate(first)), norm(change)

    def estimate(self, first: Array) -> Array:
        return self._error(self._order, first - self._totals[0])

    def examine(self, first: Array, second: Array) -> tuple[float, float, float, float]:
        """Given N at the corrected y, it corrects the middle.

        It gives the norm of a further correction, the part of the first one that points the same
        way, and the norms of the errors at the order below and above.
        """
        order, top, below, above = self._order, second - self._totals[0], np.inf, np.inf
        self.points[1] += self.table[self._rows, WEIGHTS + 2 * order + 1] * top
        if order > 1:
            lower = top + self._factors[order - 1] * self.differences[order - 1]
            below = norm(self._error(order - 1, lower))
        if order < len(self._factors):
            higher = top - self._factors[order] * self.differences[order]
            above = norm(self._error(order + 1, higher))
        further, change = self._weight(order) * [second - first, first - self._totals[0]]
        size = norm(further)
        return size, float(np.vdot(further / (size or 1.0), change).real), below, above

    def measure(self, first: Array, second: Array, at_middle: Array) -> float:
        """The norm of the ``local`` error: what the corrector left, and what the defect did."""
        expected = self._totals[1] + self._halves[self._order] * (second - self._totals[0])
        self.local[:] = self._weight(self._order) * (first - second)
        self.local -= self.table[self._rows, DEFECT] * (at_middle - expected)
        return norm(self.local)

    def carry(
        self,
        highest: int,
        y: Array,
        factors: Sequence[float],
        responses: Sequence[Array],
        shares: tuple[float, float],
    ) -> None:
        """Predicts both ``errors``. The points become y without each of them.

        The first gains the local error. The second gains ``shares`` of that and of the latest
        correction of the first. The ``factors`` and ``responses`` are those of the step before.
        """
        table, self._error_orders = self.table[self._rows].T, (highest, min(highest, DOUBT_ORDER))
        drives = self.local, shares[0] * self.local + shares[1] * self._change
        for k, (order, differences) in enumerate(zip(self._error_orders, self.error_differences)):
            if factors:
                _renew(differences, factors[: len(differences) - 1], responses[k])
            terms = self._factors[:order, None] * differences[:order]
            forced = (table[WEIGHTS::2][:order] * terms).sum(axis=0)
            self.errors[k] = table[WHOLE] * self.errors[k] + forced + drives[k]
            self._totals[k], self.points[k] = terms.sum(axis=0), y - self.errors[k]

    def settle(
        self, y: Array, second: Array, values: Sequence[Array], share: float
    ) -> tuple[Array, list[float]]:
        """Corrects both errors. The ``values`` of N at the points turn into its responses.

        It gives y without a ``share`` of the first error, and the norms of y, of both errors and of
        their corrections. Last comes the sign of the product of the two errors.
        """
        for value in values:
            np.subtract(second, value, out=value)
        changes = [*map(self._weight, self._error_orders)] * (np.array(values) - self._totals)
        self.errors += changes
        self._change[:] = changes[0]
        sizes = [norm(each) for each in (y, *self.errors, *changes)]
        product = np.vdot(self.errors[0] / (sizes[1] or 1.0), self.errors[1]).real
        return y - share * self.errors[0], [*sizes, 1.0 if product >= 0 else -1.0]
