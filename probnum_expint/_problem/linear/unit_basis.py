"""Real coordinates without units, in which split Rosenbrock works."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ..._linalg.arrays import Array, Matrix, Operator, norm
from ..._linalg.implicit import Mass, Opaque, Pencil
from ..._linalg.singular_mass import SingularMass
from .bases import Basis


@dataclass(eq=False)
class UnitBasis(Basis):
    """Divides the components by their units. A complex state gives its real parts and then its
    imaginary parts, since f need not be complex differentiable."""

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

    def rate(self, jacobian: Matrix) -> Matrix:
        """Turns a complex-linear map of states into a matrix on the coordinates."""
        if self.is_plain:
            return jacobian
        scaled = _similar(jacobian, self.units)
        if not self.is_complex:
            return scaled
        parts = [[scaled.real, -scaled.imag], [scaled.imag, scaled.real]]
        if isinstance(scaled, np.ndarray):
            return np.block(parts)
        return csr_array(scipy.sparse.bmat(parts))

    def mass(self, mass: Mass) -> Mass:
        """Turns a mass matrix into one on the coordinates."""
        if not isinstance(mass, SingularMass):
            return Mass(self.rate(mass.matrix))
        if self.is_plain:
            return mass
        rows, columns = mass.rows, mass.columns
        if self.is_complex:
            rows, columns = (np.append(each, each + len(self.units)) for each in (rows, columns))
        return SingularMass(self.rate(mass.matrix), rows, columns)

    def jacobian(self, rate: Operator) -> Operator:
        """Returns the complex-linear part of a matrix on the coordinates, as a map of states."""
        if self.is_plain:
            return rate
        if isinstance(rate, Pencil):
            return Pencil(self.jacobian(rate.matrix), Mass(self.jacobian(rate.mass.matrix)))
        if isinstance(rate, Opaque):
            return Opaque(OnStates(self, rate), self.is_complex)
        if self.is_complex:
            real, imaginary = halves = np.s_[: len(self.units)], np.s_[len(self.units) :]
            (a, b), (c, d) = ((rate[half, real], rate[half, imaginary]) for half in halves)
            rate = (a + d + 1j * (c - b)) / 2
        return _similar(rate, 1 / self.units)


class UnitCoordinates:
    """A base for classes that hold plain vectors in the coordinates of a ``UnitBasis``."""

    basis: UnitBasis

    def coordinates(self, states: Array) -> Array:
        return self.basis.forward(states)[..., 0]

    def states(self, coefficients: Array) -> Array:
        return self.basis.inverse(coefficients[..., None])

    def norm(self, coefficients: Array) -> float:
        return self.basis.norm(coefficients[..., None])


def _similar(matrix: Matrix, units: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * (units / units[:, None])
    return csr_array(scipy.sparse.diags(1 / units) @ matrix @ scipy.sparse.diags(units))


@dataclass(eq=False)
class OnStates:
    """Applies an operator on coordinates to states."""

    basis: UnitBasis
    rate: Operator

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.basis.units),) * 2

    def matvec(self, state: Array) -> Array:
        return self.basis.inverse(self.rate @ self.basis.forward(state))
