"""Sparse matrices in every form that SciPy allows are read rightly, and left as they are."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse

from probnum_expint import probsolve_ivp
from tests.support.problems.matrix_free import without_matrices

N = 132  # a smaller Jacobian is made dense at once
RING = np.roll(np.eye(N), 1, axis=0)
RATE = (RING - np.eye(N)) * np.random.default_rng(0).integers(1, 4, N)
MASS = 6 * np.eye(N) + RING + RING.T
Y0 = 1 + np.sin(np.arange(N))
ARRAYS = "data", "indices", "indptr", "row", "col", "offsets"


def untidy(dense, kind, index_type, dtype=float):
    """With each entry split in two, an explicit zero in each row, and no order."""
    rows, columns = np.nonzero(dense)
    entries = np.concatenate([dense[rows, columns] - 1, np.ones(len(rows)), np.zeros(N)])
    rows = np.concatenate([rows, rows, np.arange(N)])
    columns = np.concatenate([columns, columns, np.arange(N)[::-1]])
    major, minor = (columns, rows) if kind.__name__.startswith("csc") else (rows, columns)
    order = np.lexsort((np.random.default_rng(0).random(len(rows)), major))
    entries, major, minor = entries[order].astype(dtype), major[order], minor[order]
    if kind.__name__.startswith("coo"):
        return kind((entries, (major.astype(index_type), minor.astype(index_type))), (N, N))
    starts = major.searchsorted(np.arange(N + 1))
    if kind.__name__.startswith("bsr"):
        entries = entries[:, None, None]
    matrix = kind((entries, minor, starts), (N, N))
    matrix.indices, matrix.indptr = minor.astype(index_type), starts.astype(index_type)
    return matrix


FORMS = {
    "csr": lambda x: untidy(x, sparse.csr_array, np.int32),
    "csr, long indices": lambda x: untidy(x, sparse.csr_array, np.int64),
    "csr matrix of integers": lambda x: untidy(x, sparse.csr_matrix, np.int64, np.int8),
    "csc": lambda x: untidy(x, sparse.csc_array, np.int64),
    "csc matrix, single": lambda x: untidy(x, sparse.csc_matrix, np.int32, np.float32),
    "coo": lambda x: untidy(x, sparse.coo_array, np.int64),
    "coo matrix of integers": lambda x: untidy(x, sparse.coo_matrix, np.int32, int),
    "bsr": lambda x: untidy(x, sparse.bsr_array, np.int64),
    "bsr with blocks": lambda x: sparse.bsr_matrix(x, blocksize=(2, 3)),
    "dia": sparse.dia_array,
    "lil": sparse.lil_array,
    "dok": sparse.dok_matrix,
}


def arrays_of(matrix):
    found = (getattr(matrix, name, None) for name in ARRAYS)
    return [each for each in found if isinstance(each, np.ndarray) and each.dtype != object]


@pytest.mark.parametrize("role", ["linear_part", "exact linear_part", "mass_matrix", "df"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_rightly_and_left_alone(form, role):
    dense = MASS if role == "mass_matrix" else RATE
    matrix = FORMS[form](dense)
    before = [each.copy() for each in arrays_of(matrix)]
    for each in arrays_of(matrix):
        each.flags.writeable = False
    given = {
        "mass_matrix": dict(mass_matrix=matrix, linear_part=sparse.csr_array(RATE)),
        "df": dict(df=lambda t, y: matrix),
    }.get(role, dict(linear_part=matrix))
    options = dict(method="expint", linearization="EKL", adaptive=False, step=20.0, **given)
    arguments = lambda t, y: RATE @ y, 0, 20, Y0
    if role == "exact linear_part":
        solution = probsolve_ivp(*arguments, algo_order=1, **options)
    else:
        solution = without_matrices(probsolve_ivp, *arguments, algo_order=1, **options)
    rate = np.linalg.solve(MASS, RATE) if role == "mass_matrix" else RATE
    np.testing.assert_allclose(solution[-1].mean, scipy.linalg.expm(20 * rate) @ Y0, atol=1e-7)
    for now, then in zip(arrays_of(matrix), before, strict=True):
        np.testing.assert_array_equal(now, then, strict=True)
