"""Sparse factors are right, and not much larger than those of SuperLU's defaults."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from probnum_expint._linalg.factorization import Factors, Ordering, with_short_indices
from tests.support.problems.standard import stencil

SIDE = 20
ONE = sparse.identity(SIDE**2)
STIFFNESS = -(SIDE**2) * sparse.kronsum(stencil(SIDE), stencil(SIDE))
MASS = sparse.kron(*[sparse.identity(SIDE) + stencil(SIDE) / 6] * 2)
SHIFT = sparse.eye(SIDE**2, k=1)
MATRICES = {
    "heat": ONE + STIFFNESS,
    "complex shift": (1 + 2j) * MASS + STIFFNESS,
    "waves": sparse.bmat([[MASS, -MASS], [STIFFNESS, MASS]]),
    "weak diagonal": sparse.bmat([[1e-13 * ONE, STIFFNESS], [-STIFFNESS, 1e-13 * ONE]]),
    "zero diagonal": sparse.bmat([[STIFFNESS, ONE - SHIFT], [ONE - SHIFT.T, None]]),
    "one unknown coupled to all": sparse.bmat(
        [[STIFFNESS, np.ones((SIDE**2, 1))], [np.ones((1, SIDE**2)), np.array([[1e3]])]]
    ),
    "dense column": ONE + STIFFNESS + sparse.csr_array(np.ones((SIDE**2, 1)) * np.eye(1, SIDE**2)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_factors_are_right_and_small(name):
    matrix = sparse.csr_array(MATRICES[name])
    factors, x = Factors(matrix), np.random.default_rng(0).normal(size=matrix.shape[0])
    np.testing.assert_allclose(factors.solve(matrix @ x), x, atol=1e-7)
    share = 1.0 if name in ("heat", "complex shift", "waves") else 1.5
    assert matrix.nnz <= factors.entries < share * splu(sparse.csc_matrix(matrix)).nnz


def test_dense_factors_count_all_entries():
    assert Factors(np.eye(5)).entries == 25


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_unsorted_entries_stay_where_they_are(index_type):
    data, columns = np.array([1.0, 2.0, 3.0, 4.0, 5.0]), np.array([1, 0, 1, 0, 1], index_type)
    matrix = sparse.csr_array((data, columns, np.array([0, 2, 5], index_type)), (2, 2))
    with_short_indices(matrix).sum_duplicates()
    np.testing.assert_allclose(Factors(matrix).solve(np.array([3.0, 12.0])), [1, 1])
    assert matrix.data.tolist() == [1, 2, 3, 4, 5]
    assert matrix.indices.tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize("name", MATRICES)
def test_a_kept_ordering_serves_the_same_pattern_and_no_other(name):
    rng, ordering = np.random.default_rng(0), Ordering()
    first = sparse.csr_array(MATRICES[name])
    second = sparse.csr_array(sparse.diags(rng.uniform(1, 2, first.shape[0])) @ first)
    Factors(sparse.identity(first.shape[0], format="csr"), ordering)
    for matrix in first, second:
        factors, x = Factors(matrix, ordering), rng.normal(size=first.shape[0])
        np.testing.assert_allclose(factors.solve(matrix @ x), x, atol=1e-7)
        assert factors.entries <= 1.02 * Factors(matrix).entries
