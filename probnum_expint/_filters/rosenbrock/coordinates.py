"""Real coordinates without units, in which split Rosenbrock works."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._linalg.arrays import Array, norm
from ..._problem.field import Field
from ..._problem.jacobian import finite_difference_jacobian
from ..._problem.linear.bases import Basis


@dataclass(eq=False)
class UnitBasis(Basis):
    """Components over their units. A complex state gives its real parts, then its imaginary ones,
    since f need not be complex differentiable."""

    units: Array
    is_complex: bool

    @cached_property
    def is_plain(self) -> bool:
        return not self.is_complex and bool((self.units == 1).all())

    def forward(self, states: Array) -> Array:
        return (states if self.is_plain else self.real(states / self.units))[..., None]

    def real(self, states: Array) -> Array:
        return np.concatenate([states.real, states.imag], axis=-1) if self.is_complex else states

    def inverse(self, coefficients: Array) -> Array:
        values, size = coefficients[..., 0], len(self.units)
        if self.is_complex:
            values = values[..., :size] + 1j * values[..., size:]
        return values if self.is_plain else values * self.units

    def variances(self, diagonal: Array) -> Array:
        parts = diagonal.reshape(*diagonal.shape[:-2], -1, len(self.units))
        return parts.sum(axis=-2) * self.units * self.units

    def norm(self, coefficients: Array) -> float:
        return norm(self.inverse(coefficients))

    def rate(self, jacobian: Array) -> Array:
        """A complex-linear map of states, as a matrix on the coordinates."""
        if self.is_plain:
            return jacobian
        scaled = jacobian * (self.units / self.units[:, None])
        if not self.is_complex:
            return scaled
        return np.block([[scaled.real, -scaled.imag], [scaled.imag, scaled.real]])

    def jacobian(self, rate: Array) -> Array:
        """The complex-linear part of a matrix on the coordinates, as a map of states."""
        if self.is_complex:
            (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(rate, 2))
            rate = (a + d + 1j * (c - b)) / 2
        return rate * (self.units[:, None] / self.units)


def jacobian_in(
    basis: UnitBasis, field: Field, t: float, point: Array, h: float, is_near_latest: bool
) -> Array:
    """The Jacobian at the coordinates ``point``, as one block.

    If that ``is_near_latest`` call of f, differences start from there, which saves a call.
    """
    if field.has_jacobian or field.is_split:
        matrix = basis.rate(field.jacobian(t, basis.inverse(point), h))
    else:
        if not is_near_latest:
            field.evaluate(t, basis.inverse(point))
        assert field.latest is not None
        y, base = basis.forward(field.latest[1])[:, 0], basis.forward(field.latest[2])[:, 0]
        field.jacobian_evaluations += 1
        matrix = finite_difference_jacobian(partial(_rows, basis, field, t), y, base, h, order=1)
    return np.ascontiguousarray(matrix)[..., None]


def _rows(basis: UnitBasis, field: Field, t: float, points: Array) -> Array:
    return basis.forward(field.evaluate_rows(t, basis.inverse(points[..., None])))[..., 0]
