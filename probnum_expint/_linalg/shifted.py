"""Factorizations of ``shift M - J`` for many shifts: dense, banded or sparse, whichever is fast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse import csr_array

from .. import _compiled
from .arrays import Array, Matrix, is_sparse
from .factorization import Factors, Ordering, local_order

_ALWAYS_DENSE = 24
_WIDEST_BAND = 44  # This counts the diagonals on both sides together.
_WIDEST_COMPILED = 16  # With more diagonals below the main one, BLAS is faster.
_SMALLEST_FOR_SUPERLU = 120
_LARGEST_FILL = 0.1  # If sparse factors fill a larger share of the matrix, dense ones are faster.
_SINGULAR = "The matrix is singular."

Solve = Callable[[Array], Array]
Factorize = Callable[[complex], Solve]
"""Factorizes the matrix for one shift. It raises ``LinAlgError`` if that matrix is singular."""


def _dense_factors(matrix: Array, mass: Array, shift: complex) -> Solve:
    is_complex = isinstance(shift, complex)
    getrf = lapack.zgetrf if is_complex else lapack.dgetrf
    getrs = lapack.zgetrs if is_complex else lapack.dgetrs
    packed, pivots, zero_pivot = getrf(shift * mass - matrix, True)
    if zero_pivot:
        raise np.linalg.LinAlgError(_SINGULAR)
    return lambda x: getrs(packed, pivots, x)[0]


@dataclass(eq=False)
class _Band:
    """A band with so many diagonals below and above. ``order`` is None if nothing is renumbered."""

    order: Array | None
    places: Array
    lower: int
    upper: int

    def holds(self, entries: scipy.sparse.coo_array) -> bool:
        offsets = self.places[entries.row] - self.places[entries.col]
        return -self.upper <= offsets.min(initial=0) and offsets.max(initial=0) <= self.lower

    def packed(self, entries: scipy.sparse.coo_array) -> Array:
        """Packs the entries into the transpose of LAPACK's layout, with room for pivoting."""
        rows, columns = self.places[entries.row], self.places[entries.col]
        packed = np.zeros((len(self.places), 2 * self.lower + self.upper + 1))
        packed[columns, self.lower + self.upper + rows - columns] = entries.data
        return packed

    def factors(self, matrix: Array, mass: Array, shift: complex) -> Solve:
        """Both matrices must be packed. The solve works in the original numbering."""
        solve, order, places = self._in_its_numbering(matrix, mass, shift), self.order, self.places
        return solve if order is None else lambda x: solve(x[order])[places]

    def _in_its_numbering(self, matrix: Array, mass: Array, shift: complex) -> Solve:
        widths = self.lower, self.upper
        if _compiled.kernels is not None and self.lower <= _WIDEST_COMPILED:
            solve = _compiled.kernels.factor_band(shift, mass, matrix, *widths)
            if solve is None:
                raise np.linalg.LinAlgError(_SINGULAR)
            return solve
        gbtrf = lapack.zgbtrf if isinstance(shift, complex) else lapack.dgbtrf
        gbtrs = lapack.zgbtrs if isinstance(shift, complex) else lapack.dgbtrs
        packed, pivots, zero_pivot = gbtrf((shift * mass - matrix).T, *widths, overwrite_ab=1)
        if zero_pivot:
            raise np.linalg.LinAlgError(_SINGULAR)
        return lambda x: gbtrs(packed, *widths, x, pivots)[0]


class Shifts:
    """Serves real Jacobians with similar patterns, and one real mass matrix or None.

    A ``separation`` combines their rows, as it must already have combined those of ``mass``.
    Without it, the rounding of a large shift would hide the constraints of a singular mass matrix.
    """

    def __init__(self, mass: Matrix | None, separation: Matrix | None = None) -> None:
        self._mass, self._separation = mass, separation
        self._band: _Band | None = None
        self._packed_mass = np.zeros(0)
        self._dense_mass: Array | None = None
        self._may_be_banded, self._fill = True, 0.0
        self._ordering = Ordering()

    def of(self, matrix: Matrix) -> Factorize:
        if (rows := self._separation) is None:
            return self._in_best_layout(matrix)
        factorize = self._in_best_layout(rows @ matrix)

        def combined(shift: complex) -> Solve:
            solve = factorize(shift)
            return lambda x: solve(rows @ x)

        return combined

    def _in_best_layout(self, matrix: Matrix) -> Factorize:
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
                return partial(self._band.factors, self._band.packed(entries), self._packed_mass)
        if size < _SMALLEST_FOR_SUPERLU:
            return self._dense(matrix)
        return partial(self._sparse_factors, csr_array(matrix), self._sparse_mass(size))

    @property
    def has_fill(self) -> bool:
        """Whether the factors are general sparse ones, which cost many solves."""
        return self._fill > 0

    def _sparse_factors(self, matrix: csr_array, mass: csr_array, shift: complex) -> Solve:
        factors = Factors(shift * mass - matrix, self._ordering)
        self._fill = factors.entries / matrix.shape[0] ** 2
        return factors.solve

    def _sparse_mass(self, size: int) -> csr_array:
        return csr_array(scipy.sparse.identity(size) if self._mass is None else self._mass)

    def _dense(self, matrix: Matrix) -> Factorize:
        if self._dense_mass is None:
            mass = np.eye(matrix.shape[0]) if self._mass is None else self._mass
            self._dense_mass = _by_columns(mass)
        return partial(_dense_factors, _by_columns(matrix), self._dense_mass)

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
            pattern = csr_array((np.ones(len(rows)), (rows, columns)), entries.shape)
            other = band_in(local_order(pattern)[0])
            band = min(band, other, key=lambda each: each.lower + each.upper)
        self._may_be_banded = band.lower + band.upper <= min(_WIDEST_BAND, size // 3)
        self._band = band if self._may_be_banded else None
        if self._may_be_banded:
            self._packed_mass = band.packed(mass)


def _by_columns(matrix: Matrix) -> Array:
    return matrix.toarray(order="F") if is_sparse(matrix) else np.asfortranarray(matrix)
