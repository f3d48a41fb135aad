import numpy as np
import pytest

from tests.support.problems.small import MATRICES, reference, solve, start

TIMES = np.array([0.0, 0.12, 0.2, 0.3, 0.5, 0.62, 1.3, 1.5, 1.6])
COUNT = 20_000


def joint_moments(expected, times, E):
    indices = np.searchsorted(expected.times, times)
    covariance = [
        [
            E @ expected.cross_covariance(i, j) @ E.T
            if i <= j
            else E @ expected.cross_covariance(j, i).conj().T @ E.T
            for j in indices
        ]
        for i in indices
    ]
    return (expected.smoothed[0][indices] @ E.T).ravel(), np.block(covariance)


def assert_sample_moments(samples, mean, covariance):
    """Within five standard errors."""
    deviations = np.sqrt(np.abs(covariance.diagonal())) + 1e-12
    centred = (samples.reshape(len(samples), -1) - mean) / deviations
    assert np.abs(centred.mean(axis=0)).max() < 5 / np.sqrt(len(samples))
    error = centred.T @ centred.conj() / len(samples) - covariance / np.outer(
        deviations, deviations
    )
    assert np.abs(error).max() < 5 * np.sqrt(2 / len(samples))


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("structure", MATRICES)
def test_joint_statistics_in_split_form(structure, order):
    solution = solve(MATRICES[structure], algo_order=order)
    expected = reference(MATRICES[structure], solution, extra=TIMES)
    samples = solution.sample(np.random.default_rng(0), TIMES, COUNT)
    assert samples.dtype == float
    assert_sample_moments(samples, *joint_moments(expected, TIMES, expected.E0))


@pytest.mark.parametrize("scale", [1.0, 1 + 0.5j])
def test_joint_statistics_with_constant_diffusion(solver, scale):
    L = scale * MATRICES["dense"]
    solution = solve(L, diffusion_model="constant", **solver)
    expected = reference(L, solution, diffusion="constant", extra=TIMES, **solver)
    samples = solution.sample(np.random.default_rng(1), TIMES, COUNT)
    assert_sample_moments(samples, *joint_moments(expected, TIMES, expected.E0))


def test_base_measure_map_has_exactly_the_joint_covariance(solver):
    L = MATRICES["block-diagonal"]
    solution = solve(L, **solver)
    expected = reference(L, solution, extra=TIMES, **solver)
    mean, covariance = joint_moments(expected, expected.times, np.eye(9))
    units = np.eye(len(mean)).reshape(len(mean), -1, 9)
    images = solution.kalman_posterior.transform_base_measure_realizations(units, expected.times)
    root = images.reshape(len(mean), -1) - mean
    deviations = np.sqrt(np.abs(covariance.diagonal())) + 1e-6
    assert np.abs((root.T @ root - covariance) / np.outer(deviations, deviations)).max() < 1e-6


@pytest.mark.parametrize("scale", [1.0, 1j])
def test_samples_of_one_marginal(solver, scale):
    marginal = solve(scale * MATRICES["fourier"], **solver)(0.7)
    samples = marginal.sample(np.random.default_rng(2), COUNT)
    assert_sample_moments(samples, marginal.mean, marginal.cov)


def test_complex_samples_split_the_variance_evenly():
    solution = solve(1j * MATRICES["sine"], start(4))
    samples = solution.sample(np.random.default_rng(3), 1.0, COUNT)[:, 0]
    for part in (samples.real, samples.imag):
        np.testing.assert_allclose(part.var(axis=0), solution(1.0).var / 2, rtol=0.05)


@pytest.mark.parametrize(("size", "leading"), [((), ()), (3, (3,)), ((2, 3), (2, 3)), (0, (0,))])
def test_shapes(solver, size, leading):
    solution, rng = solve(MATRICES["scalar"], **solver), np.random.default_rng(0)
    assert solution.sample(rng, size=size).shape == (*leading, len(solution), 2)
    assert solution.sample(rng, [0.1, 2.0], size).shape == (*leading, 2, 2)
    assert solution.sample(rng, [], size).shape == (*leading, 0, 2)
    assert solution.kalman_posterior.sample(rng, 0.1, size).shape == (*leading, 1, 6)


def test_times_come_back_in_the_order_asked(solver):
    solution = solve(MATRICES["dense"], **solver)
    ascending = solution.sample(np.random.default_rng(4), [0.1, 0.5, 0.9], 2)
    shuffled = solution.sample(np.random.default_rng(4), [0.9, 0.1, 0.9, 0.5], 2)
    np.testing.assert_array_equal(shuffled, ascending[:, [2, 0, 2, 1]])


def test_samples_need_smoothing():
    with pytest.raises(NotImplementedError, match="dense_output=True"):
        solve(MATRICES["scalar"], dense_output=False).sample(np.random.default_rng(0))
