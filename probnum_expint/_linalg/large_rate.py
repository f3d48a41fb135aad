"""Phi-functions of a large matrix on vectors, by whichever approximation costs least.

The choice depends only on the matrix and the step, so a result can always be reproduced.
"""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, Operator, is_sparse, norm, rms
from .cache import T, recall
from .faber import Box, Ellipse, FaberSeries, ellipse_around, numerical_range
from .factorization import Factors, costs_of, local_order, with_short_indices
from .fingerprint import Fingerprint, opaque_part
from .implicit import Pencil, Waves, adjoint_of, magnitudes_of, stretch_of, waves_of
from .krylov import Krylov, NoConvergence

_POLE = 0.12  # The pole is this share of the step, rounded to a power of 4 so that factors recur.
_LARGEST_FACTORS = 3e7  # Factors may have so many entries if a polynomial would also do.
_SUMS_PER_FACTORIZATION = 15
_SMALLEST_TO_RENUMBER = 50_000  # A shorter vector fits into the processor's cache.
_BLOCK_ENTRIES = 2**18
_MOST_RADIANS_IN_ONE_SPACE = 30
_SMALLER_POLES = 16, 256  # The pole is divided by these if a step holds too many waves.
_MOST_QUICK_PRODUCTS = 5000
_ARNOLDI_COST = 5  # For each radian, Arnoldi's method costs as much as so many terms of a series.

_INACCURATE = (
    "The exponential of the linear part or Jacobian did not converge at a requested time, so the "
    "mean or deviation there is unreliable. It holds too many oscillations over this distance "
    "from a step. Ask for times within the solved span, or solve with a smaller max_step."
)


class Effort(Enum):
    """Says how hard to try for a sum that does not converge at once."""

    QUICK = auto()  # Raise NoConvergence early, since a shorter step is as cheap.
    FULL = auto()  # Raise it only when every approximation has failed.
    CLOSEST = auto()  # Return the best approximation instead, with a warning if it is poor.


class Workspace:
    """Holds the few latest factorizations and series of one solve."""

    def __init__(self) -> None:
        self.is_sealed = False  # It is set after the solve, when the user's functions may change.
        self._kept: dict[str, dict[Hashable, Any]] = {}

    def get(self, kind: str, most: int, key: Hashable, build: Callable[[], T]) -> T:
        return recall(self._kept.setdefault(kind, {}), most, key, build)

    def clear(self) -> None:
        self._kept = {}


