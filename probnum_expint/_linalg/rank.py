"""The rank of a square matrix, as the rows and columns of a largest nonsingular submatrix."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from .arrays import EPS, TINY, Array, Matrix, largest
from .factorization import Factors, with_short_indices

LARGEST_CONDITION = 1e13
_SWEEPS = 24  # Each sweep halves the exponents by which the scales are off.
_ALWAYS_DENSE, _LARGEST_DENSE = 200, 3000  # These count the rows or columns of a block.
_SHIFT, _SMALL_PIVOT = 8 * EPS, 1e-8
_MOST_REPAIRS = 60


def equilibrated(matrix: Matrix, sweeps: int = _SWEEPS) -> tuple[csr_array, Array, Array]:
    """Scales rows and columns to similar sums (Ruiz, 2001), and also returns both factors."""
    scaled = csr_array(matrix, copy=True)
    scaled.eliminate_zeros()
    height, width = scaled.shape
    rows, columns = np.arange(height).repeat(np.diff(scaled.indptr)), scaled.indices
    sizes, left, right = np.abs(scaled.data), np.ones(height), np.ones(width)
    for _ in range(sweeps):
        sums = np.bincount(rows, sizes, height), np.bincount(columns, sizes, width)
        by_row, by_column = (np.where(each > 0, each, 1.0) ** -0.5 for each in sums)
        sizes = sizes * by_row[rows] * by_column[columns]
        left, right = left * by_row, right * by_column
    # Scaling by powers of two causes no rounding.
    left, right = (np.ldexp(0.5, np.frexp(each)[1]) for each in (left, right))
    scaled.data = scaled.data * left[rows] * right[columns]
    return scaled, left, right


def independent_part(matrix: Matrix) -> tuple[Array, Array]:
    """Returns ascending rows and columns, or raises ``LinAlgError`` if a large block resists."""
    size = matrix.shape[0]
    sweeps = _SWEEPS * (5 if size <= _ALWAYS_DENSE else 1)  # Triangular parts converge slowly.
    entries = equilibrated(matrix, sweeps)[0].tocoo()
    counts = np.bincount(entries.row)[entries.row] + np.bincount(entries.col)[entries.col]
    is_alone = counts == 2
    rows, columns = [entries.row[is_alone]], [entries.col[is_alone]]
    coupled = entries.row[~is_alone], entries.col[~is_alone], entries.data[~is_alone]
    for block_rows, block_columns, block in _blocks(*coupled, size):
        found = _of_dense(block) if isinstance(block, np.ndarray) else _of_sparse(block)
        rows.append(block_rows[found[0]])
        columns.append(block_columns[found[1]])
    return np.sort(np.concatenate(rows)), np.sort(np.concatenate(columns))


def block_labels(rows: Array, columns: Array, size: int) -> Array:
    """Labels each row of a matrix by its block. Two blocks share no row and no column."""
    graph = csr_array((np.ones(len(rows)), (rows, columns + size)), (2 * size,) * 2)
    labels = connected_components(with_short_indices(graph), directed=False)[1][:size]
    return np.unique(labels, return_inverse=True)[1]


def _blocks(
    rows: Array, columns: Array, values: Array, size: int
) -> Iterator[tuple[Array, Array, Matrix]]:
    if not len(values):
        return
    labels = block_labels(rows, columns, size)[rows]
    order = np.argsort(labels, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        own_rows, own_columns = np.unique(rows[part]), np.unique(columns[part])
        places = own_rows.searchsorted(rows[part]), own_columns.searchsorted(columns[part])
        shape = len(own_rows), len(own_columns)
        if max(shape) <= _ALWAYS_DENSE or 8 * len(part) > shape[0] * shape[1]:
            block = np.zeros(shape, values.dtype)
            block[places] = values[part]
            yield own_rows, own_columns, block
        else:
            yield own_rows, own_columns, csr_array((values[part], places), shape)


def _of_dense(block: Array) -> tuple[Array, Array]:
    (pivoted_qr,) = get_lapack_funcs(("geqp3",), (block,))
    packed, order = pivoted_qr(block)[:2]
    pivots = np.abs(packed.diagonal())
    rank = np.count_nonzero(pivots * LARGEST_CONDITION > pivots[0])
    columns = order[:rank] - 1
    return pivoted_qr(block[:, columns].T)[1][:rank] - 1, columns


def _of_sparse(block: csr_array) -> tuple[Array, Array]:
    """Guesses from the small pivots, which is right for a semi-definite block, and then repairs."""
    try:
        rows, columns = _without_small_pivots(block, *_matched(block))
        for _ in range(_MOST_REPAIRS):
            core = block[rows][:, columns]
            factors, transposed = Factors(_shifted(core)), Factors(_shifted(core).T)
            right, growth = _weakest(factors, len(rows))
            if not growth * largest(block.data) < LARGEST_CONDITION:
                left = _weakest(transposed, len(rows))[0]
                rows, columns = np.delete(rows, left), np.delete(columns, right)
            elif (pivot := _missed_pivot(block, rows, columns, factors, transposed)) is not None:
                rows, columns = np.append(rows, pivot[0]), np.append(columns, pivot[1])
            else:
                return rows, columns
    except (RuntimeError, np.linalg.LinAlgError):  # A pivot was zero in spite of the shift.
        pass
    if max(block.shape) > _LARGEST_DENSE:
        raise np.linalg.LinAlgError("The rank of a large block could not be found.")
    return _of_dense(block.toarray())


def _matched(block: csr_array) -> tuple[Array, Array]:
    """Picks as many large entries as possible, with no two of them in one row or column."""
    height, width = block.shape
    if height == width and block.diagonal().all():
        relative = csr_array(scipy.sparse.diags(1 / block.diagonal()) @ block)
        # This holds for a semi-definite matrix, however its rows and columns are scaled.
        if largest(relative.multiply(relative.T).data) < 1.01:
            return np.arange(height), np.arange(width)
    costs = abs(block)
    # The costs are whole numbers, since rounding can keep the matching from ending.
    costs.data = np.round(1 + 4 * np.log2(largest(costs.data) / costs.data))
    unmatched = 1e4 * scipy.sparse.identity(height)
    padded = with_short_indices(csr_array(scipy.sparse.hstack([costs, unmatched])))
    rows, columns = min_weight_full_bipartite_matching(padded)
    return rows[columns < width], columns[columns < width]


def _shifted(core: csr_array) -> csr_array:
    """Shifts the diagonal by a few rounding errors, so that even a singular matrix has factors."""
    diagonal = core.diagonal()
    shifts = _SHIFT * np.where(diagonal == 0, 1, diagonal)
    return with_short_indices(csr_array(core + scipy.sparse.diags(shifts)))


def _without_small_pivots(block: csr_array, rows: Array, columns: Array) -> tuple[Array, Array]:
    core = _shifted(block[rows][:, columns]).tocsc()
    lu = splu(core, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    by_row, by_column = np.argsort(lu.perm_r), np.argsort(lu.perm_c)
    is_large = np.abs(lu.U.diagonal()) > _SMALL_PIVOT * np.abs(core.diagonal())[by_column]
    return rows[by_row[is_large]], columns[by_column[is_large]]


def _weakest(factors: Factors, size: int) -> tuple[int, float]:
    """Returns where the vector that the inverse stretches most is largest, and that stretch."""
    rng = np.random.default_rng(0)
    vector: Array = rng.uniform(-1, 1, size)
    for _ in range(3):
        vector = factors.solve(rng.uniform(0.5, 1.5, size) * vector / largest(vector))
    return int(np.abs(vector).argmax()), largest(vector)


def _missed_pivot(
    block: csr_array, rows: Array, columns: Array, factors: Factors, transposed: Factors
) -> tuple[int, int] | None:
    """Finds a large entry of the Schur complement, unless that is zero but for rounding."""
    vector = np.random.default_rng(0).uniform(1, 2, block.shape[1]).astype(block.dtype)
    vector[columns] = 0
    vector[columns] = -factors.solve((block @ vector)[rows])
    image = np.abs(block @ vector)
    image[rows] = 0
    terms = abs(block) @ np.abs(vector)
    row = int((image / (terms + TINY)).argmax())
    weights = np.zeros(block.shape[0], block.dtype)
    weights[row] = 1
    weights[rows] = -transposed.solve((block.T @ weights)[columns])
    if not image[row] * LARGEST_CONDITION > np.abs(weights) @ terms:
        return None
    entries = np.abs(block.T @ weights)
    entries[columns] = 0
    return row, int(entries.argmax())
