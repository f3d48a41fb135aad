"""A solve that would never end says so early, and one that only pauses goes on."""

import numpy as np
import pytest

from probnum_expint import SolverError, probsolve_ivp


def stall(f, y0, cause, tmax=10.0, **options):
    options = dict(method="expint", atol=1e-7, rtol=1e-7) | options
    with pytest.raises(SolverError, match=cause) as caught:
        probsolve_ivp(f, 0, tmax, y0, **options)
    assert caught.value.partial_solution.stats.steps <= 4000
    return caught.value.partial_solution


@pytest.mark.parametrize("order", [2, "auto"])
def test_dry_friction(order):
    """Its steps may stay tiny or underflow, as rounding has it."""
    partial = stall(lambda t, y: 0.3 - np.sign(y), 1.0, "dry friction", algo_order=order)
    assert partial(1.0).mean[0] == pytest.approx(0.3, abs=1e-6)


def test_a_stiff_remainder_where_the_method_is_pinned():
    def f(t, y):
        return -y - 1e7 * (y - np.cos(t))

    stall(
        f, 1.0, "more would be needed.*Leave out linear_part", linear_part=-1, linearization="EKL"
    )
    free = probsolve_ivp(f, 0, 10, 1.0, method="expint", linear_part=-1, atol=1e-6, rtol=1e-6)
    assert free[-1].mean[0] == pytest.approx(np.cos(10), abs=1e-5)


def test_many_small_steps_in_a_transient_are_no_stall():
    options = dict(method="expint", linear_part=0, algo_order=1, calibration="local", rtol=0)
    solution = probsolve_ivp(lambda t, y: np.exp(-t) + 0 * y, 0, 1e9, 0.0, atol=3e-7, **options)
    assert solution.stats.steps > 2000
    assert solution[-1].mean[0] == pytest.approx(1, abs=1e-4)
