"""The linear part L, in whichever form it was given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..._guards import memory
from ..._guards.checks import numeric_array
from ..._linalg.arrays import Array, all_finite, largest
from ..._linalg.implicit import Mass, Opaque, stretch_of
from ..._linalg.sparsity import recover
from .bases import Decomposition
from .grid_operator import GridOperator
from .recognition import Judge, diagonal_decomposition, recognize

_LARGEST_TO_TABULATE = 300, 2000  # columns of an operator: at once, and if it is not sparse


@dataclass(eq=False)
class LinearPart:
    """A private, checked copy of L: a 0-, 1- or 2-D array, a CSR array or a grid operator.

    A large operator without structure is kept as it is, and so is a sparse L over a mass matrix.
    """

    value: Any

    @classmethod
    def zero(cls) -> "LinearPart":
        return cls(np.zeros(()))

    @classmethod
    def parse(cls, given: Any, name: str) -> "LinearPart":
        if isinstance(given, LinearPart):
            return given
        if isinstance(given, LinearOperator) and not isinstance(given, GridOperator):
            given = _matrix_of(given, name)
        value: Any
        if isinstance(given, Opaque):
            value, entries = given, given @ np.ones(given.shape[0])
        elif isinstance(given, GridOperator):
            value, entries = given, given.symbol
        elif scipy.sparse.issparse(given) and given.ndim == 2:
            value = scipy.sparse.csr_array(
                given, dtype=complex if given.dtype.kind == "c" else float, copy=True
            )
            value.sum_duplicates()
            value.eliminate_zeros()
            entries = value.data
        else:
            dense = given.toarray() if scipy.sparse.issparse(given) else given
            value = entries = numeric_array(dense, name)
        _require_square(value.shape, name)
        if not all_finite(entries):
            raise ValueError(f"{name} contains NaN or infinity. Make every entry finite.")
        return cls(value)

    @property
    def size(self) -> int | None:
        """The dimension; None for a scalar, which fits any."""
        return self.value.shape[0] if self.value.shape else None

    @property
    def is_complex(self) -> bool:
        return bool(self.value.dtype.kind == "c")

    @property
    def acts_by_transform(self) -> bool:
        return isinstance(self.value, GridOperator)

    @cached_property
    def magnitude(self) -> float:
        """A bound on how much L stretches a vector."""
        if self.acts_by_transform:
            return float(self.value.spectral_size)
        return largest(self.value) if self.value.ndim < 2 else stretch_of(self.value)

    def require_size(self, size: int, name: str) -> None:
        if self.size not in (None, size):
            raise ValueError(
                f"{name} has shape {self.value.shape}, but the state has {size} components. "
                f"Pass a scalar, a diagonal of length {size} or a {size} x {size} matrix."
            )

    def apply(self, y: Array) -> Array:
        if self.value.ndim == 2:
            return self.value @ y
        return (self.value * y.T).T

    def dense(self, size: int) -> Array:
        memory.require(size**2, self.is_complex, f"The linear part as a {size} x {size} matrix")
        return np.ascontiguousarray(self.apply(np.eye(size)))

    def as_matrix(self, size: int) -> Any:
        if self.value.ndim == 2:
            return self.value
        return scipy.sparse.csr_array(scipy.sparse.diags(np.full(size, self.value)))

    def for_products(self) -> Any:
        """A matrix or operator in the form that multiplies fastest."""
        value = self.value
        if isinstance(value, np.ndarray) and 8 * np.count_nonzero(value) < value.size:
            return scipy.sparse.csr_array(value)
        if scipy.sparse.issparse(value) and 4 * value.nnz > value.shape[0] ** 2:
            return value.toarray()
        return value

    def divided_by(self, mass: Mass) -> "LinearPart":
        size = mass.matrix.shape[0]
        matrix = self.for_products() if self.value.ndim == 2 else self.as_matrix(size)
        return LinearPart(mass.dividing(matrix))

    def decompose(self, is_complex: bool, is_worthwhile: Judge) -> Decomposition | None:
        if self.acts_by_transform:
            return self.value.decompose(is_complex)
        if self.value.ndim < 2:
            return diagonal_decomposition(np.atleast_1d(self.value))
        matrix, size = self.value, self.value.shape[0]
        if isinstance(matrix, LinearOperator):
            if not is_worthwhile(size, 1, False):
                return None
            memory.require(8 * size**2, self.is_complex, "linear_part as a matrix")
            matrix = self.dense(size)
        return recognize(scipy.sparse.csr_array(matrix), is_complex, is_worthwhile)

    def equals(self, other: "LinearPart", size: int) -> bool:
        """Whether both are the same map up to rounding, whatever their forms."""
        if self is other:
            return True
        probe = np.random.default_rng(0).standard_normal(size)
        mine, theirs = self.apply(probe), other.apply(probe)
        return bool(np.allclose(mine, theirs, rtol=1e-13, atol=1e-14 * largest(mine)))


def _require_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 2 or len(set(shape)) > 1 or 0 in shape:
        raise ValueError(
            f"{name} has shape {shape}. Pass a scalar, a vector (the diagonal) or a square matrix."
        )


def _matrix_of(operator: LinearOperator, name: str) -> Any:
    """The matrix behind an operator, if it is small or sparse: it shows structure, and pickles."""
    _require_square(operator.shape, name)
    if type(operator).__name__ == "MatrixLinearOperator":
        return operator.A
    size = operator.shape[0]
    is_complex = np.iscomplexobj(operator.matvec(np.ones(size)))
    guarded = Opaque(operator, is_complex or np.dtype(operator.dtype).kind == "c")
    if size > _LARGEST_TO_TABULATE[0] and (matrix := recover(guarded.matvec, size)) is not None:
        return matrix
    if size > _LARGEST_TO_TABULATE[1] or not memory.allows(3 * size**2, guarded.is_complex):
        return guarded
    return guarded @ np.eye(size)
