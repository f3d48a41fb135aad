"""Operators and recognized matrices give the posterior of the dense path."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from probnum_expint import SemilinearField, operators, probsolve_ivp
from probnum_expint.operators import coupled, fourier, laplacian
from tests.support.problems.small import (
    MATRICES,
    forcing,
    reference,
    second_difference,
    solve,
    start,
)
from tests.support.references.dense_filter import assert_same_gaussians

BOUNDARIES = ["dirichlet", "neumann", "periodic"]
GRIDS = [
    (shape, [kind] * len(shape))
    for kind in BOUNDARIES
    for shape in [(1,), (2,), (5,), (6,), (3, 3), (4, 3), (3, 4)]
]
GRIDS += [((3, 4), [a, b]) for a in BOUNDARIES for b in BOUNDARIES if a != b]
GRIDS += [((2, 3, 2), ["periodic", "neumann", "periodic"]), ((4, 2, 3), BOUNDARIES[::-1])]


def stencil_matrix(shape, spacings, boundaries):
    total = 0
    for axis, (n, dx, kind) in enumerate(zip(shape, spacings, boundaries)):
        factors = [np.eye(m) for m in shape]
        factors[axis] = second_difference(n, kind) / dx**2
        total = total + functools.reduce(np.kron, factors)
    return total


def dense(operator):
    return operator @ np.eye(operator.shape[0])


def assert_dense_posterior(given, matrix, y0=None):
    solution = solve(given, y0)
    expected = reference(matrix, solution, extra=[0.4])
    assert_same_gaussians(solution.kalman_posterior(expected.times), *expected.smoothed)
    samples = solution.sample(np.random.default_rng(0), [0.4, 1.3], 3000)
    np.testing.assert_allclose(samples.std(axis=0), solution([0.4, 1.3]).std, rtol=0.08)
    return solution


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("shape", "boundaries"), GRIDS, ids=str)
def test_laplacian(shape, boundaries, is_complex):
    spacings = [0.8, 1.3, 1.0][: len(shape)]
    operator, matrix = (
        laplacian(shape, spacings, boundaries),
        stencil_matrix(shape, spacings, boundaries),
    )
    np.testing.assert_allclose(dense(operator), matrix, atol=1e-14)
    factor = 1j if is_complex else 1.0
    assert_dense_posterior(factor * operator, factor * matrix, factor * start(len(matrix)))


@pytest.mark.parametrize("shape", [(5,), (6,), (4, 3), (3, 4), (4, 4)])
def test_real_fourier_symbols(shape):
    operator = fourier(lambda *k: 1j * k[0] - 0.3 * k[-1] ** 2 + 0.2j * k[0] ** 2 * k[-1], shape)
    assert operator.dtype == float
    solution = assert_dense_posterior(operator, dense(operator))
    assert (solution.stats.structure, solution.states.mean.dtype) == ("fourier", float)


def test_fourier_symbols_act_as_documented():
    x = np.arange(16) * 0.25
    derivative = fourier(lambda k: 1j * k, 16, spacing=0.25)
    np.testing.assert_allclose(
        derivative @ np.sin(np.pi * x), np.pi * np.cos(np.pi * x), atol=1e-13
    )
    symbol, y = np.random.default_rng(0).normal(size=(2, 3, 4))
    expected = np.fft.ifftn(symbol * np.fft.fftn(y))
    np.testing.assert_allclose(fourier(symbol) @ y.ravel(), expected.ravel())
    assert_dense_posterior(fourier(symbol), dense(fourier(symbol)))


@pytest.mark.parametrize("shape", [(4,), (3, 2)])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("system", ["wave", "reaction", "separate"])
def test_coupled_components(system, boundary, shape):
    def entries(D, one):
        return {
            "wave": [[0 * one, one], [D, -0.1 * one]],
            "reaction": [
                [D - one, 0.5 * one, 0 * one],
                [0 * one, 0.2 * D, one],
                [0 * one, -one, -one],
            ],
            "separate": [[D, 0 * one], [0 * one, 0.5 * D - one]],
        }[system]

    matrix = stencil_matrix(shape, [1, 1], [boundary] * 2)
    operator = coupled(entries(laplacian(shape, 1.0, boundary), 1))
    matrix = np.block(entries(matrix, np.eye(len(matrix))))
    np.testing.assert_allclose(dense(operator), matrix, atol=1e-14)
    solution = assert_dense_posterior(operator, matrix)
    assert solution.stats.structure.endswith("blocks") == (system != "separate")


def test_algebra_keeps_the_structure():
    A, B = laplacian(6, 1.0, "periodic"), fourier(lambda k: 1j * k + 0.5j * k**2, 6)
    a, b, eye = dense(A), dense(B), np.eye(6)
    for operator, expected in [
        (0.01 * A, 0.01 * a),
        (np.float64(2) * A * 3 / 4, 1.5 * a),
        (-A - A**2, -a - a @ a),
        (A + B - 2, a + b - 2 * eye),
        (1 - A @ B, eye - a @ b),
        (A + 3 * scipy.sparse.identity(6), a + 3 * eye),
        (A - 2 * aslinearoperator(eye), a - 2 * eye),
        (A + eye + A**0, a + 2 * eye),
        ((-A + 1) ** 0.5, scipy.linalg.sqrtm(eye - a)),
        (B.T + B.H * A, b.T + b.conj().T @ a),
    ]:
        assert isinstance(operator, LinearOperator)
        np.testing.assert_allclose(dense(operator), expected, atol=1e-12)
        assert solve(operator, step=0.7).stats.structure == "fourier"


def test_sums_across_grids_fall_back_on_the_matrix():
    A, B = laplacian(5), laplacian(5, 1.0, "neumann")
    assert assert_dense_posterior(A + B, dense(A) + dense(B)).stats.structure == "symmetric"
    C = np.triu(np.ones((5, 5)))
    assert assert_dense_posterior(A - C, dense(A) - C).stats.structure == "dense"


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_an_operator_with_the_whole_field(boundary):
    L = laplacian((4, 3), 1.0, boundary)
    # A measured error is a difference of two solves, so rounding leaves it few equal digits.
    options = dict(method="expint", linear_part=L, atol=1e-4, rtol=1e-4, calibration="local")
    whole = probsolve_ivp(lambda t, y: L @ y + forcing(t, y), 0, 1, start(12), **options)
    split = probsolve_ivp(SemilinearField(L, forcing), 0, 1, start(12), **options)
    assert_same_gaussians(whole.states, split.states.mean, split.states.cov)


@pytest.mark.parametrize("structure", MATRICES)
def test_sparse_matrices_are_recognized(structure):
    assert solve(scipy.sparse.coo_matrix(MATRICES[structure])).stats.structure == structure


@pytest.mark.parametrize("size", [301, 302])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_long_second_differences(boundary, size):
    matrix = 50 * second_difference(size, boundary) - np.eye(size)
    recognized = solve(scipy.sparse.csr_array(matrix))
    order = np.random.default_rng(0).permutation(size)
    shuffled = SemilinearField(
        matrix[order][:, order], lambda t, y: forcing(t, y[np.argsort(order)])[order]
    )
    options = dict(method="expint", adaptive=False, step=0.3, time_stops=0.5)
    expected = probsolve_ivp(shuffled, 0, 1.3, start(size)[order], **options)
    assert expected.stats.structure == "symmetric" != recognized.stats.structure
    np.testing.assert_allclose(recognized.states.mean[:, order], expected.states.mean, atol=1e-10)
    np.testing.assert_allclose(recognized.states.std[:, order], expected.states.std, rtol=1e-9)


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_shuffled_blocks_of_many_sizes(is_symmetric):
    rng = np.random.default_rng(2)
    matrix = scipy.linalg.block_diag(*(rng.normal(size=(n, n)) for n in [1, 5, 2, 2, 1, 3, 2]))
    order = rng.permutation(len(matrix))
    matrix = (matrix + is_symmetric * matrix.T)[order][:, order] / 2 - np.eye(len(matrix))
    structure = assert_dense_posterior(matrix, matrix).stats.structure
    assert structure == "block-diagonal" + is_symmetric * " symmetric"


@pytest.mark.parametrize("structure", [name for name in MATRICES if name != "dense"])
def test_structure_beyond_rounding_is_not_assumed(structure):
    matrix = MATRICES[structure] + 1e-12 * np.random.default_rng(0).normal(
        size=MATRICES[structure].shape
    )
    assert solve(matrix).stats.structure == "dense"


def test_a_weak_coupling_next_to_a_stiff_rate_is_kept():
    L = np.array([[-1e12, 1.0, 0.0], [1.0, -1.0, 1e-5], [0.0, 0.0, -1.0]])
    f = SemilinearField(L, lambda t, y: 0)
    solution = probsolve_ivp(f, 0, 1, [0, 0, 1], method="expint")
    assert solution[-1].mean[1] == pytest.approx(1e-5 / np.e, rel=1e-9)


def test_nonlinear_schroedinger_soliton():
    x = np.linspace(-20, 20, 256, endpoint=False)
    L = fourier(lambda k: -0.5j * k**2, 256, x[1] - x[0])
    f = SemilinearField(L, lambda t, y: 1j * np.abs(y) ** 2 * y)
    options = dict(method="expint", algo_order=4, atol=1e-7, rtol=1e-7)
    solution = probsolve_ivp(f, 0, 2, 1 / np.cosh(x), **options)
    np.testing.assert_allclose(solution[-1].mean, np.exp(1j) / np.cosh(x), atol=1e-6)


def test_a_real_symbol_stays_real_next_to_its_roots():
    assert fourier(lambda k: 1e-2 * k**2 - 1e-5 * k**4, 256, 2 / 256).dtype == float


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic", "neumann-dirichlet"])
@pytest.mark.parametrize("shape", [(1, 4), (5, 2)])
def test_a_product_by_the_stencil_equals_that_by_the_transform(boundary, shape):
    base = operators.laplacian(shape, (0.5, 0.3), (boundary, "dirichlet-neumann"))
    x = np.random.default_rng(0).normal(size=base.shape[0])
    for L in (base, 2 - base / 4, 1j * base - (base + 3), -base * 0.1):
        assert L.by_stencil is not None
        np.testing.assert_allclose(L @ x, L.matmat(x[:, None])[:, 0], atol=1e-12)
