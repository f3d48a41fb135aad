"""Factorizations of ``shift M - J`` for many shifts: dense, banded or sparse, whichever is fast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from .. import _compiled
from .arrays import Array, Matrix, is_sparse
from .factorization import Factors, Ordering, local_order

_ALWAYS_DENSE = 24
_WIDEST_BAND = 44  # diagonals on both sides together
_WIDEST_COMPILED = 16  # diagonals below, beyond which BLAS is faster
_SMALLEST_FOR_SUPERLU = 120
_LARGEST_FILL = 0.1  # of a dense matrix, beyond which that is faster

Solve = Callable[[Array], Array]


class ShiftedMatrices(Protocol):
    def factor(self, shift: complex) -> Solve:
        """Raises ``LinAlgError`` if the matrix is singular."""


def _singular() -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError("The matrix is singular.")


@dataclass(eq=False)
class _Dense:
    matrix: Array
    mass: Array

    def factor(self, shift: complex) -> Solve:
        is_complex = isinstance(shift, complex)
        getrf = lapack.zgetrf if is_complex else lapack.dgetrf
        getrs = lapack.zgetrs if is_complex else lapack.dgetrs
        packed, pivots, zero_pivot = getrf(shift * self.mass - self.matrix, True)
        if zero_pivot:
            raise _singular()
        return lambda x: getrs(packed, pivots, x)[0]


@dataclass(eq=False)
class _Band:
    """A numbering, or None for the given one, and the diagonals below and above in it."""

    order: Array | None
    places: Array
    lower: int
    upper: int

    def holds(self, entries: scipy.sparse.coo_array) -> bool:
        offsets = self.places[entries.row] - self.places[entries.col]
        return -self.upper <= offsets.min(initial=0) and offsets.max(initial=0) <= self.lower

    def packed(self, entries: scipy.sparse.coo_array) -> Array:
        """The transpose of LAPACK's layout, with room for the pivoting."""
        rows, columns = self.places[entries.row], self.places[entries.col]
        packed = np.zeros((len(self.places), 2 * self.lower + self.upper + 1))
        packed[columns, self.lower + self.upper + rows - columns] = entries.data
        return packed


@dataclass(eq=False)
class _Banded:
    band: _Band
    matrix: Array
    mass: Array

    def factor(self, shift: complex) -> Solve:
        band = self.band
        solve, order, places = self._in_its_numbering(shift), band.order, band.places
        return solve if order is None else lambda x: solve(x[order])[places]

    def _in_its_numbering(self, shift: complex) -> Solve:
        widths = self.band.lower, self.band.upper
        if _compiled.kernels is not None and self.band.lower <= _WIDEST_COMPILED:
            solve = _compiled.kernels.factor_band(shift, self.mass, self.matrix, *widths)
            if solve is None:
                raise _singular()
            return solve
        gbtrf = lapack.zgbtrf if isinstance(shift, complex) else lapack.dgbtrf
        gbtrs = lapack.zgbtrs if isinstance(shift, complex) else lapack.dgbtrs
        packed, pivots, zero_pivot = gbtrf(
            (shift * self.mass - self.matrix).T, *widths, overwrite_ab=1
        )
        if zero_pivot:
            raise _singular()
        return lambda x: gbtrs(packed, *widths, x, pivots)[0]


@dataclass(eq=False)
class _Sparse:
    matrix: scipy.sparse.csr_array
    mass: scipy.sparse.csr_array
    note_fill: Callable[[float], None]
    ordering: Ordering

    def factor(self, shift: complex) -> Solve:
        factors = Factors(shift * self.mass - self.matrix, self.ordering)
        self.note_fill(factors.entries / self.matrix.shape[0] ** 2)
        return factors.solve


@dataclass(eq=False)
class _Combined:
    inner: ShiftedMatrices
    rows: Matrix

    def factor(self, shift: complex) -> Solve:
        solve, rows = self.inner.factor(shift), self.rows
        return lambda x: solve(rows @ x)


class Shifts:
    """For real Jacobians with similar patterns, and one real mass matrix or None.

    With a ``separation``, the rows are combined by it, as those of ``mass`` must be already. Or
    else the rounding of a large shift would drown the constraints of a singular mass matrix.
    """

    def __init__(self, mass: Matrix | None, separation: Matrix | None = None) -> None:
        self._mass, self._separation = mass, separation
        self._band: _Band | None = None
        self._packed_mass = np.zeros(0)
        self._dense_mass: Array | None = None
        self._may_be_banded, self._fill = True, 0.0
        self._ordering = Ordering()

    def of(self, matrix: Matrix) -> ShiftedMatrices:
        if self._separation is None:
            return self._in_best_layout(matrix)
        return _Combined(self._in_best_layout(self._separation @ matrix), self._separation)

    def _in_best_layout(self, matrix: Matrix) -> ShiftedMatrices:
        size = matrix.shape[0]
        is_full = not is_sparse(matrix) and 4 * np.count_nonzero(matrix) > size**2
        if size <= _ALWAYS_DENSE or is_full or self._fill > _LARGEST_FILL:
            return self._dense(matrix)
        if self._may_be_banded:
            entries = scipy.sparse.coo_array(matrix)
            entries.eliminate_zeros()
            if self._band is None or not self._band.holds(entries):
                self._find_band(entries)
            if self._band is not None:
                return _Banded(self._band, self._band.packed(entries), self._packed_mass)
        if size < _SMALLEST_FOR_SUPERLU:
            return self._dense(matrix)
        rows, mass = scipy.sparse.csr_array(matrix), self._sparse_mass(size)
        return _Sparse(rows, mass, self._note_fill, self._ordering)

    @property
    def has_fill(self) -> bool:
        """Whether the factors are general sparse ones, which cost many solves."""
        return self._fill > 0

    def _note_fill(self, share: float) -> None:
        self._fill = share

    def _sparse_mass(self, size: int) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(
            scipy.sparse.identity(size, format="csr") if self._mass is None else self._mass
        )

    def _dense(self, matrix: Matrix) -> _Dense:
        if self._dense_mass is None:
            mass = np.eye(matrix.shape[0]) if self._mass is None else self._mass
            self._dense_mass = _by_columns(mass)
        return _Dense(_by_columns(matrix), self._dense_mass)

    def _find_band(self, entries: scipy.sparse.coo_array) -> None:
        size = entries.shape[0]
        mass = self._sparse_mass(size).tocoo()
        rows, columns = np.append(entries.row, mass.row), np.append(entries.col, mass.col)

        def band_in(order: Array | None) -> _Band:
            places = np.arange(size) if order is None else np.argsort(order)
            offsets = places[rows] - places[columns]
            return _Band(order, places, max(int(offsets.max()), 0), max(int(-offsets.min()), 0))

        band = band_in(None)
        if (band.lower + band.upper) * size > 3 * len(rows):
            pattern = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), entries.shape)
            other = band_in(local_order(pattern)[0])
            band = min(band, other, key=lambda each: each.lower + each.upper)
        self._may_be_banded = band.lower + band.upper <= min(_WIDEST_BAND, size // 3)
        self._band = band if self._may_be_banded else None
        if self._may_be_banded:
            self._packed_mass = band.packed(mass)


def _by_columns(matrix: Matrix) -> Array:
    return matrix.toarray(order="F") if is_sparse(matrix) else np.asfortranarray(matrix)
