"""LU factorizations of dense or sparse matrices, and what they would cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from .arrays import TINY, Array, Matrix

# The pattern of a discretization is nearly symmetric. These options halve the fill of the default
# ones, but only while every pivot lies on the diagonal. A few other pivots can multiply it.
_ON_DIAGONAL = dict(diag_pivot_thresh=0, panel_size=4, relax=2, options={"SymmetricMode": True})
_LARGEST_BACKWARD_ERROR = 1e-12


class Ordering:
    """Keeps the ordering of the latest pattern, which costs a quarter of a factorization."""

    _pattern: tuple[Array, ...] = ()

    def keep(self, rows: csr_array, places: Array) -> None:
        self._pattern = rows.indptr, rows.indices
        self.places = places.astype(np.intp)
        self.order = np.argsort(self.places)
        numbered = csr_array((np.arange(rows.nnz), *self._pattern[::-1]), rows.shape)
        self._sources = with_short_indices(numbered[self.order][:, self.order])

    def suits(self, rows: csr_array) -> bool:
        given = rows.indptr, rows.indices
        return bool(self._pattern) and all(map(np.array_equal, self._pattern, given))

    def applied_to(self, rows: csr_array) -> csr_array:
        sources = self._sources
        entries = rows.data[sources.data], sources.indices, sources.indptr
        return csr_array(entries, rows.shape)


class Factors:
    """The LU factors of a matrix. It raises ``LinAlgError`` if that is exactly singular."""

    def __init__(self, matrix: Matrix, ordering: Ordering | None = None) -> None:
        self._is_real = matrix.dtype.kind != "c"
        self._solve: Callable[[Array], Array]
        self.entries: int
        """How many numbers the factors hold."""
        if scipy.sparse.issparse(matrix):
            rows = with_short_indices(csr_array(matrix))
            self._solve, self.entries = _sparse_factors(rows, ordering)
        else:
            getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
            packed, pivots, zero_pivot = getrf(matrix)
            if zero_pivot:
                raise np.linalg.LinAlgError("The matrix is singular.")
            # SciPy shifts the pivots in place during the call, which other threads would see.
            self._solve = lambda x: getrs(packed, pivots.copy(), x)[0]
            self.entries = packed.size

    def solve(self, x: Array) -> Array:
        if self._is_real and x.dtype.kind == "c":
            return self._solve(x.real) + 1j * self._solve(x.imag)
        return self._solve(x)


def _sparse_factors(
    rows: csr_array, ordering: Ordering | None
) -> tuple[Callable[[Array], Array], int]:
    known = ordering if ordering and ordering.suits(rows) else None
    lu = _with_diagonal_pivots(known.applied_to(rows) if known else rows, known is not None)
    if lu is None:
        try:
            pivoted = splu(rows.tocsc())
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return pivoted.solve, int(pivoted.nnz)
    if known:
        order, places = known.order, known.places
        return lambda x: lu.solve(x[order], "T")[places], int(lu.nnz)
    if ordering is not None:
        ordering.keep(rows, lu.perm_c)
    return lambda x: lu.solve(x, "T"), int(lu.nnz)


def _with_diagonal_pivots(rows: csr_array, is_ordered: bool) -> SuperLU | None:
    """Factorizes the transpose, which needs no conversion. Unstable factors give None."""
    if not rows.diagonal().all():
        return None
    densest = 10 * math.sqrt(rows.shape[0])
    try:
        if is_ordered:
            lu = splu(rows.T, "NATURAL", **_ON_DIAGONAL)
        elif max(np.diff(rows.indptr).max(), np.bincount(rows.indices).max()) <= densest:
            lu = splu(rows.T, "MMD_AT_PLUS_A", **_ON_DIAGONAL)
        else:  # Minimum degree would take quadratic time, while COLAMD puts a dense column last.
            lu = splu(_with_symmetric_pattern(rows).T, "COLAMD", **_ON_DIAGONAL)
    except RuntimeError:
        return None
    sizes = abs(rows)
    with np.errstate(all="ignore"):
        given = rows @ (2 + np.sin(np.arange(rows.shape[0])))
        found = lu.solve(given, "T")
        errors = np.abs(rows @ found - given) / (sizes @ np.abs(found) + TINY)
    return lu if errors.max() <= _LARGEST_BACKWARD_ERROR else None


def _with_symmetric_pattern(matrix: csr_array) -> csr_array:
    entries = matrix.tocoo()
    places = np.append(entries.row, entries.col), np.append(entries.col, entries.row)
    padded = np.append(entries.data, np.zeros_like(entries.data))
    return with_short_indices(csr_array((padded, places), matrix.shape))


def with_short_indices(matrix: csr_array) -> csr_array:
    """Returns the matrix with 32-bit indices, which SuperLU needs and which speed up products.

    They are also sorted and unique, since SciPy would otherwise make them so in the shared data.
    """
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if matrix.indices.dtype == np.int32 or matrix.nnz >= 2**31:
        return matrix
    indices = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return csr_array((matrix.data, *indices), shape=matrix.shape)


def local_order(matrix: csr_array) -> tuple[Array, float]:
    """Returns a numbering that keeps neighbours close, and the typical width of the band in it."""
    size = matrix.shape[0]
    pattern = csr_array((matrix.data != 0, matrix.indices, matrix.indptr), (size, size))
    pattern = with_short_indices(csr_array(pattern + pattern.T))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    place = np.empty(size, np.int32)
    place[order] = np.arange(size)
    rows = np.flatnonzero(np.diff(pattern.indptr))
    if not len(rows):
        return order, 1.0
    reach = place[rows] - np.minimum.reduceat(place[pattern.indices], pattern.indptr[rows])
    return order, float(np.quantile(reach, 0.9)) + 1


class Costs(NamedTuple):
    entries: float
    seconds_to_factor: float
    seconds_to_solve: float


def costs_of(matrix: Matrix, bandwidth: float) -> Costs:
    """Estimates the costs. The bandwidth is about the size of the separators that cause fill."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return Costs(size**2, 3e-11 * size**3, 5e-10 * size**2)
    dissected = matrix.nnz + 5 * size * math.log2(bandwidth) + 10 * bandwidth**2
    entries = min(2 * size * bandwidth, dissected)
    seconds = 2e-4 + 3e-7 * size + 4e-8 * entries + 1e-9 * bandwidth**3
    return Costs(entries, seconds, 1e-8 * size + 1.1e-9 * entries)
