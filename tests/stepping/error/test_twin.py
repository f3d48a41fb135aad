"""The twin stays far more accurate than the solve, also where halving alone would not do."""

import numpy as np
import pytest

from probnum_expint import probsolve_ivp
from tests.support.problems.events import ball, neuron

STIFFER = np.sqrt(5)  # the frequency on the side of the second spring


def two_springs(t, y):
    return np.array([y[1], -y[0] - 4 * max(y[0], 0)])


def exact_motion(times):
    quarter = np.pi / 2 / STIFFER
    s = (times + quarter) % (2 * quarter + np.pi) - quarter
    right = np.cos(STIFFER * s), -STIFFER * np.sin(STIFFER * s)
    left = -STIFFER * np.sin(s - quarter), -STIFFER * np.cos(s - quarter)
    return np.where(s < quarter, right, left).T


@pytest.mark.parametrize("tolerance", np.logspace(-4, -8, 12))
@pytest.mark.usefixtures("without_adams")
def test_errors_made_at_kinks_are_measured_even_where_they_cancel(tolerance):
    options = dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance)
    solution = probsolve_ivp(two_springs, 0, 15, [1.0, 0.0], **options)
    times = np.linspace(1, 15, 40)
    errors = solution(times).mean - exact_motion(times)
    left_over = np.abs(solution.error_estimate(times) - errors)
    assert left_over.max() < 0.1 * np.abs(errors).max()


@pytest.mark.parametrize("tolerance", np.logspace(-5, -8, 7))
def test_bounces_with_a_kink_at_each_apex(tolerance):
    problem = ball()
    of_times, of_states = problem.ratios(problem.solve(tolerance, algo_order=5))
    assert of_times.max() < 3 and of_states.max() < 3


def test_the_error_of_a_spike_does_not_widen_the_bars_after_its_reset():
    problem = neuron()
    solution = problem.solve(1e-4, algo_order="auto")
    resets, steps = solution.t_events[0][:-1], solution.locations
    times = (resets + steps[steps.searchsorted(resets) + 1]) / 2
    states = solution(times)
    errors = np.abs(states.mean - problem.truth(times))
    assert np.median(errors[:, 0] / states.std[:, 0]) > 0.3
