"""Checks a mass matrix, and finds out whether it is singular."""

import numpy as np
import scipy.sparse

from .._guards.checks import numeric_array
from .._linalg.arrays import Array, all_finite, is_sparse, largest
from .._linalg.implicit import Mass
from .._linalg.rank import LARGEST_CONDITION, independent_part
from .._linalg.singular_mass import SingularMass

_SURELY_REGULAR = 1e8  # Odd units can make the quick estimate of a condition number too small.


def parse_mass(given: object, size: int) -> Mass | None:
    if given is None:
        return None
    if is_sparse(given) and given.ndim == 2:
        dtype = complex if given.dtype.kind == "c" else float
        matrix = scipy.sparse.csr_array(given, dtype=dtype, copy=True)
        matrix.sum_duplicates()
        entries = matrix.data
    else:
        matrix = entries = numeric_array(given, "mass_matrix")
        if matrix.size == size == 1:
            matrix = matrix.reshape(1, 1)
    if matrix.shape != (size, size):
        raise ValueError(
            f"mass_matrix has shape {matrix.shape}, but y0 has {size} components. Pass a dense or "
            f"sparse {size} x {size} matrix; scipy.sparse.diags builds one from its diagonal."
        )
    if not all_finite(entries):
        raise ValueError("mass_matrix contains NaN or infinity. Make every entry finite.")
    if isinstance(matrix, np.ndarray) and 8 * np.count_nonzero(matrix) < matrix.size:
        matrix = scipy.sparse.csr_array(matrix)
    mass = Mass(matrix)
    condition = _condition(mass)
    if condition < _SURELY_REGULAR:
        return mass
    try:
        with np.errstate(all="ignore"):
            rows, columns = independent_part(matrix)
    except np.linalg.LinAlgError:
        if condition < LARGEST_CONDITION:
            return mass
        raise ValueError(
            "mass_matrix is singular, and the rank of a large connected block of it could not be "
            "found. Combine the equations so that each constraint has a zero row of mass_matrix."
        ) from None
    return mass if len(rows) == size else SingularMass(matrix, rows, columns)


def _condition(mass: Mass) -> float:
    """Estimates it by inverse iteration. Rows and columns are scaled, so units do not count."""
    sizes = abs(mass.matrix)
    rng = np.random.default_rng(0)
    vector: Array = np.ones(sizes.shape[0])
    with np.errstate(all="ignore"):
        rows = sizes @ np.ones(len(vector))
        columns = sizes.T @ (1 / rows)
        try:
            for _ in range(3):
                # Without these, a null vector orthogonal to the left one would not grow.
                shares = rng.uniform(0.5, 1.5, len(vector))
                vector = columns * mass.solve(rows * shares * vector / largest(vector))
        except np.linalg.LinAlgError:
            return np.inf
    return largest(vector)
