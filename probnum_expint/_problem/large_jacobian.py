"""Jacobians of large systems, in real coordinates without units.

They are sparse matrices wherever the Jacobian is sparse, also if it is known only by products or by
differences of f. Those can be factorized, and a solution that holds them needs f no more.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._guards import memory
from .._linalg.arrays import EPS, TINY, Array, Matrix, Operator, is_sparse, largest, norm
from .._linalg.implicit import Mass, Opaque
from .._linalg.singular_mass import SingularMass
from .failure import StepFailure
from .field import Field
from .linear.unit_basis import UnitBasis
from .precision import relative_precision, rounding_noise
from .sparse_differences import Neighbourhood, SparseDifferences

_FASTER_DENSE = 128
_LARGEST_DENSE = 500  # Beyond this size, a Jacobian that is not sparse is used by its products.
# Where products do not serve, a full Jacobian is factorized up to this size.
LARGEST_FACTORIZED = 1500
_SMALLEST_SIZE = 1e-5  # No component counts as smaller than this share of the largest.
_WRONG = 0.05  # A given Jacobian is wrong if it is off by this share of the terms of a row.
_PRECISION_CHECKS = (1, 8, 64, 512)  # An initial state may be too regular to show the rounding.


@dataclass(eq=False)
class Products:
    """The Jacobian that ``df`` gave as an operator, on coordinates."""

    operator: Operator
    basis: UnitBasis

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.basis.units) * (1 + self.basis.is_complex),) * 2

    def matvec(self, direction: Array) -> Array:
        return self.basis.forward(self.operator @ self.basis.inverse(direction[:, None]))[:, 0]


class DifferenceProducts:
    """The same from differences of f near y."""

    def __init__(self, field: Field, basis: UnitBasis, t: float, y: Array, h: float) -> None:
        self.field, self.basis, self.y, self.h = field, basis, y, h
        self.t = field.open_ends.get(t, t)  # A stored field does not know where f jumps.
        self._point = basis.forward(y)[:, 0]
        self._base, self.shape = self._value(self._point), self._point.shape * 2
        scale = max(largest(self._point), min(h * largest(self._base), 1.0))
        sizes = np.maximum(np.abs(self._point), _SMALLEST_SIZE * (scale if scale > TINY else 1.0))
        self.sizes = np.copysign(sizes, self._point)  # Probes keep the sign of each component.

    def _value(self, point: Array) -> Array:
        value = self.field.undivided(self.t, self.basis.inverse(point[:, None]))
        return self.basis.forward(value)[:, 0]

    def _difference(self, direction: Array, step: float) -> Array:
        return (self._value(self._point + step * direction) - self._base) / step

    def matvec(self, direction: Array) -> Array:
        """Central differences, since Krylov methods need a map that is linear to many digits."""
        if not direction.any():
            return direction
        step = self._central_step(direction)
        try:
            return (self._difference(direction, step) + self._difference(direction, -step)) / 2
        except StepFailure:  # Here y sits at the edge of the domain of f.
            rising = np.maximum(direction, 0)
            return self._one_sided(rising, step) + self._one_sided(direction - rising, step)

    def _one_sided(self, direction: Array, step: float) -> Array:
        with suppress(StepFailure):
            return 2 * self._difference(direction, step) - self._difference(direction, 2 * step)
        return 2 * self._difference(direction, -step) - self._difference(direction, -2 * step)

    def _central_step(self, direction: Array) -> float:
        return EPS ** (1 / 3) * largest(self.sizes) / largest(direction)

    def rounding_of(self, direction: Array, product: Array) -> float:
        """How far the rounding of f may move the product with a random unit vector."""
        terms = norm(product) * norm(self.sizes) + norm(self._base)
        return 4 * EPS * terms / self._central_step(direction)


class LargeJacobians:
    def __init__(self, field: Field, basis: UnitBasis) -> None:
        self._field, self._basis = field, basis
        self.mass = field.mass and basis.mass(field.mass)
        self._differences = SparseDifferences(field)
        self._count = 0

    def at(self, t: float, y: Array, h: float) -> Operator:
        """Divided by the mass matrix."""
        matrix = self._operator(t, y, h, _LARGEST_DENSE)
        if is_sparse(matrix) and matrix.shape[0] <= _FASTER_DENSE:
            matrix = matrix.toarray()
        return matrix if self.mass is None else self.mass.dividing(matrix)

    def matrix_at(self, t: float, y: Array, h: float) -> Matrix | None:
        """Before the mass matrix. None if it is too full and too large to be factorized."""
        field = self._field
        fits = memory.allows(24 * (field.size * (1 + field.is_complex)) ** 2, is_complex=False)
        matrix = self._operator(t, y, h, LARGEST_FACTORIZED * fits)
        return None if isinstance(matrix, LinearOperator) else matrix

    def _operator(self, t: float, y: Array, h: float, largest_dense: int) -> Operator:
        field, basis = self._field, self._basis
        field.work.jacobian_evaluations += 1
        if not field.has_jacobian:
            matrix = self._by_differences(t, y, h, largest_dense)
            return (
                Opaque(DifferenceProducts(field, basis, t, y, h), False)
                if matrix is None
                else matrix
            )
        given = field.given_jacobian(t, y)[0]
        if isinstance(given, LinearOperator):
            products = Products(given, basis)
            matrix = self._differences.jacobian(_around_zero(products), largest_dense)
            return Opaque(products, is_complex=False) if matrix is None else matrix
        is_large = isinstance(given, np.ndarray) and len(given) > _FASTER_DENSE
        if is_large and 8 * np.count_nonzero(given) < given.size:
            given = scipy.sparse.csr_array(given)
        return basis.rate(given)

    def _by_differences(self, t: float, y: Array, h: float, largest_dense: int) -> Matrix | None:
        near = neighbourhood(self._field, self._basis, t, y, h, self.mass)
        try:
            matrix = near.within_domain(lambda at: self._differences.jacobian(at, largest_dense))
        except StepFailure:
            # Here y sits in a corner of the domain of f, which only single columns can probe.
            if len(near.y) > largest_dense:
                raise
            matrix = near.dense()
        self._count += 1
        if matrix is not None and self._count in _PRECISION_CHECKS:
            with suppress(StepFailure):
                noise = rounding_noise(near.function, near.y)
                terms = abs(matrix) @ np.abs(near.y) + np.abs(near.base)
                precision = relative_precision(noise, terms)
                if precision > 10 * near.precision:
                    self._field.precision = precision
                    return self._by_differences(t, y, h, largest_dense)
        return matrix


def given_jacobian_agrees(field: Field, basis: UnitBasis, t: float, y: Array, h: float) -> bool:
    """With differences of f, as far as it matters for steps up to ``h``.

    A complex f need not be differentiable, so no Jacobian is held against it.
    """
    if field.is_complex:
        return True
    field.work.jacobian_evaluations += 1
    given, is_whole = field.given_jacobian(t, y)
    mass = field.singular_mass and basis.mass(field.singular_mass)
    near = neighbourhood(field.joined() if is_whole else field, basis, t, y, h, mass)
    if isinstance(given, LinearOperator):
        return near.agrees_with(Opaque(Products(given, basis), False), _WRONG)
    return near.agrees_with(basis.rate(given), _WRONG)


def neighbourhood(
    field: Field, basis: UnitBasis, t: float, y: Array, h: float, mass: Mass | None
) -> Neighbourhood:
    """Of f before the mass matrix, which would hide how sparse the Jacobian is."""

    def function(points: Array) -> Array:
        values = field.undivided_rows([t] * len(points), basis.inverse(points[..., None]))
        return basis.forward(values)[..., 0]

    point = basis.forward(y)[:, 0]
    base, singular = function(point[None])[0], mass if isinstance(mass, SingularMass) else None
    return Neighbourhood(function, point, base, h, field.precision, singular, field.smallest_move)


def _around_zero(products: Products) -> Neighbourhood:
    """DifferenceProducts of a linear map are exact there."""

    def function(points: Array) -> Array:
        return np.array([products.matvec(point) for point in points])

    zero = np.zeros(products.shape[0])
    return Neighbourhood(function, zero, zero, 1.0, EPS)