@dataclass(eq=False)
class LargeRate:
    """``matrix`` is an array, a CSR array or an operator, and may carry a mass matrix.

    Vectors are ``(d,)`` or ``(samples, d)``, and tolerances bound the root mean square error.
    """

    matrix: Operator
    order: int  # The functions up to phi_(2 order) are needed.
    workspace: Workspace = field(default_factory=Workspace)
    bandwidth: float | None = None  # It may be known from a matrix with the same pattern.
    fingerprint: Fingerprint | None = None  # It is set if products run the user's code.

    def __post_init__(self) -> None:
        self._stretch: float | None = None
        if self.fingerprint is None and (opaque := opaque_part(self.matrix)) is not None:
            self.fingerprint = Fingerprint.of(opaque)

    def _verified(self) -> AbstractContextManager[None]:
        if self.fingerprint is None or not self.workspace.is_sealed:
            return nullcontext()
        return self.fingerprint.verified()

    def times(self, vectors: Array) -> Array:
        with self._verified():
            return (self.matrix @ vectors.T).T

    def terms(self, vector: Array) -> Array:
        """Estimates ``|A| |vector|``, to which the rounding of a product is proportional."""
        (magnitudes,) = self.workspace.get("sizes", 2, self, lambda: [magnitudes_of(self.matrix)])
        if magnitudes is None:
            return np.full(len(vector), self.stretch * rms(vector))
        return magnitudes @ np.abs(vector)

    def combination(
        self, h: float, vectors: Array, tolerance: float, effort: Effort = Effort.CLOSEST
    ) -> Array:
        """Returns ``sum_k phi_k(h A) vectors[k]``."""
        forcing = vectors[1:].astype(np.result_type(vectors, self.matrix.dtype))
        if vectors[0].any():  # This form keeps steady states and linear invariants.
            forcing[0] += h * self.times(vectors[0])
        return vectors[0] + self._by_blocks(h, forcing, None, tolerance, effort)

    def functions(
        self, h: float, weights: Array, vector: Array, tolerance: float, effort: Effort
    ) -> Array:
        """Returns ``sum_k weights[i, k] phi_(k+1)(h A) vector`` for each i."""
        vector = vector.astype(np.result_type(vector, self.matrix.dtype), copy=False)
        return self._by_blocks(h, vector, weights, tolerance, effort)

    def adjoints(self, h: float, weights: Array, vectors: Array, accuracy: float) -> Array:
        """Applies the adjoints of the exponential and :meth:`functions`, to a relative accuracy."""
        with self._verified():
            other = self.workspace.get("adjoint", 1, self, self._adjoint)
            mass = other.matrix.mass if isinstance(other.matrix, Pencil) else None
            if mass is not None:  # The adjoint of M^-1 L is similar to the pencil of adjoints.
                vectors = mass.solve(vectors.T).T
            tolerance = accuracy * rms(vectors)
            exponential = other.combination(h, np.array([vectors, 0 * vectors]), tolerance)
            found = [exponential, *other.functions(h, weights, vectors, tolerance, Effort.CLOSEST)]
        return np.array(found if mass is None else [(mass.matrix @ each.T).T for each in found])

    def _adjoint(self) -> "LargeRate":
        return LargeRate(adjoint_of(self.matrix), self.order, self.workspace, self.bandwidth)

    def _by_blocks(
        self, h: float, data: Array, weights: Array | None, tolerance: float, effort: Effort
    ) -> Array:
        evaluate = partial(self._evaluate, h, weights, tolerance, effort)
        if data.ndim == (2 if weights is None else 1):
            return evaluate(data)
        count = max(1, _BLOCK_ENTRIES // data.shape[-1])
        parts = (data[..., i : i + count, :] for i in range(0, data.shape[-2], count))
        found = [evaluate(part.swapaxes(-1, -2)) for part in parts]
        return np.concatenate([part.swapaxes(-1, -2) for part in found], axis=-2)

    def _evaluate(
        self, h: float, weights: Array | None, tolerance: float, effort: Effort, data: Array
    ) -> Array:
        axis = (weights is None) - data.ndim  # The unknowns lie along this axis.
        shape = data.shape[1:] if weights is None else (len(weights), *data.shape)
        if (size := norm(data)) < 1e-290:
            return np.zeros(shape, data.dtype)
        tolerance *= math.sqrt(math.prod(shape[axis:]))
        order = self._renumbered[1]
        data = np.ascontiguousarray(data if order is None else data.take(order[0], axis))
        closest, error = None, math.inf
        with self._verified(), np.errstate(all="ignore"):
            for build in self._methods(h, effort) if size < math.inf else ():
                try:
                    if weights is None:
                        found = build().combination(data, tolerance)
                    else:
                        found = build().functions(weights, data, tolerance)
                    break
                except NoConvergence as failure:
                    if failure.error < error:
                        closest, error = failure.closest, failure.error
            else:
                if effort is not Effort.CLOSEST:
                    raise NoConvergence
                found = np.full(shape, np.nan, data.dtype) if closest is None else closest
                if error > max(100 * tolerance, 1e-6 * norm(found)) and closest is not None:
                    warnings.warn(_INACCURATE, RuntimeWarning, stacklevel=2)
        return found if order is None else found.take(order[1], axis)

    def _methods(self, h: float, effort: Effort) -> Iterator[Callable[[], FaberSeries | Krylov]]:
        """Yields the cheapest method, and then those for a step with too many waves for it."""
        yield partial(self.workspace.get, "method", 2, (self, h), partial(self._cheapest, h))
        ellipse, is_rational, _ = self.plan(h)
        if not is_rational:
            return
        if ellipse is None:
            products = _ARNOLDI_COST * h * (self._waves.speed if self._waves else self.stretch)
        else:
            products = ellipse.terms(5)
        if effort is not Effort.QUICK and ellipse is None and products > 5 * _MOST_QUICK_PRODUCTS:
            yield from (partial(self._rational, h, times) for times in _SMALLER_POLES)
        if effort is not Effort.QUICK or products < _MOST_QUICK_PRODUCTS:
            yield partial(self._polynomial, h, ellipse)

    def _cheapest(self, h: float) -> FaberSeries | Krylov:
        ellipse, is_rational, _ = self.plan(h)
        return self._rational(h) if is_rational else self._polynomial(h, ellipse)

    def _rational(self, h: float, times_smaller: int = 1) -> Krylov:
        pole = 4.0 ** round(math.log(_POLE * h, 4)) / times_smaller
        resolvent = self.workspace.get("lu", 3, (self, pole), partial(self._resolvent, pole))
        return Krylov(resolvent, pole / h, times_smaller > 1, self._units(pole))

    def _units(self, time: float) -> Array | None:
        if self._waves is None:
            return None
        order, units = self._renumbered[1], self._waves.units(time)
        return units if order is None else units[order[0]]

    @cached_property
    def _waves(self) -> Waves | None:
        return waves_of(self.matrix)

    def _polynomial(self, h: float, ellipse: Ellipse | None) -> FaberSeries | Krylov:
        matrix = self._renumbered[0]
        if ellipse is not None:
            return FaberSeries(matrix, h, ellipse, self.order)
        units = self._waves and self._units(1 / self._waves.frequency)
        return Krylov(lambda x: h * (matrix @ x), units=units)

    def plan(self, h: float) -> tuple[Ellipse | None, bool, float]:
        """Returns a series' ellipse, whether factorizing is cheaper, and the seconds per sum."""
        size, is_pencil = self.matrix.shape[0], isinstance(self.matrix, Pencil)
        entries = self.matrix.matrix if isinstance(self.matrix, Pencil) else self.matrix
        if isinstance(entries, LinearOperator):
            return None, False, self._arnoldi_seconds(h, 3e-8 * size)
        box = self._box
        ellipse = None if box is None else ellipse_around(box, h)
        product = 1e-9 * entries.nnz if is_sparse(entries) else 3e-10 * size**2

        if ellipse is not None:
            polynomial = ellipse.terms(5) * (1.2e-5 + 2.5e-9 * size + product)
            if ellipse.terms(5) < 25:
                return ellipse, False, polynomial
        elif self._waves and h * self._waves.speed < _MOST_RADIANS_IN_ONE_SPACE:
            return None, False, self._arnoldi_seconds(h, product)
        else:
            polynomial = math.inf if is_pencil else self._arnoldi_seconds(h, product)
        costs = costs_of(entries, self.band)
        waves = 0.0 if box is None else h * max(box.top, -box.bottom)
        solves = 8 + min(math.sqrt(waves), 30)
        rational = solves * (6e-5 + 1e-8 * size + costs.seconds_to_solve)
        rational += costs.seconds_to_factor / _SUMS_PER_FACTORIZATION
        is_affordable = is_pencil or costs.entries < _LARGEST_FACTORS
        if is_affordable and rational < polynomial:
            return ellipse, True, rational
        return ellipse, False, polynomial

    def _arnoldi_seconds(self, h: float, product: float) -> float:
        waves = self._waves
        products = 8 + (1.5 * h * waves.speed if waves else 4 * math.sqrt(h * self.stretch))
        return products * (4e-5 + 1.5e-8 * self.matrix.shape[0] + product)

    @property
    def stretch(self) -> float:
        # Before Python 3.12 a cached_property holds a lock, which could deadlock with ours.
        if self._stretch is None:
            # The estimate starts with the fingerprint's product, so that costs a solve nothing.
            probed = None if self.fingerprint is None else self.fingerprint.product
            if probed is not None and isinstance(self.matrix, Pencil):
                probed = self.matrix.mass.solve(probed)
            with self._verified():
                self._stretch = stretch_of(self.matrix, probed)
        return self._stretch

    @cached_property
    def _box(self) -> Box | None:
        return None if isinstance(self.matrix, LinearOperator) else numerical_range(self.matrix)

    @property
    def band(self) -> float:
        if self.bandwidth is None:
            entries = self.matrix
            if isinstance(entries, Pencil):
                entries = abs(entries.matrix) + abs(entries.mass.matrix)
            self.bandwidth = local_order(entries)[1] if is_sparse(entries) else 0.0
        return self.bandwidth

    @property
    def _renumbered(self) -> tuple[Operator, tuple[Array, Array] | None]:
        """The matrix for products, and the permutations into its numbering and back."""
        if not is_sparse(self.matrix):
            return self.matrix, None
        return self.workspace.get("numbering", 2, self, partial(_renumbered, self.matrix))

    def _resolvent(self, pole: float) -> Callable[[Array], Array]:
        matrix = self._renumbered[0]
        try:
            if isinstance(matrix, Pencil):
                mass = matrix.mass.matrix
                solve = Factors(mass - pole * matrix.matrix).solve
                return lambda x: solve(mass @ x)
            if is_sparse(matrix):
                build = partial(scipy.sparse.identity, matrix.shape[0], format="csr")
                return Factors(self.workspace.get("identity", 1, None, build) - pole * matrix).solve
            return Factors(np.eye(len(matrix)) - pole * matrix).solve
        except (np.linalg.LinAlgError, MemoryError):
            raise NoConvergence from None


def _renumbered(matrix: csr_array) -> tuple[Operator, tuple[Array, Array] | None]:
    """A product is slow if neighbours lie far apart in memory, as they may in a mesh."""
    if matrix.shape[0] < _SMALLEST_TO_RENUMBER or not matrix.nnz:
        return with_short_indices(matrix), None
    firsts = matrix.indices.take(matrix.indptr[:-1], mode="clip")
    if np.median(np.abs(np.diff(firsts))) < 100:
        return with_short_indices(matrix), None
    order = local_order(matrix)[0]
    return with_short_indices(matrix[order][:, order]), (order, np.argsort(order))
