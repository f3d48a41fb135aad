"""The linear part L, in whichever form it was given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..._guards import memory
from ..._guards.checks import numeric_array
from ..._linalg.arrays import Array, Operator, all_finite, is_sparse, largest
from ..._linalg.implicit import Mass, MatvecOperator, Opaque, is_operator, stretch_of
from ..._linalg.sparsity import recover
from .bases import Decomposition
from .grid_operator import GridOperator
from .recognition import Judge, diagonal_decomposition, recognize

# An operator becomes a matrix at once up to the first size, and unless it is sparse up to the
# second.
_LARGEST_TO_TABULATE = 300, 2000


@dataclass(eq=False)
class LinearPart:
    """A private, checked copy of L: a 0-, 1- or 2-D array, a CSR array or a grid operator.

    A large operator without structure is kept as it is, and so is a sparse L over a mass matrix.
    """

    value: Operator

    @classmethod
    def zero(cls) -> "LinearPart":
        return cls(np.zeros(()))

    @classmethod
    def parse(cls, given: object, name: str) -> "LinearPart":
        if isinstance(given, LinearPart):
            return given
        if is_operator(given) and not isinstance(given, GridOperator):
            given = _matrix_of(given, name)
        value: Operator
        if isinstance(given, Opaque):
            value, entries = given, given @ np.ones(given.shape[0])
        elif isinstance(given, GridOperator):
            value, entries = given, given.symbol
        elif is_sparse(given) and given.ndim == 2:
            value = scipy.sparse.csr_array(
                given, dtype=complex if given.dtype.kind == "c" else float, copy=True
            )
            value.sum_duplicates()
            value.eliminate_zeros()
            entries = value.data
        else:
            dense = given.toarray() if is_sparse(given) else given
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
        if isinstance(self.value, GridOperator):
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

    def as_matrix(self, size: int) -> Operator:
        if self.value.ndim == 2:
            return self.value
        return scipy.sparse.csr_array(scipy.sparse.diags(np.full(size, self.value)))

    def for_products(self) -> Operator:
        """A matrix or operator in the form that multiplies fastest."""
        value = self.value
        if isinstance(value, np.ndarray) and 8 * np.count_nonzero(value) < value.size:
            return scipy.sparse.csr_array(value)
        if is_sparse(value) and 4 * value.nnz > value.shape[0] ** 2:
            return value.toarray()
        return value

    def divided_by(self, mass: Mass) -> "LinearPart":
        size = mass.matrix.shape[0]
        matrix = self.for_products() if self.value.ndim == 2 else self.as_matrix(size)
        return LinearPart(mass.dividing(matrix))

    def decompose(self, is_complex: bool, is_worthwhile: Judge) -> Decomposition | None:
        if isinstance(self.value, GridOperator):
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


def _matrix_of(operator: MatvecOperator, name: str) -> Operator:
    """The matrix behind an operator, if it is small or sparse: it shows structure, and pickles."""
    shape = tuple(operator.shape)
    _require_square(shape, name)
    if len(shape) != 2:
        raise ValueError(f"{name} is an operator of shape {shape}. Give it the shape (d, d).")
    if type(operator).__name__ == "MatrixLinearOperator" and hasattr(operator, "A"):
        return operator.A
    size = shape[0]
    image = numeric_array(operator.matvec(np.ones(size)), f"The result of the matvec of {name}")
    if image.size != size:
        raise ValueError(
            f"The matvec of {name} returned shape {image.shape}, but the operator has shape "
            f"{shape}. Return one value for each row."
        )
    declared = np.dtype(getattr(operator, "dtype", float))
    guarded = Opaque(operator, "c" in (image.dtype.kind, declared.kind))
    if size > _LARGEST_TO_TABULATE[0] and (matrix := recover(guarded.matvec, size)) is not None:
        return matrix
    if size > _LARGEST_TO_TABULATE[1] or not memory.allows(3 * size**2, guarded.is_complex):
        return guarded
    return guarded @ np.eye(size)
