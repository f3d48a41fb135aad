"""The floor of measured error bars keeps the error's invariants, and is not easily learnt."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from probnum_expint import ExponentialSolution, inference, probsolve_ivp
from probnum_expint._inference.likelihood import measured as likelihood
from probnum_expint._posterior import measured
from tests.support.problems.small import MATRICES, second_difference, solve
from tests.support.references.dense_inference import OFF_GRID, Joint, measured_root

DIFFUSION = 30 * second_difference(60)


def epidemic(t, y):
    new, recovered = 0.4 * y[0] * y[1], 0.1 * y[1]
    return np.array([-new, new - recovered, 0.999 * recovered])


def front(t, u):
    return DIFFUSION @ u + u * (1 - u)


def exact(f, y0, times):
    return solve_ivp(f, (0, times[-1]), y0, "LSODA", times, rtol=1e-11, atol=1e-13).y.T


@pytest.mark.parametrize(
    ("f", "y0", "tmax", "weights"),
    [
        (epidemic, [0.99, 0.01, 0], 80, np.ones(3)),
        (front, np.sin(np.arange(1, 61) * np.pi / 61), 4, np.eye(60)[26] - np.eye(60)[25]),
    ],
)
def test_sums_and_differences_have_the_size_of_their_error(f, y0, tmax, weights):
    solution = probsolve_ivp(f, 0, tmax, y0, method="expint", atol=1e-3, rtol=1e-3)
    times = np.linspace(0.2, 1, 7) * tmax
    errors = (solution(times).mean - exact(f, y0, times)) @ weights
    deviations = np.sqrt(solution(times).cov @ weights @ weights)
    assert 0.3 < np.linalg.norm(deviations) / np.linalg.norm(errors) < 3
    samples = solution.sample(np.random.default_rng(0), times, 2000) @ weights
    np.testing.assert_allclose(samples.std(axis=0), deviations, rtol=0.1)


@pytest.mark.parametrize("times", [[0.7], [0.9, 0.1, 0.45, 0.5, 1.3]])
@pytest.mark.parametrize("L", [np.array([[-1.0]]), (1 + 1j) * MATRICES["dense"]])
def test_the_base_measure_map_has_the_joint_covariance(L, times):
    """Also where the latents outnumber the entries of a path."""
    solution, width = solve(L, calibration="global"), 3 * len(L)
    units = np.eye(len(times) * width).reshape(-1, len(times), width)
    images = solution.kalman_posterior.transform_base_measure_realizations(units, times)
    found = (images[..., ::3] - solution(times).mean).reshape(len(units), -1)
    root = measured_root(solution, times)
    expected = root @ root.conj().T
    np.testing.assert_allclose(found.T @ found.conj(), expected, atol=1e-7 * abs(expected).max())


def test_precise_data_leave_other_components_covered():
    y0, times = [0.99, 0.01, 0], np.linspace(0, 80, 161)[1:]
    solution = probsolve_ivp(epidemic, 0, 80, y0, method="expint", atol=1e-3, rtol=1e-3)
    truth = exact(epidemic, y0, times)
    noise = 0.05 * solution.error_estimate(times)[:, 1].std()
    values = truth[::2, 1] + noise * np.random.default_rng(0).normal(size=80)
    given = inference.condition(solution, inference.Observations(times[::2], values, noise, [1]))
    states = given(times[1::2])
    assert (np.sqrt((((states.mean - truth[1::2]) / states.std) ** 2).mean(axis=0)) < 2).all()


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
@pytest.mark.parametrize(("size", "pairs"), [(3, 10**6), (50, 10**6), (50, 0)])
@pytest.mark.usefixtures("without_remainder")
def test_data_that_feel_the_white_part(monkeypatch, size, pairs, factor):
    """Either kind of latent may be the more numerous."""
    monkeypatch.setattr(measured, "EPS", 1e-3)
    monkeypatch.setattr(likelihood, "_MOST_PAIRS", (pairs, 0))
    solution = solve(factor * second_difference(size), calibration="global")
    Joint.of_measured(solution, OFF_GRID).assert_matches(solution, "matrix")


@pytest.mark.usefixtures("without_remainder")
def test_a_solution_stored_with_no_kind_of_floor_has_a_white_one():
    solution = solve(MATRICES["dense"], calibration="global")
    state, old = solution.__getstate__(), ExponentialSolution.__new__(ExponentialSolution)
    del state["record"]["measurement"]["floor"]
    old.__setstate__(state)
    times = np.union1d(solution.locations, OFF_GRID[:-1])
    states, errors = solution(times), solution.error_estimate(times)
    floors = np.sqrt(np.maximum(states.var - errors**2, 0))
    root = np.column_stack([errors.ravel(), np.concatenate([np.diag(row) for row in floors])])
    np.testing.assert_allclose(old(times).var, states.var, rtol=1e-9)
    for sensors in ("some", "matrix"):
        Joint(times, states.mean, root @ root.T).assert_matches(old, sensors)


@pytest.mark.usefixtures("without_remainder")
def test_data_with_next_to_no_noise():
    solution, times = solve(MATRICES["dense"], calibration="global"), np.array([0.4, 0.7, 1.2])
    joint = Joint.of_measured(solution, times)
    rows = joint.times.searchsorted(times)
    values = joint.mean[rows, 0] - solution.error_estimate(times)[:, 0]
    data = inference.Observations(times, values, 1e-14, [0])
    wanted, given = joint.given(data, np.eye(joint.mean.size)[3 * rows])
    # The precision's condition is 1e12, which leaves three digits.
    assert inference.log_likelihood(solution, data) == pytest.approx(wanted, abs=1e-2)
    found = inference.condition(solution, data)(times).var[:, 1:]
    np.testing.assert_allclose(found, given.covariance.diagonal().reshape(-1, 3)[rows, 1:], 1e-2)


@pytest.mark.parametrize("tolerance", [1e-3, 6e-5])
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_zero_of_the_error_inside_a_long_step_is_covered(tolerance, is_saved):
    """A stiff component is nearly exact at the ends of a step and at its stages."""
    times = np.linspace(1, 10, 3000)
    options = dict(save_at=times, dense_output=False) if is_saved else {}
    options |= dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance)
    solution = probsolve_ivp(
        lambda t, y: 1e6 * (np.sin(t) ** 3 - y**3 + np.sin(t) - y), 0, 10, [0.0], **options
    )
    states = solution(times)
    errors = np.abs(
        states.mean[:, 0] - np.sin(times) + 1e-6 * np.cos(times) / (3 * np.sin(times) ** 2 + 1)
    )
    found = (errors / states.std[:, 0])[errors > 0.01 * tolerance]
    assert solution.stats.method == "collocation" and len(found) > 1000
    assert 0.7 < np.median(found) < 1.1 and found.max() < 5
