"""Many values of a costly smooth function, from Chebyshev interpolants of a few."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._linalg.arrays import EPS, TINY, Array, abs2, mix

_ROUNDING = 64 * EPS
_DOUBLINGS = 2
_GAIN = 1.5  # With fewer points for each node, an interpolant is not worth the risk of failing.
_WASTE = 0.5  # Once failed interpolants have cost so many nodes for each point, no more are tried.


@dataclass(frozen=True)
class Tolerance:
    """Values ``(points, rows, ...)`` may be off by rounding, or by ``accuracy`` as a row's rms."""

    mixes_components: bool
    accuracy: Array | None  # It has an entry for each row.

    def excess(self, values: Array, errors: Array) -> Array:
        """Returns each of the ``errors`` in units of the tolerance."""
        sizes, errors = (abs(x).reshape(*x.shape[:2], -1) for x in (values, errors))
        if self.mixes_components:
            sizes = sizes.max(axis=2, keepdims=True)
        # The smaller half sets the size, so that values that decay steeply keep their digits.
        middle = len(sizes) // 2
        size = np.minimum(sizes[: middle + 1].max(axis=0), sizes[middle:].max(axis=0))
        excess = (errors / (_ROUNDING * size + TINY)).max(axis=2)
        if self.accuracy is not None:
            excess = np.minimum(excess, np.sqrt(abs2(errors / self.accuracy[:, None]).mean(axis=2)))
        return excess.max(axis=1)


def _is_worthwhile(count: int, degree: int, tolerance: Tolerance) -> bool:
    """Whether so many points pay for an interpolant. Full accuracy takes twice the degree."""
    return count > _GAIN * (1 + (2 * degree if tolerance.accuracy is None else degree))


def interpolated(
    exact: Callable[[Array], Array], points: Array, degree: int, tolerance: Tolerance
) -> list[tuple[slice, Array | None]]:
    """Returns values on pieces of the ascending ``points``, with None where interpolation fails."""
    pieces: list[tuple[slice, Array | None]] = []
    pending, spare = [slice(0, len(points))], _WASTE * len(points)
    while pending:
        piece = pending.pop()
        some = points[piece]
        if spare <= 0 or not _is_worthwhile(len(some), degree, tolerance) or some[0] == some[-1]:
            pieces.append((piece, None))
            continue
        coefficients, has_converged = _fit(exact, some, degree, tolerance)
        if has_converged:
            shares = (some - some[0]) / (some[-1] - some[0])
            pieces.append((piece, mix(_polynomials(shares, len(coefficients)), coefficients)))
            continue
        spare -= len(coefficients)
        # Stiff transients sit at the start, so pieces shrink faster towards it.
        cut = some[0] + (some[-1] - some[0]) * (0.5 if piece.start else 0.2)
        middle = piece.start + max(1, int(some.searchsorted(cut)))
        pending += [slice(piece.start, middle), slice(middle, piece.stop)]
    return sorted(pieces, key=lambda each: each[0].start)


def _fit(
    exact: Callable[[Array], Array], points: Array, degree: int, tolerance: Tolerance
) -> tuple[Array, bool]:
    """Fits coefficients on the span of ``points``. Doubling the degree keeps the old nodes."""
    start, length, most = points[0], points[-1] - points[0], degree * 2**_DOUBLINGS
    values = exact(start + length * _nodes(degree))
    while True:
        coefficients = mix(_transform(degree), values - values[0])
        coefficients[0] += values[0]
        excess = tolerance.excess(values, coefficients[[degree // 2 + 1, -2, -1]])
        earlier, last = excess[0], excess[1:].max()
        if last <= 1:
            return coefficients, True
        # The first coefficients are no guide to the decay of later ones.
        is_hopeless = 2 * degree == most and not last * (last / earlier) ** 3 <= 1
        if degree == most or is_hopeless or 2 * degree >= len(points):
            return coefficients, False
        degree, known = 2 * degree, values
        values = np.empty((degree + 1, *known.shape[1:]), known.dtype)
        values[::2], values[1::2] = known, exact(start + length * _nodes(degree)[1::2])


@lru_cache(maxsize=64)
def _nodes(degree: int) -> Array:
    return np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2


@lru_cache(maxsize=64)
def _transform(degree: int) -> Array:
    """Returns the map from the values at the nodes to the coefficients."""
    return np.linalg.inv(_polynomials(_nodes(degree), degree + 1))


def _polynomials(shares: Array, count: int) -> Array:
    return np.cos(np.multiply.outer(np.arccos(2 * shares - 1), np.arange(count)))
