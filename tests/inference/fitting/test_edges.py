"""Fits next to a bound, or next to zero where the data need a positive prediction."""

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint.inference import FitWarning, Observations, Parameter, fit

TIMES = np.linspace(0.5, 10, 20)
NOISE = np.random.default_rng(0).normal(size=20)


def decay(p):
    return InitialValueProblem(lambda t, y: -p["k"] * y, 0.0, 10.0, np.array([p["start"]]))


def test_an_estimate_that_only_a_bound_pins_down():
    """Data without any saturation tell only the ratio of the two constants."""

    def saturating(p):
        return InitialValueProblem(
            lambda t, y: -p["V"] * y / (p["K"] + y), 0.0, 10.0, np.array([5.0])
        )

    theta0 = {"V": Parameter(1, log=True), "K": Parameter(1, (0.1, 100), log=True)}
    with pytest.warns(FitWarning, match="estimate of V rests on the bound of K"):
        result = fit(saturating, theta0, Observations(TIMES, 5 * np.exp(-0.3 * TIMES), 0.1))
    assert result.profile("V").interval[0] < result.estimates["V"] - 10 * result.std["V"]


def test_a_noise_on_its_upper_bound():
    data = Observations(TIMES, 5 * np.exp(-0.3 * TIMES) + 0.05 * NOISE, "sigma")
    with pytest.warns(FitWarning, match="sigma lies on its upper bound"):
        fit(decay, {"k": 1, "start": 1, "sigma": Parameter(0.01, (0, 0.03))}, data)


@pytest.mark.parametrize(("truth", "start"), [(0.3, 3.0), (8.0, 5.0)])
def test_predictions_far_below_the_tolerance_stay_positive(truth, start):
    values = 5 * np.exp(-truth * TIMES + 0.1 * NOISE)
    result = fit(decay, {"k": start, "start": 1}, Observations(TIMES, values, 0.1, log=True))
    (slope, _), covariance = np.polyfit(TIMES, np.log(values), 1, w=[10] * 20, cov="unscaled")
    deviation = covariance[0, 0] ** 0.5
    assert result.estimates["k"] == pytest.approx(-slope, abs=0.05 * deviation)
    assert result.std["k"] == pytest.approx(deviation, rel=0.05)


def test_a_start_that_overflows():
    data = Observations(TIMES, 5 * np.exp(-0.3 * TIMES), 0.05)
    with pytest.raises(ValueError, match="Start theta0 elsewhere"):
        fit(decay, {"k": -100, "start": 1}, data)
