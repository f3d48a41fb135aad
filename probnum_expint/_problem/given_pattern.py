"""Checks ``jac_sparsity``."""

import numpy as np
import scipy.sparse

from .._guards.checks import numeric_array
from .._linalg.arrays import is_sparse
from .._linalg.sparsity import Pattern


def parse_pattern(given: object, size: int, is_complex: bool) -> Pattern:
    """Returns the pattern in real coordinates, where each complex entry stands for four."""
    matrix = given if is_sparse(given) else numeric_array(given, "jac_sparsity")
    if matrix.shape != (size, size):
        raise ValueError(
            f"jac_sparsity has shape {matrix.shape}, but y0 has {size} components. Pass a dense or "
            f"sparse {size} x {size} matrix that is nonzero wherever the Jacobian may be."
        )
    entries = scipy.sparse.coo_array(matrix, copy=True)
    rows, columns = (each[entries.data != 0] for each in (entries.row, entries.col))
    if is_complex:
        rows = np.concatenate([rows, rows, rows + size, rows + size])
        columns = np.concatenate([columns, columns + size] * 2)
    return Pattern.of(rows, columns, size * (1 + is_complex), None)
