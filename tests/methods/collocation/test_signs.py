"""An algebraic component stays on its branch, and passes zero where it may."""

import numpy as np
import pytest
from scipy.optimize import brentq

from probnum_expint import probsolve_ivp

OPTIONS = dict(method="expint", algo_order="auto", mass_matrix=np.diag([1.0, 0]))


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("acid", [1.5e-3, 0.15])
@pytest.mark.parametrize(("atol", "rtol"), [(1e-6, 1e-3), (1e-4, 1e-4), (1e-9, 1e-6)])
def test_the_protons_of_a_titration_stay_positive(power, acid, atol, rtol):
    def f(t, y):
        return [-acid / 1.5, (y[1] - 1e-14 / y[1] - y[0]) * y[1] ** power]

    start = (acid + np.sqrt(acid**2 + 4e-14)) / 2
    solution = probsolve_ivp(f, 0, 3, [acid, start], atol=atol, rtol=rtol, **OPTIONS)
    assert abs(solution[-1].mean[1] - 1e-14 / start) < 3 * solution[-1].std[1] < atol


@pytest.mark.parametrize("constant", [1e-1, 1e-2, 1e-3, 1.8e-5])
@pytest.mark.parametrize("acid", [0.1, 0.003])
@pytest.mark.parametrize(("atol", "rtol"), [(1e-6, 1e-3), (1e-3, 1e-2)])
def test_a_weak_acid_whose_balance_is_multiplied_by_the_protons(constant, acid, atol, rtol):
    """This form has no pole at zero, so a negative root meets the positive one almost exactly."""

    def balance(base, protons):
        return base + protons - 1e-14 / protons - acid * constant / (constant + protons)

    def protons(base):
        return np.exp(brentq(lambda x: balance(base, np.exp(x)), -40, 2))

    def f(t, y):
        return [acid / 1.5, balance(*y) * y[1]]

    solution = probsolve_ivp(f, 0, 3, [0, protons(0)], atol=atol, rtol=rtol, **OPTIONS)
    assert solution.states.mean[:, 1].min() > -1e-3 * atol
    assert abs(solution[-1].mean[1] - protons(2 * acid)) < 1e-3 * atol


def test_a_smooth_passage_late_in_the_span_is_not_refused():
    M, G, b = np.array([[4.0, -2], [-2, 1]]), np.array([[5.0, -3], [-3, 4]]), np.array([3.0, 2])

    def solve(start):
        def f(t, y):
            return 1000 * (b * np.cos(300 * max(t - start, 0)) - G @ y - y**3)

        options = OPTIONS | dict(mass_matrix=M, time_stops=[start], atol=1e-6, rtol=1e-3)
        return probsolve_ivp(f, 0, start + 0.02, [1, 1], **options)

    early, late = solve(0.0), solve(1e4)
    assert late.states.mean.min() < -0.5
    np.testing.assert_allclose(late[-1].mean, early[-1].mean, atol=1e-3)


def test_a_true_passage_costs_no_repeat():
    def f(t, y):
        return [np.cos(t), y[1] + y[1] ** 3 - y[0]]

    solution = probsolve_ivp(f, 0, 30, [2, 1], atol=1e-4, rtol=1e-4, **OPTIONS)
    shifted = probsolve_ivp(f, 0, 30, [0.625, 0.5], atol=1e-4, rtol=1e-4, **OPTIONS)
    assert shifted.states.mean[:, 1].min() < -0.2 < 0 < solution.states.mean[:, 1].min()
    assert shifted.stats.f_evaluations < 3 * solution.stats.f_evaluations
