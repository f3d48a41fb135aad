"""The arithmetic of Adams steps in NumPy. ``_compiled`` has a copy that works within the cache.

L is diagonal, and vectors hold modes. Many modes share an eigenvalue, so the weights of a step are
computed for the distinct ``rates``, and ``rows`` tells which of them each mode has. The values of N
lie ``lags`` back in time, and the newest comes first.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..._linalg.arrays import Array, mix, norm

MOST_ORDER, ERROR_ORDER, DOUBT_ORDER = 8, 6, 3
MOMENTS = MOST_ORDER + 2
_SERIES_RADIUS, _SERIES_TERMS = 4.2, 24
_BATCH_ENTRIES = 2**16  # Modes times the times that are read at once.


class Polynomial(Protocol):
    lags: Sequence[float]
    values: list[Array]
    weight: float
    zeros: int


def moments(z: Array) -> Array:
    """Along a new first axis: ``exp(z)``, and the integrals of ``exp((1 - s) z) s^m`` over [0, 1].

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
    return found


def powers_of(forcings: Sequence[Polynomial], step: float, like: Array) -> Array:
    """The sum of these polynomials, with a row for each power of the share of a step."""
    powers = np.zeros((max(len(x.values) + x.zeros for x in forcings), len(like)), like.dtype)
    for each in forcings:
        count, values = len(each.values) + each.zeros, np.array(each.values, like.dtype)
        shares, last = 1 - np.array(each.lags[:count]) / step, values[-1] * (not each.zeros)
        gaps = shares[:, None] - shares + np.eye(count)
        lagrange = each.weight * np.eye(1, count + 1, 1) / gaps.prod(axis=1)[:, None]
        for j, share in enumerate(shares.tolist()):
            own = lagrange[j, 1:].copy()
            lagrange[:, 1:] = lagrange[:, :-1] - share * lagrange[:, 1:]
            lagrange[j, 1:] = own
        # Without the last value a constant is exact, however close the shares lie.
        powers[:count] += mix(lagrange[: len(values), 1:].T, values - last)
        powers[0] += each.weight * last
    return powers


def forced_values(
    rows: Array,
    rates: Array,
    forcings: Sequence[Polynomial],
    step: float,
    start: Array,
    shares: Array,
) -> Array:
    """The exact solution from ``start`` under these forcings, at some shares of the step."""
    terms = np.vstack([start, step * powers_of(forcings, step, start)])
    found, batch = np.empty((len(shares), len(start)), start.dtype), _BATCH_ENTRIES // len(rows) + 1
    for first in range(0, len(shares), batch):
        some = shares[first : first + batch, None]
        tables = moments(step * some * rates)[: len(terms)]
        tables *= some ** np.arange(len(terms))[:, None, None]
        found[first : first + batch] = np.einsum("kpn,kn->pn", tables[..., rows], terms)
    return found


