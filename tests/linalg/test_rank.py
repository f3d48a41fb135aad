"""The rank of a mass matrix, and what follows from it."""

import numpy as np
import pytest
from scipy import sparse

from probnum_expint._linalg.singular_mass import LinearConstraints, SingularMass
from probnum_expint._problem.mass import parse_mass
from tests.support.problems.daes import differences


def nullity(matrix):
    mass = parse_mass(matrix, matrix.shape[0])
    return len(mass.other_rows) if isinstance(mass, SingularMass) else 0


def in_other_units(matrix, rng, decades=12):
    left, right = (
        sparse.diags(10 ** rng.uniform(-decades, decades, matrix.shape[0])) for _ in "lr"
    )
    return left @ matrix @ right


def of_low_rank(rng, size, rank, share=1.0):
    left, right = rng.normal(size=(2, size, rank)) * (rng.uniform(size=(2, size, rank)) < share)
    return left @ right.T


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_units_neither_lower_the_rank_nor_raise_it(share):
    rng = np.random.default_rng(0)
    for size in rng.integers(2, 20, 100):
        matrix = of_low_rank(rng, size, rng.integers(1, size + 1), share)
        assert nullity(in_other_units(matrix, rng)) == size - np.linalg.matrix_rank(matrix)


def test_tiny_capacitors_beside_large_ones():
    joints = differences(4).toarray()
    floating = joints.T @ np.diag([0.3, 1e-12, 0.7]) @ joints
    assert nullity(floating) == 1
    assert nullity(floating + np.diag([0, 0, 0, 1e-11])) == 0


SIDE = 20
LINE, UNIT = differences(SIDE), sparse.identity(SIDE)
GRADIENT = sparse.csr_array(sparse.vstack([sparse.kron(LINE, UNIT), sparse.kron(UNIT, LINE)]))
NODES = sparse.csr_array(GRADIENT.T @ GRADIENT)
LARGE = {
    "graph Laplacian": (NODES, 1),
    "grounded": (NODES + 1e-3 * sparse.identity(SIDE**2), 0),
    "shuffled rows": (NODES[np.random.default_rng(0).permutation(SIDE**2)], 1),
    "on edges": (GRADIENT @ GRADIENT.T, (SIDE - 1) ** 2),
    "zero rows": (sparse.diags(1.0 * (np.arange(SIDE**2) % 10 > 0)) @ NODES, 40),
    "small blocks": (sparse.kron(sparse.identity(300), np.ones((3, 3))), 600),
}


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("name", LARGE)
def test_large_sparse_matrices(monkeypatch, name, decades):
    monkeypatch.setattr("probnum_expint._linalg.rank._LARGEST_DENSE", 0)
    matrix, expected = LARGE[name]
    assert nullity(in_other_units(matrix, np.random.default_rng(1), decades)) == expected


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_linear_constraints_against_null_spaces(form):
    rng = np.random.default_rng(0)
    M = sparse.block_diag([of_low_rank(rng, 4, 2), of_low_rank(rng, 3, 1), [[0]], [[2]]]).toarray()
    J, g = rng.normal(size=(9, 9)), rng.normal(size=9)
    left, _, right = np.linalg.svd(M)
    W, V = left[:, 4:], right[4:].T
    mass = parse_mass(form(M), 9)
    linear, expected = LinearConstraints(mass, form(J)), -V @ np.linalg.solve(W.T @ J @ V, W.T @ g)
    np.testing.assert_allclose(linear.correction(g), expected, atol=1e-10)
    np.testing.assert_allclose(M @ linear.rates(g), J @ expected + g, atol=1e-10)
    separated = sparse.csr_array(mass.separated).toarray()
    np.testing.assert_allclose(mass.separation @ M, separated, atol=1e-12)
    assert not separated[mass.other_rows].any()
    assert np.flatnonzero(mass.is_differential).tolist() == [8]
