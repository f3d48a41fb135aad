"""Means and covariances against a plain dense Kalman filter and smoother."""

import mpmath
import numpy as np
import pytest

from probnum_expint import probsolve_ivp
from tests.support.problems.small import MATRICES, field, reference, solve, start
from tests.support.references.dense_filter import assert_same_gaussians, precise

OFF_GRID = [0.12, 0.4, 0.62, 0.7, 1.2, 1.5]


def assert_matches(solution, expected, tolerance=1e-7):
    for ours, (means, covariances) in [
        (solution, expected.smoothed),
        (solution.filtering_solution, expected.filtered),
    ]:
        assert_same_gaussians(ours.kalman_posterior(expected.times), means, covariances, tolerance)
        on_grid = np.isin(expected.times, ours.locations)
        for states, E, chosen in [
            (ours(expected.times), expected.E0, slice(None)),
            (ours.states, expected.E0, on_grid),
            (ours.derivatives, expected.E1, on_grid),
        ]:
            projected = means[chosen] @ E.T, E @ covariances[chosen] @ E.T
            assert_same_gaussians(states, *projected, tolerance)
    found = solution.kalman_posterior.diffusion_model(solution.locations[1:])
    np.testing.assert_allclose(found, expected.diffusions.astype(float), rtol=tolerance)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("structure", MATRICES)
def test_split_form(structure, order, diffusion):
    L = MATRICES[structure]
    solution = solve(L, algo_order=order, diffusion_model=diffusion)
    assert solution.stats.structure == structure
    assert_matches(solution, reference(L, solution, diffusion=diffusion, extra=OFF_GRID))


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("linearization", ["EKL", "EK1", "EK0"])
@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock", "EKL"])
def test_every_prior_and_linearization(method, linearization, order, diffusion):
    L, choice = MATRICES["block-diagonal"], dict(method=method, linearization=linearization)
    solution = solve(L, algo_order=order, diffusion_model=diffusion, **choice)
    assert_matches(solution, reference(L, solution, diffusion=diffusion, extra=OFF_GRID, **choice))


@pytest.mark.parametrize(
    ("method", "order", "rate"),
    [
        ("expint", 4, [[-3.0, 1.0], [0.0, -0.5]]),
        ("expint", 5, [[-30.0]]),
        ("expint", 8, [[-2.0]]),
        ("expint", 2, [[-200.0, 10.0], [0.0, -0.5]]),
        ("expint-rosenbrock", 5, [[-5.0]]),
        ("expint-rosenbrock", 2, [[-1e3, 10.0], [0.0, -0.5]]),
    ],
)
@pytest.mark.slow
def test_high_orders_and_stiff_rates_against_60_digits(method, order, rate):
    L = np.array(rate)
    solution = solve(L, method=method, algo_order=order, step=0.4)
    initial = solution.kalman_posterior.filtering_posterior.states[0].mean
    with mpmath.workdps(60):
        expected = reference(precise(L), solution, method, initial=precise(initial), extra=[0.7])
        assert_matches(solution, expected, tolerance=1e-6)


@pytest.mark.parametrize("coupling", [0.0, 1e6])
def test_y_stays_accurate_when_very_stiff(coupling):
    """Only y: the split form gets y^(k) through k products with L, which amplify rounding."""
    L = np.array([[-1e6, coupling], [0.0, -0.5]])
    solution = solve(L, np.array([coupling / 1e6, 1.0]), step=0.4)
    initial = solution.kalman_posterior.states[0].mean
    with mpmath.workdps(80):
        expected = reference(precise(L), solution, initial=precise(initial), extra=[0.7])
        means, covariances = expected.smoothed
    assert_same_gaussians(solution(expected.times), means[:, ::3], covariances[:, ::3, ::3])


def test_adaptive_steps(solver):
    L, options = MATRICES["dense"], dict(step=0.2, atol=1e-3, rtol=1e-3, calibration="local")
    solution = probsolve_ivp(field(L), 0.0, 1.3, start(3), iterations=1, **options, **solver)
    assert solution.stats.rejected_steps > 0
    midpoints = (solution.locations[1:] + solution.locations[:-1]) / 2
    assert_matches(solution, reference(L, solution, extra=midpoints[::3], **solver), 1e-6)


def test_a_state_large_enough_for_blocked_rotations():
    L = np.random.default_rng(1).normal(size=(40, 40)) / 5 - np.eye(40)
    solution = solve(L, method="expint-rosenbrock")
    assert_matches(solution, reference(L, solution, "expint-rosenbrock", extra=[0.7]))


@pytest.mark.parametrize("structure", ["diagonal", "sine", "dense"])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_complex_states(solver, structure, diffusion):
    L = (1 + 0.7j) * MATRICES[structure]
    solution = solve(L, start(len(L)) * (1 - 0.5j), diffusion_model=diffusion, **solver)
    assert_matches(solution, reference(L, solution, diffusion=diffusion, extra=OFF_GRID, **solver))


@pytest.mark.parametrize("nodes", [3, 5])
@pytest.mark.parametrize("structure", ["sine", "dense"])
@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
def test_quadrature_noise(method, structure, nodes):
    L = 3 * MATRICES[structure]
    solution = solve(L, method=method, quadrature_nodes=nodes)
    assert_matches(solution, reference(L, solution, method, nodes=nodes))
    assert not np.allclose(solution.states.std, solve(L, method=method).states.std, 1e-6, 0)


def test_as_many_quadrature_nodes_as_the_order():
    L = MATRICES["sine"]
    solution = solve(L, quadrature_nodes=2, diffusion_model="constant")
    expected = reference(L, solution, nodes=2, diffusion="constant")  # too singular to smooth
    assert_same_gaussians(solution.filtering_solution.kalman_posterior.states, *expected.filtered)


@pytest.mark.parametrize("nodes", [None, 3])
def test_dense_output_is_continuous_at_the_grid(solver, nodes):
    if solver["method"] == "EKL":
        nodes = None
    solution = solve(MATRICES["dense"], quadrature_nodes=nodes, **solver)
    for side in (-1e-10, 1e-10):
        near = solution(solution.locations[1:] + side)
        np.testing.assert_allclose(near.mean, solution.states.mean[1:], atol=1e-8)
        np.testing.assert_allclose(near.std, solution.states.std[1:], rtol=1e-6)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("method", ["expint", "EKL"])
@pytest.mark.parametrize("structure", ["diagonal", "fourier", "dense"])
def test_the_iterated_update(structure, method, diffusion):
    L = MATRICES[structure]
    solution = solve(L, method=method, iterations=2, diffusion_model=diffusion, algo_order=3)
    options = dict(iterations=2, diffusion=diffusion, extra=[0.1, 0.77])
    assert_matches(solution, reference(L, solution, method, **options), 1e-6)
    assert solution.stats.iterated_steps == solution.stats.steps
