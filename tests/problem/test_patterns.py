"""Sparse Jacobians without help, with ``jac_sparsity``, and from an f that rounds coarsely."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sparse

from probnum_expint import CalibrationWarning, probsolve_ivp
from probnum_expint._problem.precision import AccurateProduct
from tests.support.problems.standard import stencil

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("as_if_nonlinear"),
]


def solve_linear(matrix, y0=None, f=None, tmax=1.0, **options):
    y0 = 1 + np.cos(np.arange(matrix.shape[0])) if y0 is None else y0
    options = dict(method="expint", atol=1e-4, rtol=1e-4) | options
    solution = probsolve_ivp(f or (lambda t, y: matrix @ y), 0, tmax, y0, **options)
    truth = sparse.linalg.expm_multiply(tmax * sparse.csc_matrix(matrix), y0)
    np.testing.assert_allclose(solution[-1].mean, truth, atol=10 * options["rtol"])
    return solution.stats


def renumbered(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


EXCHANGE = np.array([[-9.0, 9], [9, -9]])
PATTERNS = {
    "band": lambda: 100 * stencil(2000),
    "ring": lambda: 100 * stencil(2000, "periodic"),
    "interleaved species": lambda: sparse.kronsum(EXCHANGE, 100 * stencil(1000), "csr"),
    "stacked species": lambda: sparse.kronsum(100 * stencil(1000), EXCHANGE, "csr"),
    "renumbered": lambda: renumbered(100 * stencil(2000)),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_is_found_in_far_fewer_evaluations_than_columns(name):
    stats = solve_linear(PATTERNS[name]())
    assert stats.stages
    assert stats.f_evaluations < 30 * stats.steps + 500 < 2000


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("scale", [1, 1 + 0.1j])
def test_a_given_pattern_saves_the_search(form, scale):
    matrix = scale * renumbered(100 * stencil(300))
    found = solve_linear(matrix)
    given = solve_linear(matrix, jac_sparsity=form(matrix.toarray() != 0))
    assert given.f_evaluations < found.f_evaluations - 80


@pytest.mark.parametrize("size", [8, 200])
@pytest.mark.parametrize("lacks", ["a stiff diagonal", "a weak diagonal", "one entry", "all"])
def test_a_wrong_pattern_is_noticed_and_mended(size, lacks):
    band = 100 * stencil(size)
    extra = {
        "a weak diagonal": sparse.diags(np.full(size - 4, 1e-3), 4),
        "one entry": sparse.csr_array(([150.0], ([1], [size - 2])), band.shape),
    }.get(lacks, 0 * band)
    pattern = {"a stiff diagonal": sparse.tril(band), "all": 0 * band}.get(lacks, band)
    with pytest.warns(CalibrationWarning, match="jac_sparsity lacks entries"):
        solve_linear(sparse.csr_array(band + extra), jac_sparsity=pattern, algo_order="auto")


@pytest.mark.parametrize("pattern", [np.eye(3), np.ones(2), "band"])
def test_a_bad_pattern_is_refused(pattern):
    with pytest.raises((ValueError, TypeError), match="jac_sparsity"):
        probsolve_ivp(lambda t, y: -y, 0, 1, [1, 2], method="expint", jac_sparsity=pattern)


def test_entries_over_twenty_decades():
    rates = np.array([1e-16, 1e-5, 1e3, 1e-12, 1e-2, 0])
    chain = np.diag(rates[:-1], -1) - np.diag(rates)
    matrix, y0 = sparse.block_diag([chain] * 20, "csr"), np.tile(np.eye(6)[0], 20)
    solution = probsolve_ivp(
        lambda t, y: matrix @ y, 0, 1e16, y0, method="expint", atol=1e-6, rtol=1e-6
    )
    assert solution.stats.steps < 100
    final = solution[-1].mean.reshape(20, 6)
    np.testing.assert_allclose(final[:, 0], np.exp(-1), atol=1e-5)
    np.testing.assert_allclose(final[:, 5], 1 - np.exp(-1) * (1 + 1e-4), atol=1e-5)


@pytest.mark.parametrize("size", [15, 90])
@pytest.mark.parametrize("result", [np.float32, np.float64])
def test_an_f_in_single_precision(size, result):
    matrix = 0.1 * size**2 * stencil(size)
    rounded = matrix.astype(np.float32)

    def f(t, y):
        return (rounded @ y.astype(np.float32)).astype(result)

    assert solve_linear(matrix, f=f, tmax=5.0, atol=1e-3, rtol=1e-3).steps < 150


def test_the_accurate_product_keeps_what_cancels():
    rng = np.random.default_rng(0)
    matrix, y = 1e12 * np.pi * stencil(30, "neumann"), 1 + 1e-13 * rng.normal(size=30)
    rows = ([Fraction(a) * Fraction(b) for a, b in zip(row, y)] for row in matrix.toarray())
    exact = np.array([float(sum(row)) for row in rows])
    assert (
        np.abs(AccurateProduct(matrix)(y) - exact).max() < 1e-9 < np.abs(matrix @ y - exact).max()
    )
