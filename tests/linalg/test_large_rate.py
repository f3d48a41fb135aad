"""Phi-functions on vectors, by each approximation, against one dense exponential."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import aslinearoperator

from probnum_expint._linalg import krylov, large_rate
from probnum_expint._linalg.faber import ellipse_around, numerical_range
from probnum_expint._linalg.implicit import Mass, Opaque, Pencil
from probnum_expint._linalg.krylov import NoConvergence
from probnum_expint._linalg.large_rate import Effort, LargeRate
from probnum_expint._linalg.sparsity import recover
from tests.support.problems.standard import advection_reaction, l_shape, stencil

N = 64
D = stencil(N) * N**2
MATRICES = {
    "symmetric": D,
    "upwind": advection_reaction(8).ivp.f.L,
    "imaginary": 0.05j * D,
    "damped waves": (0.01 + 0.05j) * D,
    "skew": sparse.diags([-50.0, 50.0], [-1, 1], shape=(N, N)),
    "wave": sparse.bmat([[None, sparse.identity(32)], [1000 * stencil(32), None]]),
    "biharmonic": -1e-5 * D @ D,
    "growing": 0.1 * D + 40 * sparse.identity(N),
}


def exact(matrix, h, vectors):
    count = len(vectors) - 1
    augmented = scipy.linalg.block_diag(h * matrix, np.eye(count, k=-1))
    augmented[:N, N:] = vectors[1:].T
    return (scipy.linalg.expm(augmented) @ np.append(vectors[0], np.eye(count)[0]))[:N]


def check(rate, dense, h):
    rng = np.random.default_rng(0)
    vectors, weights = rng.normal(size=(4, N)), rng.normal(size=(2, 3))
    found = [
        rate.combination(h, vectors, 1e-8),
        *rate.functions(h, weights, vectors[0], 1e-8, Effort.FULL),
    ]
    inputs = [vectors, *(np.outer([0, *row], vectors[0]) for row in weights)]
    for ours, given in zip(found, inputs):
        assert np.linalg.norm(ours - exact(dense, h, given)) / np.sqrt(N) < 3e-8


@pytest.mark.parametrize("h", [1e-4, 0.1])
@pytest.mark.parametrize("way", ["series", "rational", "arnoldi"])
@pytest.mark.parametrize("name", MATRICES)
def test_each_approximation_meets_its_tolerance(name, way, h):
    matrix = sparse.csr_array(MATRICES[name])
    rate = LargeRate(matrix, 2)
    ellipse = ellipse_around(numerical_range(matrix), h) if way == "series" else None
    rate.plan = lambda h: (ellipse, way == "rational", 0.0)
    check(rate, matrix.toarray(), h)


def test_operators_and_mass_matrices():
    mass = sparse.csr_array(sparse.identity(N) + stencil(N) / 6)
    check(LargeRate(Pencil(D, Mass(mass)), 2), np.linalg.solve(mass.toarray(), D.toarray()), 0.1)
    check(LargeRate(Opaque(aslinearoperator(D), False), 2), D.toarray(), 0.01)


def test_renumbering_and_blocks_of_samples_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    order = rng.permutation(900)
    matrix = sparse.csr_array(sparse.kronsum(stencil(30), stencil(30)))[order][:, order]
    vectors = rng.normal(size=(3, 5, 900))
    plain = [LargeRate(matrix, 1).combination(2.0, each, 1e-12) for each in vectors.swapaxes(0, 1)]
    monkeypatch.setattr(large_rate, "_SMALLEST_TO_RENUMBER", 1)
    monkeypatch.setattr(large_rate, "_BLOCK_ENTRIES", 1800)
    rate = LargeRate(matrix, 1)
    np.testing.assert_allclose(rate.combination(2.0, vectors, 1e-12), plain, atol=1e-10)
    assert rate._renumbered[1] is not None


def test_the_choice_follows_the_cost():
    line, plane = 1e6 * stencil(2000), l_shape().ivp.f.L
    assert LargeRate(line, 1).plan(0.1)[1]
    assert not LargeRate(line, 1).plan(1e-6)[1]
    assert not LargeRate(plane, 1).plan(0.01)[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_matrix_is_recovered_from_few_products(seed):
    rng, products = np.random.default_rng(seed), []
    places = rng.integers(5000, size=(2, 20_000))
    matrix = sparse.csr_array((rng.normal(size=20_000), places), (5000, 5000))
    found = recover(lambda x: products.append(0) or matrix @ x, 5000)
    assert (found != matrix).nnz == 0
    assert len(products) < 800
    assert recover(lambda x: matrix @ x + x.mean(), 5000) is None


@pytest.mark.parametrize("penalty", [1e12, 1e20, 1e40])
def test_a_penalty_holds_its_unknown_and_spares_the_others(penalty):
    matrix = sparse.csr_array(D - sparse.diags(penalty * np.eye(N)[0]))
    vectors = np.random.default_rng(0).normal(size=(3, N))
    held = D.toarray()
    held[0] = held[:, 0] = 0
    rate = LargeRate(matrix, 2)
    found = rate.combination(0.1, vectors, 1e-9, Effort.QUICK)
    np.testing.assert_allclose(found[1:], exact(held, 0.1, vectors)[1:], atol=1e-7)
    (found,) = rate.functions(0.1, np.eye(1), vectors[1], 1e-9, Effort.QUICK)
    truth = exact(held, 0.1, np.outer([0, 1], vectors[1]))
    np.testing.assert_allclose(found[1:], truth[1:], atol=1e-7)


@pytest.mark.parametrize("left", [-1e17, -1e20, -1e300])
def test_no_series_is_planned_for_a_huge_range(left):
    assert ellipse_around(numerical_range(np.diag([left, -1.0])), 1e10) is None


def test_a_large_matrix_without_entries():
    found = LargeRate(sparse.csr_array((50_000, 50_000)), 1).combination(
        1.0, np.ones((3, 50_000)), 1e-9
    )
    np.testing.assert_allclose(found, 2.5)


def springs(stiffness):
    return sparse.csr_array(
        sparse.bmat([[None, sparse.identity(N)], [stiffness * stencil(N), None]])
    )


def test_many_oscillations_take_more_than_a_quick_effort():
    start = np.append(np.random.default_rng(0).normal(size=N), np.zeros(N))
    rate, vectors = LargeRate(springs(1e6), 1), np.array([start, 0 * start])
    with pytest.raises(NoConvergence):
        rate.combination(0.6, vectors, 1e-6, Effort.QUICK)
    squares, modes = np.linalg.eigh(-1e6 * stencil(N).toarray())
    truth = modes @ (np.cos(0.6 * np.sqrt(squares)) * (start[:N] @ modes))
    np.testing.assert_allclose(rate.combination(0.6, vectors, 1e-6)[:N], truth, atol=1e-5)


def test_a_hopeless_sum_is_given_up_early_or_comes_with_a_warning(monkeypatch):
    built, spaces = [], krylov.Krylov._spaces
    monkeypatch.setattr(krylov.Krylov, "_spaces", lambda *x: built.append(0) or spaces(*x))
    rate, vectors = LargeRate(springs(1e18), 1), np.random.default_rng(0).normal(size=(2, 2 * N))
    with pytest.raises(NoConvergence):
        rate.combination(1.0, vectors, 1e-6, Effort.FULL)
    assert len(built) < 20
    with pytest.warns(RuntimeWarning, match="unreliable"):
        rate.combination(1.0, vectors, 1e-6)
