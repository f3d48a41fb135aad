"""A fit looks at f at the data's times, and a prediction as finely however far it reaches."""

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint.inference import Observations, fit

TIMES = np.array([0.25, 0.5, 1, 2, 4, 8, 12, 23.9, 24.2, 24.4, 25, 26, 28, 32, 36, 47])


def amount(ke, t):
    """Under an infusion of half an hour each day."""
    s = np.subtract.outer(t, 24 * np.arange(100))
    return (200 / ke * -np.expm1(-ke * s.clip(0, 0.5)) * np.exp(-ke * (s - 0.5).clip(0))).sum(-1)


def infusions(form):
    def model(p):
        def f(t, y):
            if form == "clock":
                return np.array([200.0 * (y[1] % 24 < 0.5) - p["ke"] * y[0], 1])
            return 200.0 * (t % 24 < 0.5) - p["ke"] * y

        options = dict(linear_part=-p["ke"], rtol=1e-5, atol=1e-5) if form == "filter" else {}
        return InitialValueProblem(f, 0, 47.5, np.zeros(1 + (form == "clock"))), options

    return model


@pytest.mark.slow
@pytest.mark.parametrize("form", ["collocation", "clock", "filter"])
def test_infusions_without_stops(form):
    result = fit(infusions(form), dict(ke=0.12), Observations(TIMES, amount(0.1, TIMES), 1.0, 0))
    assert result.estimates["ke"] == pytest.approx(0.1, rel=1e-3)
    alone, together = (result.predict(t) for t in ([74.0], [30.0, 74.0, 218.0]))
    np.testing.assert_allclose(together.mean[:, 0], amount(0.1, [30, 74, 218]), rtol=3e-3)
    np.testing.assert_allclose(alone.mean[0, 0], together.mean[1, 0], rtol=1e-3)
    np.testing.assert_allclose(alone.std[0, 0], together.std[1, 0], rtol=0.1)


@pytest.mark.slow
def test_a_forecast_of_the_far_future_ends():
    def model(theta):
        return InitialValueProblem(lambda t, y: theta[0] - y**2, 0, 47, np.zeros(1))

    result = fit(model, [1.2], Observations(TIMES, np.tanh(TIMES), 0.01))
    assert result.predict([1e9]).mean[0, 0] == pytest.approx(1, rel=1e-3)
