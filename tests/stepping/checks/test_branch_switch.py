"""An algebraic component stays on its branch, and passes zero where it may."""

import numpy as np
import pytest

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


def test_a_true_passage_costs_no_repeat():
    def f(t, y):
        return [np.cos(t), y[1] + y[1] ** 3 - y[0]]

    solution = probsolve_ivp(f, 0, 30, [2, 1], atol=1e-4, rtol=1e-4, **OPTIONS)
    shifted = probsolve_ivp(f, 0, 30, [0.625, 0.5], atol=1e-4, rtol=1e-4, **OPTIONS)
    assert shifted.states.mean[:, 1].min() < -0.2 < 0 < solution.states.mean[:, 1].min()
    assert shifted.stats.f_evaluations < 3 * solution.stats.f_evaluations
