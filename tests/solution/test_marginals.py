"""Marginals behave like probnum's own lists and random variables."""

import copy

import numpy as np
import pytest
import scipy.sparse

from probnum_expint import SemilinearField, probsolve_ivp
from probnum_expint.operators import laplacian


@pytest.fixture(params=["local", "global"])
def solution(request):
    options = dict(method="expint", algo_order=4, adaptive=False, step=1 / 128)
    return probsolve_ivp(
        lambda t, y: -(y**3), 0, 1, [1.0, 2.0], calibration=request.param, **options
    )


MATRIX = np.array([[1.0, 2.0], [0.0, -1.0]])


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: 2 * x,
        lambda x: x * 2,
        lambda x: x / 3,
        lambda x: -x,
        lambda x: x + np.ones(2),
        lambda x: np.ones(2) - x,
        lambda x: MATRIX @ x,
        lambda x: x @ MATRIX,
        lambda x: 2 * (x + 1) - 3,
    ],
)
def test_arithmetic_keeps_the_cholesky_factor(solution, operation):
    result = operation(solution[64])
    deviations = np.linalg.norm(result.cov_cholesky, axis=1)
    assert result.std.max() < 1e-6  # probnum would add that much
    np.testing.assert_allclose(deviations, result.std, rtol=1e-6)


def test_a_marginal_has_a_density(solution):
    state = solution[64][:1]
    assert state.logpdf(state.mean) > state.logpdf(state.mean + state.std)


def test_arithmetic_works_on_full_states(solution):
    state = solution.kalman_posterior.states[64]
    root = (2 * state).cov_cholesky
    np.testing.assert_allclose(np.linalg.norm(root, axis=1), 2 * state.std, rtol=1e-6)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_lists_can_be_copied(solution, duplicate):
    for marginals in (solution.states, solution([0.1, 0.2])):
        other = duplicate(marginals)
        np.testing.assert_array_equal(other.mean, marginals.mean)
        np.testing.assert_array_equal(other[1].cov, marginals[1].cov)


def test_a_list_contains_its_members(solution):
    assert solution[3] in solution.states
    assert solution.states.index(solution[3]) == 3
    assert solution(0.001) not in solution.states


@pytest.mark.parametrize("name", ["mean", "var", "std"])
def test_moments_are_read_only(solution, name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(solution.states, name)[0] = 7.0


def test_the_diffusion_is_right_between_saved_times():
    def diffusion(**options):
        solution = probsolve_ivp(lambda t, y: np.cos(t * y), 0, 4, 1.0, method="expint", **options)
        return solution.kalman_posterior.diffusion_model(np.linspace(0.1, 3.9, 30))

    np.testing.assert_allclose(diffusion(save_at=[1, 4], dense_output=False), diffusion())


@pytest.mark.parametrize("calibration", ["local", "global"])
@pytest.mark.parametrize("unit", [1.0, 1j])
def test_indexing_and_linear_maps_form_no_covariance(calibration, unit, memory_limit):
    size, rng = 600, np.random.default_rng(0)
    field = SemilinearField(unit * laplacian(size, 1.0, "periodic"), lambda t, u: -(u**3))
    options = dict(method="expint", adaptive=False, step=0.25, calibration=calibration)
    state = probsolve_ivp(field, 0, 1, np.sin(np.arange(size) / 30), **options)[-1]
    covariance, weights, matrix = state.cov, rng.random(size), rng.normal(size=(3, size))
    memory_limit(size**2)
    np.testing.assert_allclose(state[5].var, covariance[5, 5].real)
    np.testing.assert_allclose(state[10:13].cov, covariance[10:13, 10:13], rtol=1e-6)
    for found in (weights @ state, state @ weights, weights @ (2 * state - 1) / 2):
        np.testing.assert_allclose(found.var, (weights @ covariance @ weights).real, rtol=1e-6)
    image, expected = matrix @ state, matrix @ covariance @ matrix.T
    np.testing.assert_allclose(image.mean, matrix @ state.mean)
    np.testing.assert_allclose(image.cov, expected, rtol=1e-6)
    np.testing.assert_allclose(image.sample(rng, 300).std(axis=0), image.std, rtol=0.2)
    differences = scipy.sparse.csr_array(np.diff(np.eye(size)).T)
    expected = np.diag(np.diff(np.diff(covariance, axis=0))).real
    for found in (state @ differences.T, differences @ state):
        np.testing.assert_allclose(found.var, expected, rtol=1e-4)


def test_a_vector_scales_a_marginal_and_a_sum_of_its_parts_warns(solution):
    state, weights = solution[64], np.array([2.0, -3.0])
    for found in (state * weights + 1, weights * state, state / (1 / weights)):
        np.testing.assert_allclose((np.ones(2) @ found).var, weights @ state.cov @ weights, 1e-6)
    np.testing.assert_allclose((1 - 2 * state[1]).std, 2 * state.std[1])
    with pytest.warns(UserWarning, match="as if they were independent"):
        state[0] - solution[3][1]
