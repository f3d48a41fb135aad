"""Waves and beams are solved in the modes of their stiffness."""

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

from probnum_expint import SemilinearField, operators, probsolve_ivp

N = 12
ROOT = np.random.default_rng(0).normal(size=(N, N))
STIFFNESS = ROOT @ ROOT.T + np.eye(N)
Y0 = np.cos(np.arange(2 * N))


def cubic(t, y):
    half = len(y) // 2
    return np.append(np.zeros(half), np.sin(t) - y[:half] ** 3)


@pytest.mark.parametrize(
    ("K", "damping", "structure"),
    [
        (STIFFNESS, 0, "symmetric blocks"),
        (scipy.sparse.csr_array(STIFFNESS), 0.3 * np.eye(N) + 0.01 * STIFFNESS, "symmetric blocks"),
        (-operators.laplacian(N), 0.2, "sine blocks"),
        (-operators.laplacian(N), -0.1 * operators.laplacian(N), "sine blocks"),
        (STIFFNESS, np.linspace(0, 1, N), "dense"),
        (STIFFNESS + np.eye(N, k=1), 0, "dense"),
    ],
)
def test_against_scipy(K, damping, structure):
    field = SemilinearField(operators.second_order(K, damping), cubic)

    def f(t, y):
        friction = damping @ y[N:] if np.ndim(damping) == 2 else damping * y[N:]
        return np.append(y[N:], -(K @ y[:N]) - friction) + cubic(t, y)

    truth = scipy.integrate.solve_ivp(f, (0, 1), Y0, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    for options in (dict(algo_order="auto"), dict(algo_order=4, adaptive=False, step=0.005)):
        solution = probsolve_ivp(field, 0, 1, Y0, method="expint", atol=1e-8, rtol=1e-8, **options)
        assert solution.stats.structure == structure
        np.testing.assert_allclose(solution[-1].mean, truth, atol=1e-6)


def test_the_filter_gives_the_posterior_of_the_dense_form():
    L, order = operators.second_order(STIFFNESS, 0.1) @ np.eye(2 * N), np.arange(2 * N)[::-1]
    options = dict(method="expint", adaptive=False, step=0.1)
    modal = probsolve_ivp(SemilinearField(L, cubic), 0, 1, Y0, **options)
    reverse = SemilinearField(L[order][:, order], lambda t, y: cubic(t, y[order])[order])
    dense = probsolve_ivp(reverse, 0, 1, Y0[order], **options)
    assert (modal.stats.structure, dense.stats.structure) == ("symmetric blocks", "dense")
    np.testing.assert_allclose(modal.states.mean, dense.states.mean[:, order], atol=1e-11)
    np.testing.assert_allclose(modal.states.std, dense.states.std[:, order], rtol=1e-8)


def test_a_stiff_beam_takes_long_steps():
    n = 100
    K = scipy.sparse.diags([1.0, -4, 6, -4, 1], range(-2, 3), (n, n)).tolil()
    K[0, 0] = K[-1, -1] = 7
    values, vectors = np.linalg.eigh((n + 1) ** 4 * K.toarray())
    field = SemilinearField(
        operators.second_order((n + 1) ** 4 * K), lambda t, y: np.append(np.zeros(n), -50 * y[:n])
    )
    y0 = np.append(vectors[:, 0], np.zeros(n))
    solution = probsolve_ivp(
        field, 0, 1, y0, method="expint", algo_order="auto", atol=1e-5, rtol=1e-5
    )
    assert solution.stats.method == "adams" and solution.stats.steps < 300
    wanted = vectors[:, 0] * np.cos(np.sqrt(values[0] + 50))
    np.testing.assert_allclose(solution[-1].mean[:n], wanted, atol=2e-5)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="K is a single number"):
        operators.second_order(2.0)
    with pytest.raises(ValueError, match="damping has shape"):
        operators.second_order(STIFFNESS, np.ones(3))
