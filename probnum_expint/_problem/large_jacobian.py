"""Jacobians of large systems, in real coordinates without units.

They are sparse matrices wherever the Jacobian is sparse, also if it is known only by products or by
differences of f. Those can be factorized, and a solution that holds them needs f no more.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import EPS, TINY, Array, Operator, is_sparse, largest, norm
from .._linalg.implicit import Mass, Opaque
from .._linalg.sparsity import Pattern, find_pattern
from .failure import StepFailure
from .field import Field
from .linear.unit_basis import UnitBasis

_FASTER_DENSE = 128
_LARGEST_DENSE = 500  # beyond it, a Jacobian that is not sparse is used by its products
_RELATIVE_STEP, _SMALLEST_SIZE = 1e-6, 1e-5  # the latter as a share of the largest component
_MISMATCH = 1e-3  # of the terms of a row
_MOST_SEARCHES = 8


@dataclass(eq=False)
class Products:
    """The Jacobian that ``df`` gave as an operator, on coordinates."""

    operator: Operator
    basis: UnitBasis

    @cached_property
    def sizes(self) -> Array:
        return np.ones(self.shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.basis.units) * (1 + self.basis.is_complex),) * 2

    def matvec(self, direction: Array) -> Array:
        return self.basis.forward(self.operator @ self.basis.inverse(direction[:, None]))[:, 0]

    along = matvec


class Differences:
    """The same from differences of f near y."""

    def __init__(self, field: Field, basis: UnitBasis, t: float, y: Array, h: float) -> None:
        self.field, self.basis, self.y, self.h = field, basis, y, h
        self.t = field.open_ends.get(t, t)  # a stored field does not know where f jumps
        self._point = basis.forward(y)[:, 0]
        self._base, self.shape = self._value(self._point), self._point.shape * 2
        scale = max(largest(self._point), min(h * largest(self._base), 1.0))
        sizes = np.maximum(np.abs(self._point), _SMALLEST_SIZE * (scale if scale > TINY else 1.0))
        self.sizes = np.copysign(sizes, self._point)  # probes keep the sign of each component

    def _value(self, point: Array) -> Array:
        value = self.field.undivided(self.t, self.basis.inverse(point[:, None]))
        return self.basis.forward(value)[:, 0]

    def along(self, direction: Array) -> Array:
        """For a direction within ``sizes``."""
        try:
            return self._difference(direction, _RELATIVE_STEP)
        except StepFailure:  # y sits at the edge of the domain of f
            return self._difference(direction, -_RELATIVE_STEP)

    def _difference(self, direction: Array, step: float) -> Array:
        return (self._value(self._point + step * direction) - self._base) / step

    def matvec(self, direction: Array) -> Array:
        """Central differences, since Krylov methods need a map that is linear to many digits."""
        if not direction.any():
            return direction
        step = self._central_step(direction)
        return (self._difference(direction, step) + self._difference(direction, -step)) / 2

    def _central_step(self, direction: Array) -> float:
        return EPS ** (1 / 3) * largest(self.sizes) / largest(direction)

    def rounding_of(self, direction: Array, product: Array) -> float:
        """How far the rounding of f may move the product with a random unit vector."""
        terms = norm(product) * norm(self.sizes) + norm(self._base)
        return 4 * EPS * terms / self._central_step(direction)


class LargeJacobians:
    def __init__(self, field: Field, basis: UnitBasis) -> None:
        self._field, self._basis = field, basis
        self._mass = field.mass and Mass(self._basis.rate(field.mass.matrix))
        self._pattern: Pattern | None = None
        self._searches_left = _MOST_SEARCHES
        self._random = np.random.default_rng(0).uniform(0.5, 1, field.size * (1 + field.is_complex))

    def at(self, t: float, y: Array, h: float) -> Operator:
        field, basis = self._field, self._basis
        field.jacobian_evaluations += 1
        if not field.has_jacobian:
            matrix = self._from_products(Differences(field, basis, t, y, h))
        elif isinstance(given := field.given_jacobian(t, y), LinearOperator):
            matrix = self._from_products(Products(given, basis))
        else:
            is_large = isinstance(given, np.ndarray) and len(given) > _FASTER_DENSE
            if is_large and 8 * np.count_nonzero(given) < given.size:
                given = scipy.sparse.csr_array(given)
            matrix = basis.rate(given)
        if is_sparse(matrix) and matrix.shape[0] <= _FASTER_DENSE:
            matrix = matrix.toarray()
        return matrix if self._mass is None else self._mass.dividing(matrix)

    def _from_products(self, products: Products | Differences) -> Operator:
        matrix = self._on_pattern(products)
        if self._searches_left and (matrix is None or not self._fits(matrix, products)):
            self._pattern = self._search(products)
            self._searches_left = 0 if self._pattern is None else self._searches_left - 1
            matrix = self._on_pattern(products)
        if matrix is not None:
            return matrix
        if len(products.sizes) > _LARGEST_DENSE:
            return Opaque(products, is_complex=False)
        return (
            np.array([products.along(step) for step in np.diag(products.sizes)]).T / products.sizes
        )

    def _on_pattern(self, products: Products | Differences) -> scipy.sparse.csr_array | None:
        if self._pattern is None:
            return None
        matrix = self._pattern.matrix(lambda mask: products.along(mask * products.sizes))
        matrix.data /= products.sizes[matrix.indices]
        return matrix

    def _fits(self, matrix: scipy.sparse.csr_array, products: Products | Differences) -> bool:
        """Entries appear when a branch of f comes alive, as in upwinding."""
        direction = self._random * products.sizes
        terms = abs(matrix) @ np.abs(direction)
        mismatch = np.abs(matrix @ direction - products.along(direction))
        return bool((mismatch <= _MISMATCH * (terms + largest(terms) * math.sqrt(_MISMATCH))).all())

    def _search(self, products: Products | Differences) -> Pattern | None:
        if isinstance(products, Differences):  # next to y, where no entry is zero by chance
            nearby = products.sizes * (1 + 1e-3 * self._random)
            nearby += np.copysign(1e-3 * largest(nearby) * self._random, nearby)
            with suppress(StepFailure):
                y = self._basis.inverse(nearby[:, None])
                products = Differences(self._field, self._basis, products.t, y, products.h)
        direction = self._random * products.sizes
        return find_pattern(lambda mask: products.along(mask * direction) != 0, len(direction))