class AdamsSweeps:
    """The work of one step after another, in vectors that are allocated once.

    A step calls the methods in their order here. The caller evaluates N at the ``points``.
    """

    def __init__(self, rows: Array, rates: Array, like: Array) -> None:
        self._rows, self._rates = rows, rates
        self.points, self.errors, self._totals = np.zeros((3, 2, len(like)), like.dtype)
        self.local, self.defect, self._change = np.zeros((3, len(like)), like.dtype)

    def moments(self, h: float) -> Array:
        """Those of the whole step and of its half, which the caller may keep for ``predict``."""
        return moments(np.outer((h, h / 2), self._rates))

    def _weigh(self, found: Array, h: float, lags: Sequence[float], order: int) -> None:
        basis, powers = np.eye(len(lags) + 1, MOMENTS), 0.5 ** np.arange(MOMENTS)
        for j, lag in enumerate(lags):  # Newton's polynomials, which are all 1 at the end.
            basis[j + 1] = (lag * basis[j] + h * np.roll(basis[j], 1)) / (h + lag)
        # This polynomial vanishes wherever N is known, and so has the shape of the defect.
        bump = np.roll(basis[order], 1) - basis[order]
        self._exponentials, self._defect = found[0], h / (bump @ powers) * bump @ found[1:, 0]
        self._weights = h * basis @ found[1:, 0], h / 2 * (basis * powers) @ found[1:, 1]
        self._h, self._lags, self._order, self._halves = h, np.array(lags), order, basis @ powers

    def _terms(self, values: Sequence[Array]) -> Array:
        """The factors of Newton's polynomials, which are scaled divided differences."""
        terms, lags = np.array(values), self._lags[: len(values), None]
        for j in range(1, len(terms)):
            factors = (self._h + lags[j - 1]) / (lags[j:] - lags[:-j])
            terms[j:] = (terms[j - 1 : -1] - terms[j:]) * factors
        return terms

    def _solution(self, start: Array, terms: Array, is_half: bool = False) -> Array:
        forced = self._weights[is_half][: len(terms), self._rows] * terms
        return self._exponentials[int(is_half), self._rows] * start + forced.sum(axis=0)

    def _weight(self, j: int) -> Array:
        return self._weights[0][j, self._rows]

    def _error(self, order: int, difference: Array) -> Array:
        """The distance between the correctors of this order and of the next."""
        return (self._weight(order) - self._weight(order - 1)) * difference

    def predict(
        self,
        kept: Array | None,
        h: float,
        lags: Sequence[float],
        values: Sequence[Array],
        order: int,
        y: Array,
    ) -> None:
        """Extrapolates y to the end and to the middle of the step, which become the points."""
        self._weigh(self.moments(h) if kept is None else kept, h, lags[: order + 1], order)
        terms = self._terms(values[: order + 1])
        terms, self._last_terms = terms[:order], terms[order - 1 :].copy()
        self.points[:] = self._solution(y, terms), self._solution(y, terms, is_half=True)
        self._totals[:] = terms.sum(axis=0), self._halves[:order] @ terms

    def correct(self, first: Array) -> tuple[Array, float, float, float]:
        """Given N at the first point: y, and the norms of it, of its error and of its change."""
        change = self._weight(self._order) * (first - self._totals[0])
        y = self.points[0] + change
        return y, norm(y), norm(self.estimate(first)), norm(change)

    def estimate(self, first: Array) -> Array:
        return self._error(self._order, first - self._totals[0])

    def examine(self, first: Array, second: Array) -> tuple[float, float, float, float]:
        """Given N at the corrected y, it corrects the middle.

        It gives the norm of a further correction, the part of the first one that points the same
        way, and the norms of the errors at the order below and above.
        """
        order, top, below, above = self._order, second - self._totals[0], np.inf, np.inf
        if order > 1:
            below = norm(self._error(order - 1, top + self._last_terms[0]))
        if len(self._last_terms) > 1:
            above = norm(self._error(order + 1, top - self._last_terms[1]))
        further, change = self._weight(order) * [second - first, first - self._totals[0]]
        # The equation of the error takes it to be smooth, so the middle has half of what the end
        # has gained. Without that, the error of a soliton drifts the wrong way.
        self.points[1] += self._weights[1][order, self._rows] * top - further / 2
        size = norm(further)
        return size, float(np.vdot(further / (size or 1.0), change).real), below, above

    def measure(self, first: Array, second: Array, at_middle: Array) -> float:
        """The norm of the ``local`` error: what the corrector left, and what the ``defect`` did."""
        expected = self._totals[1] + self._halves[self._order] * (second - self._totals[0])
        left = self._weight(self._order) * (first - second)
        self.defect[:] = at_middle - expected
        self.local[:] = left - self._defect[self._rows] * self.defect
        return norm(self.local)

    def carry(
        self, y: Array, responses: Sequence[Sequence[Array]], shares: tuple[float, float]
    ) -> None:
        """Predicts both ``errors`` from the past ``responses`` of N to each of them.

        The first gains the local error. The second gains ``shares`` of that and of the latest
        correction of the first. The points become y without each of them.
        """
        self._error_orders = [len(each) for each in responses]
        drives = self.local, shares[0] * self.local + shares[1] * self._change
        for k, terms in enumerate(map(self._terms, responses)):
            self.errors[k] = self._solution(self.errors[k], terms) + drives[k]
            self._totals[k], self.points[k] = terms.sum(axis=0), y - self.errors[k]

    def settle(
        self, y: Array, second: Array, values: Sequence[Array], share: float
    ) -> tuple[list[Array], list[float]]:
        """Corrects both errors, given the ``values`` of N at the points.

        The vectors are the two responses of N, y without a ``share`` of the first error, and the
        second error with a sign that does not cancel the first in the floor of the bars. The norms
        are those of both errors and of their corrections.
        """
        responses = [second - value for value in values]
        changes = [*map(self._weight, self._error_orders)] * (np.array(responses) - self._totals)
        self.errors += changes
        self._change[:], (error, doubt) = changes[0], self.errors
        sizes = [norm(each) for each in (error, doubt, *changes)]
        sign = 1.0 if np.vdot(error / (sizes[0] or 1.0), doubt).real >= 0 else -1.0
        return [*responses, y - share * error, sign * doubt], sizes
