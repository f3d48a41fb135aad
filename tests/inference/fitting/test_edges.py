"""Fits next to a bound, or next to zero where the data need a positive prediction."""

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint.inference import FitWarning, Observations, Parameter, fit

TIMES = np.linspace(0.5, 10, 20)
NOISE = np.random.default_rng(0).normal(size=20)


def decay(p):
    rate = p["k"] * p.get("factor", 1)
    return InitialValueProblem(lambda t, y: -rate * y, 0.0, 10.0, np.array([p["start"]]))


def test_an_estimate_that_only_a_bound_pins_down():
    data = Observations(TIMES, 5 * np.exp(-0.3 * TIMES) + 0.05 * NOISE, 0.05)
    theta0 = {"k": Parameter(0.5, (0.5, 2)), "factor": Parameter(1, (0.01, 2)), "start": 1}
    with pytest.warns(FitWarning, match="estimate of factor rests on the bound of k"):
        result = fit(decay, theta0, data)
    low, high = result.profile("factor").interval
    assert (low, high) == pytest.approx((0.3 / 2, 0.3 / 0.5), rel=0.06)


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
