"""Steady states, penalties and stiff waves take few steps without matrices, and come out right."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
from scipy.integrate import solve_ivp

from probnum_expint import probsolve_ivp
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.standard import stencil

SIDE = 12
N = SIDE**2
X = np.tile(np.linspace(0, 1, SIDE), SIDE)
INSULATED = sparse.csr_array(1e4 * sparse.kronsum(*[stencil(SIDE, "neumann")] * 2))
MASSES = {
    "none": sparse.identity(N),
    "contrast": sparse.diags(np.where(X < 0.5, 1, 1e-6)),
    "elements": sparse.kron(*[sparse.identity(SIDE) + stencil(SIDE) / 6] * 2),
}


def solve(f, tmax, y0, tolerance=1e-6, **options):
    options |= dict(method="expint", linearization="EKL", atol=tolerance, rtol=tolerance)
    return without_matrices(probsolve_ivp, f, 0, tmax, y0, max_steps=150, **options)


@pytest.mark.parametrize("name", MASSES)
def test_a_plate_settles_at_its_mean_temperature(name):
    y0, capacities = 300 + 0.01 * np.cos(3 * X), MASSES[name] @ np.ones(N)
    mass = None if name == "none" else MASSES[name]
    solution = solve(
        lambda t, u: INSULATED @ u, 100, y0, df=lambda t, u: INSULATED, mass_matrix=mass
    )
    assert solution.stats.steps < 40
    np.testing.assert_allclose(
        solution([37, 100]).mean, np.average(y0, weights=capacities), atol=1e-4
    )


@pytest.mark.parametrize("penalty", [1e15, 1e20])
def test_edges_that_are_held_by_penalties(penalty):
    matrix = sparse.csr_array(INSULATED - sparse.diags(penalty * ((X == 0) | (X == 1))))
    feed = penalty * (0.3 * (X == 0) + 0.7 * (X == 1))
    solution = solve(
        lambda t, u: matrix @ u + feed, 100, 0 * X, df=lambda t, u: matrix, calibration="local"
    )
    assert solution.stats.steps < 80
    np.testing.assert_allclose(solution(37).mean, 0.3 + 0.4 * X, atol=1e-6)


@pytest.mark.parametrize("steps", [{}, dict(adaptive=False, step=0.1)], ids=["adaptive", "fixed"])
def test_a_damped_beam_with_a_mass_matrix(steps):
    n = 40
    curvature = (n + 1) ** 2 * stencil(n)
    K, M, one = curvature @ curvature, sparse.identity(n) + stencil(n) / 6, sparse.identity(n)
    L = sparse.csr_array(sparse.bmat([[None, one], [-K, -1e-3 * K]]))
    bent = np.linalg.solve(K.toarray(), 50 * n * np.eye(n)[n // 3])
    given = dict(linear_part=L, mass_matrix=sparse.block_diag([one, M]), **steps)
    solution = solve(lambda t, y: L @ y, 0.2, np.append(bent, 0 * bent), 1e-4, **given)
    assert solution.stats.steps < 60
    squares, modes = scipy.linalg.eigh(K.toarray(), M.toarray())
    blocks = np.array([[[0, 1], [-each, -1e-3 * each]] for each in squares])
    for t in (0.07, 0.2):
        truth = modes @ (scipy.linalg.expm(t * blocks)[:, 0, 0] * (M @ bent @ modes))
        np.testing.assert_allclose(solution(t).mean[:n], truth, atol=1e-5)


def test_a_dense_jacobian_by_differences_is_not_taken_at_every_step():
    def f(t, u):
        return INSULATED @ u / 1e3 + 1 - u * np.mean(u**2)

    solution = solve(f, 50, np.cos(3 * X), 1e-4, calibration="local")
    assert solution.stats.jacobian_evaluations < 0.7 * solution.stats.steps
    truth = solve_ivp(f, (0, 1), np.cos(3 * X), rtol=1e-8, atol=1e-8).y[:, -1]
    np.testing.assert_allclose(solution([1, 50]).mean, [truth, np.ones(N)], atol=1e-3)
