"""The packed Jacobian of SciPy's LSODA, whose row ``uband + i - j`` holds the entries (i, j)."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._guards import checks
from ..._linalg.arrays import is_sparse


def unpacking(jac: Any, lband: object, uband: object, size: int) -> Any:
    """``jac``, a function or a constant, with sparse matrices in place of its diagonals."""
    if jac is None or (lband is None and uband is None):
        return jac
    lower, upper = (
        0 if given is None else checks.whole_number(given, name, 0)
        for name, given in (("lband", lband), ("uband", uband))
    )
    offsets = np.arange(upper, -lower - 1, -1)

    def unpacked(result: Any) -> Any:
        if is_sparse(result):
            return result
        rows = np.atleast_2d(checks.numeric_array(result, "The result of jac"))
        # Some releases of SciPy ask for lband further rows, which hold nothing.
        if rows.shape not in ((len(offsets), size), (len(offsets) + lower, size)):
            raise ValueError(
                f"jac returned shape {rows.shape}, but lband={lower} and uband={upper} need its "
                f"diagonals, of shape {len(offsets), size}. Return those, or leave the bands out."
            )
        return scipy.sparse.dia_array((rows[: len(offsets)], offsets), shape=(size, size)).tocsr()

    return (lambda *args: unpacked(jac(*args))) if callable(jac) else unpacked(jac)
