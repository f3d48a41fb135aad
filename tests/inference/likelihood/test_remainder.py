"""Conditioning on data that are far more precise than the solve."""

from dataclasses import replace

import numpy as np
import pytest

from probnum_expint import probsolve_ivp
from probnum_expint.inference import Observations, condition
from tests.support.problems.fitting import fisher_line

EXPERIMENT, TIMES = fisher_line(16), np.linspace(0.03, 2, 23)
WHOLE = replace(EXPERIMENT, sensors=list(range(16)))


@pytest.fixture(scope="module")
def solution():
    ivp, options = EXPERIMENT.model(EXPERIMENT.truth), dict(adaptive=False, step=0.2)
    return probsolve_ivp(ivp.f, 0, 2, ivp.y0, method="expint", calibration="global", **options)


@pytest.mark.parametrize("noise", [1e-4, 1e-7])
@pytest.mark.parametrize(
    "experiment", [replace(EXPERIMENT, times=np.linspace(0.02, 2, 100)), WHOLE]
)
def test_intervals_cover(solution, experiment, noise):
    posterior = condition(solution, experiment.data(noise))
    truth, states = replace(WHOLE, times=TIMES).exact(WHOLE.truth), posterior(TIMES)
    assert np.mean(abs(states.mean - truth) < 1.96 * states.std) > 0.9
    assert (states.std <= solution(TIMES).std * (1 + 1e-9)).all()
    assert np.linalg.norm(states.mean - truth) < 0.3 * np.linalg.norm(solution(TIMES).mean - truth)
    at_data = posterior(experiment.times)
    errors = abs(at_data.mean[:, experiment.sensors] - experiment.exact(experiment.truth, 1e-12))
    assert 0.88 < np.mean(errors < 1.96 * at_data.std[:, experiment.sensors]) < 0.99
    assert at_data.std[:, experiment.sensors].max() < 1.1 * noise


def test_samples_covariances_and_replicates_agree(solution):
    data = EXPERIMENT.data(1e-4)
    posterior, times = condition(solution, data), np.array([0.5, 0.77])
    states, draws = posterior(times), posterior.sample(np.random.default_rng(0), times, 1500)
    np.testing.assert_allclose(draws.std(axis=0), states.std, rtol=0.1)
    assert (abs(draws.mean(axis=0) - states.mean) < 0.15 * states.std).all()
    np.testing.assert_allclose(states[0].cov.diagonal(), states.var[0], rtol=1e-6)
    twice = Observations(
        np.tile(data.t, 2), np.tile(data.values, (2, 1)), 2**0.5 * 1e-4, data.observed
    )
    np.testing.assert_allclose(condition(solution, twice)(times).std[0, 2], states.std[0, 2], 0.05)


def test_functions_lists_and_names_mean_the_same_as_plain_data(solution):
    data = EXPERIMENT.data(0.02)
    first, *rest = EXPERIMENT.sensors
    parts = [
        Observations(data.t, 3 * data.values[:, 0], 0.06, lambda t, y, p: p["gain"] * y[:, first]),
        Observations(data.t, data.values[:, 1:], "sigma", rest),
    ]
    found, wanted = condition(solution, parts, dict(gain=3, sigma=0.02)), condition(solution, data)
    np.testing.assert_allclose(found(TIMES).mean, wanted(TIMES).mean, atol=1e-7)
    np.testing.assert_allclose(found(TIMES).std, wanted(TIMES).std, rtol=1e-5)
    with pytest.raises(TypeError, match="as parameters to log_likelihood and condition"):
        condition(solution, parts[1])
