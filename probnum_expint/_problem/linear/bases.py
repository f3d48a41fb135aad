"""Changes of basis in which a linear part is block diagonal. All but one are unitary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg import blocks
from ..._linalg.arrays import Array, abs2, norm

_GROWTH_ALLOWED = 2.0  # An exponent.


class Basis:
    """Maps states ``(..., d)`` to block vectors ``(..., b, m)``. Results may be views."""

    @property
    def keeps_real(self) -> bool:
        """Whether a real state has real coefficients."""
        return True

    def forward(self, states: Array) -> Array:
        raise NotImplementedError

    def inverse(self, coefficients: Array) -> Array:
        raise NotImplementedError

    def variances(self, diagonal: Array) -> Array:
        """Marginal variances of the state, from the diagonal of its block covariance."""
        return self.inverse(diagonal)

    def norm(self, coefficients: Array) -> float:
        """The norm of the state that has these coefficients."""
        return norm(self.weighted(coefficients))

    def weighted(self, coefficients: Array) -> Array:
        """Scaled so that inner products have the real parts of those between the states."""
        return coefficients

    def drop_imaginary(self, coefficients: Array) -> None:
        """Removes, in place, the part of complex coefficients that no real state has."""
        coefficients[...] = self.forward(self.inverse(coefficients))


@dataclass(eq=False)
class PlainBasis(Basis):
    """The coordinates as they are: blocks of size 1, or a single block."""

    block_size: int

    def forward(self, states: Array) -> Array:
        return states.reshape(*states.shape[:-1], self.block_size, -1)

    def inverse(self, coefficients: Array) -> Array:
        return coefficients.reshape(*coefficients.shape[:-2], -1)


@dataclass(eq=False)
class PackedBasis(Basis):
    """Coordinate i sits at flat position ``slots[i]``; the other positions are padding."""

    slots: Array
    shape: tuple[int, int]

    def forward(self, states: Array) -> Array:
        leading = states.shape[:-1]
        packed = np.zeros((*leading, self.shape[0] * self.shape[1]), states.dtype)
        packed[..., self.slots] = states
        return packed.reshape(*leading, *self.shape)

    def inverse(self, coefficients: Array) -> Array:
        return coefficients.reshape(*coefficients.shape[:-2], -1)[..., self.slots]


@dataclass(eq=False)
class EigenBasis(Basis):
    """Orthonormal eigenvectors within each block of another basis."""

    outer: Basis
    vectors: Array
    is_real: bool  # This refers to the state. The eigenvectors of a real matrix may be complex.

    @cached_property
    def _adjoint(self) -> Array:
        return blocks.adjoint(self.vectors)

    @cached_property
    def _shares(self) -> Array:
        return abs2(self.vectors)

    def forward(self, states: Array) -> Array:
        return self.from_outer(self.outer.forward(states))

    def inverse(self, coefficients: Array) -> Array:
        outer = self.to_outer(coefficients)
        if self.is_real and self.outer.keeps_real:  # That halves the work of its transform.
            outer = outer.real
        states = self.outer.inverse(outer)
        return states.real if self.is_real else states

    @property
    def keeps_real(self) -> bool:
        return self.vectors.dtype.kind != "c" and self.outer.keeps_real

    def from_outer(self, coefficients: Array) -> Array:
        return blocks.apply(self._adjoint, coefficients).reshape(*coefficients.shape[:-2], 1, -1)

    def to_outer(self, coefficients: Array) -> Array:
        return self._expand(self.vectors, coefficients)

    def variances(self, diagonal: Array) -> Array:
        return self.outer.variances(self._expand(self._shares, diagonal))

    def _expand(self, matrix: Array, coefficients: Array) -> Array:
        return blocks.apply(
            matrix, coefficients.reshape(*coefficients.shape[:-2], *matrix.shape[1:])
        )


@dataclass(eq=False)
class ObliqueBasis(EigenBasis):
    """Eigenvectors that are not orthogonal. The prior's noise is then white on their modes."""

    @cached_property
    def _adjoint(self) -> Array:
        return np.moveaxis(np.linalg.inv(np.moveaxis(self.vectors, -1, 0)), 0, -1).copy()

    def norm(self, coefficients: Array) -> float:
        return norm(self.inverse(coefficients))


@dataclass(eq=False)
class PairBasis(Basis):
    """Positions and then velocities, both in one ``inner`` basis whose blocks have size 1."""

    inner: Basis

    @property
    def keeps_real(self) -> bool:
        return self.inner.keeps_real

    def forward(self, states: Array) -> Array:
        return self.inner.forward(states.reshape(*states.shape[:-1], 2, -1))[..., 0, :]

    def inverse(self, coefficients: Array) -> Array:
        return self.inner.inverse(coefficients[..., None, :]).reshape(*coefficients.shape[:-2], -1)

    def variances(self, diagonal: Array) -> Array:
        return self.inner.variances(diagonal[..., None, :]).reshape(*diagonal.shape[:-2], -1)

    def weighted(self, coefficients: Array) -> Array:
        return self.inner.weighted(coefficients[..., None, :])[..., 0, :]


@dataclass(eq=False)
class Decomposition:
    """A linear part written as the blocks ``rate`` in ``basis``."""

    structure: str
    basis: Basis
    rate: Array

    @cached_property
    def _growth_rate(self) -> float:
        """Gershgorin's bound on the real parts of the eigenvalues."""
        diagonal = blocks.diagonal(self.rate)
        return float((np.abs(self.rate).sum(axis=1) - np.abs(diagonal) + diagonal.real).max())

    @property
    def may_grow(self) -> bool:
        return self._growth_rate > 0

    def keep_real(self, y: Array, t: float, h: float) -> None:
        """For the complex coefficients of a real state, after a step of length ``h`` to ``t``.

        Rounding gives them an imaginary part in the state, which N never sees. So N cannot hold it
        back where L makes it grow, and it is dropped whenever it may have grown a few times.
        """
        rate = self._growth_rate / _GROWTH_ALLOWED
        if rate > 0 and y.dtype.kind == "c" and t * rate // 1 != (t - h) * rate // 1:
            self.basis.drop_imaginary(y)
