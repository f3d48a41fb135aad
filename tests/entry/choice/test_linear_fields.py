"""An f that is linear gets an exponential method, and one that only looks so is still right."""

import math

import numpy as np
import pytest
import scipy.linalg

from probnum_expint import solve_ivp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPRINGS = 1e3 * (np.eye(30, k=1) - 2 * np.eye(30) + np.eye(30, k=-1)) / np.linspace(1, 3, 30)
MATRICES = {
    "oscillator": np.array([[0, 1], [-1e4, 0]]),
    "equal rates": np.array([[-1.0, 0], [1, -1]]),
    "free fall": np.array([[0.0, 1], [0, 0]]),
    "unequal masses": np.block([[0 * SPRINGS, np.eye(30)], [SPRINGS, -0.1 * np.eye(30)]]),
    "complex": np.array([[50j, 1], [0, -20j - 0.1]]),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("events", [None, lambda t, y: abs(y[0]) - 1e6])
def test_it_is_solved_exactly_in_few_steps(name, events):
    A, times = MATRICES[name], np.linspace(0, 10, 7)
    y0, b = np.eye(len(A), dtype=A.dtype)[0], np.linspace(0.3, 1, len(A))
    result = solve_ivp(lambda t, y: A @ y + b, (0, 10), y0, t_eval=times, events=events)
    whole = np.block([[A, b[:, None]], [np.zeros(len(A) + 1)]])
    truth = np.array([scipy.linalg.expm(t * whole)[:-1] @ np.append(y0, 1) for t in times])
    assert result.posterior.stats.method != "collocation"
    assert result.posterior.stats.steps < 40
    np.testing.assert_allclose(result.y.T, truth, atol=1e-7)


def test_a_forced_oscillator_with_a_mass_matrix():
    def f(t, y):
        return [y[1], -2e4 * y[0] + 2 * np.sin(t)]

    result = solve_ivp(f, (0, 10), [1.0, 0], mass_matrix=np.diag([1, 2]), rtol=1e-6)
    truth = np.cos(1000) + (np.sin(10) - np.sin(1000) / 100) / (1e4 - 1)
    assert len(result.t) < 200
    assert result.y[0, -1] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    "f",
    [
        lambda t, y: [y[1], -y[0] - 4 * min(y[0], 0)],
        lambda t, y: [y[1], -min(y[0], 50)],
        lambda t, y: [y[1], -(1 + t) * y[0]],
        lambda t, y: [1 - y[0], 1e-3 * y[0] * y[1]],
        lambda t, y: [y[1], 0 * math.sqrt(2 + y[0]) + 0 * np.log(2 + y[1]) - y[0]],
    ],
    ids=["contact", "far limit", "varying", "weakly coupled", "bounded domain"],
)
@pytest.mark.usefixtures("without_adams")
def test_what_is_linear_only_near_the_start_is_not_taken_for_linear(f):
    assert solve_ivp(f, (0, 3), [1e-20, 1e-20]).posterior.stats.method == "collocation"
