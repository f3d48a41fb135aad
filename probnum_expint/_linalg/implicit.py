"""Matrices that are known by their products: a user's operator, and ``M^-1 L``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, Matrix, Operator, largest, norm
from .factorization import Factors

_MASS_CONDITION = 10  # For finite elements, M^-1 stretches so much more than its row sums suggest.


class MatvecOperator(Protocol):
    """All that an operator needs. It may also have a ``dtype`` and an ``rmatvec``."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def matvec(self, x: Array, /) -> ArrayLike: ...


def is_operator(value: object) -> TypeGuard[MatvecOperator]:
    """Whether ``value`` has products and does not offer its entries."""
    return hasattr(value, "shape") and hasattr(value, "matvec") and not hasattr(value, "__array__")


class Opaque(LinearOperator):
    """Guards an operator whose products may take only vectors, or reuse their memory."""

    def __init__(self, operator: MatvecOperator | LinearOperator, is_complex: bool) -> None:
        self.operator, self.is_complex = operator, is_complex
        super().__init__(np.dtype(complex if is_complex else float), tuple(operator.shape))

    def _matvec(self, x: Array) -> Array:
        return self._product(self.operator.matvec, x.reshape(-1))

    def _rmatvec(self, x: Array) -> Array:
        if not hasattr(self.operator, "rmatvec"):
            raise NotImplementedError("The operator has no rmatvec.")
        return self._product(self.operator.rmatvec, x.reshape(-1))

    def _product(self, function: Callable[[Array], ArrayLike], x: Array) -> Array:
        if x.dtype.kind == "c" and not self.is_complex:
            return self._product(function, x.real) + 1j * self._product(function, x.imag)
        return np.array(function(np.array(x, self.dtype)), self.dtype).reshape(-1)


@dataclass(eq=False)
class Mass:
    matrix: Matrix

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.matrix)

    @cached_property
    def only_diagonal(self) -> Array | None:
        is_sparse, diagonal = scipy.sparse.issparse(self.matrix), self.matrix.diagonal()
        entries = np.count_nonzero(self.matrix.data if is_sparse else self.matrix)
        return diagonal if entries == np.count_nonzero(diagonal) else None

    def solve(self, x: Array) -> Array:
        if self.only_diagonal is not None:
            return (x.T / self.only_diagonal).T
        return self.factors.solve(x)

    def dividing(self, matrix: Operator) -> Operator:
        """Returns ``M^-1 matrix``. It is formed only if that is as cheap to use as ``matrix``."""
        if isinstance(matrix, np.ndarray):
            return self.solve(matrix)
        if self.only_diagonal is not None and scipy.sparse.issparse(matrix):
            return _with_scaled_rows(matrix, 1 / self.only_diagonal)
        if scipy.sparse.issparse(matrix) and not scipy.sparse.issparse(self.matrix):
            return self.solve(matrix.toarray())
        return Pencil(matrix, self)


def _with_scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    rows = matrix.tocsr()
    entries = rows.data * factors.repeat(np.diff(rows.indptr))
    return scipy.sparse.csr_array((entries, rows.indices.copy(), rows.indptr.copy()), rows.shape)


class Pencil(LinearOperator):
    def __init__(self, matrix: Operator, mass: Mass) -> None:
        self.matrix, self.mass = matrix, mass
        super().__init__(np.result_type(matrix.dtype, mass.matrix.dtype), matrix.shape)

    def _matmat(self, x: Array) -> Array:
        return self.mass.solve(self.matrix @ x)

    _matvec = _matmat


def adjoint_of(matrix: Operator) -> Operator:
    """Returns the adjoint. For a pencil, it returns the pencil of the two adjoints."""
    if isinstance(matrix, Pencil):
        return Pencil(adjoint_of(matrix.matrix), Mass(adjoint_of(matrix.mass.matrix)))
    if not isinstance(matrix, LinearOperator):
        return matrix.conj().T if isinstance(matrix, np.ndarray) else matrix.conj().T.tocsr()
    try:
        matrix.rmatvec(np.ones(matrix.shape[0]))
    except (NotImplementedError, AttributeError):
        raise ValueError(
            "This needs the adjoint of the linear part or Jacobian, which is known only by its "
            'products. Give linear_part an rmatvec, or use calibration="global".'
        ) from None
    return matrix.H


def diagonal_of(matrix: Operator) -> Array:
    """Returns the diagonal, or zero if it is unknown. A pencil's mass matrix counts as lumped."""
    if isinstance(matrix, Pencil):
        masses = np.abs(matrix.mass.matrix.diagonal())
        return diagonal_of(matrix.matrix) / np.where(masses > 0, masses, np.inf)
    return np.zeros(1) if isinstance(matrix, LinearOperator) else matrix.diagonal()


def magnitudes_of(matrix: Operator) -> Matrix | None:
    """Returns the sizes of the entries if they are known. A pencil's are divided by the masses."""
    if not isinstance(matrix, Pencil):
        return None if isinstance(matrix, LinearOperator) else abs(matrix)
    if (entries := magnitudes_of(matrix.matrix)) is None:
        return None
    masses = abs(matrix.mass.matrix) @ np.ones(matrix.shape[0])
    return _with_scaled_rows(entries, _MASS_CONDITION / masses)


class Waves(NamedTuple):
    """A system ``u' = coupling v, v' = -K u - C v``. Its norm is the square of its frequency."""

    is_displacement: Array
    coupling: float
    frequency: float  # This estimates the highest frequency.
    speed: float  # This estimates the largest eigenvalue, which damping may raise.

    def units(self, time: float) -> Array:
        """Measures u by how far v moves it in ``time``. Modes of that period are then normal."""
        return np.where(self.is_displacement, min(max(time * self.coupling, 1e-12), 1.0), 1.0)


def waves_of(matrix: Operator) -> Waves | None:
    size, is_integral = matrix.shape[0], diagonal_of(matrix) == 0
    if 3 * is_integral.sum() < size or (sizes := magnitudes_of(matrix)) is None:
        return None
    with np.errstate(all="ignore"):
        rates = sizes @ np.ones(size)
        is_slow = is_integral & (sizes @ rates > 100 * rates**2)
        is_slow &= sizes.T @ ~is_slow > 0  # A mere total does not act back on the others.
        if 3 * is_slow.sum() < size:
            return None
        coupling = float(np.median(rates[is_slow]))
        coupling /= _MASS_CONDITION if isinstance(matrix, Pencil) else 1
        frequency = coupling**0.5 * largest(sizes @ is_slow) ** 0.5
        return Waves(is_slow, coupling, frequency, frequency + largest(sizes @ ~is_slow))


def unit_probe(size: int) -> Array:
    vector = np.random.default_rng(0).standard_normal(size)
    return vector / norm(vector)


def stretch_of(matrix: Operator, probed: Array | None = None) -> float:
    """Returns how much a matrix stretches a vector at most. For an operator it is an estimate.

    ``probed`` is its product with :func:`unit_probe`, if that is known.
    """
    if not isinstance(matrix, LinearOperator):
        return largest(abs(matrix).sum(axis=1))
    vector = matrix @ unit_probe(matrix.shape[0]) if probed is None else probed
    found = max(0.0, norm(vector))
    for _ in range(7):
        vector = matrix @ (vector / (norm(vector) or 1.0))
        found = max(found, norm(vector))
    return 1.2 * found
