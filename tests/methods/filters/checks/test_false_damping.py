"""A linear part that is stiffer than f: the solve is right, or stops and names it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from probnum_expint import SolverError, probsolve_ivp
from tests.support.problems.standard import stencil

X = np.linspace(0, 1, 100)
D, BUMP = 1e4 * stencil(100, "neumann"), np.exp(-100 * (X - 0.5) ** 2)


def assert_right(marginal, truth, tolerance):
    errors = np.abs(marginal.mean - truth)
    assert errors.max() < tolerance
    assert np.linalg.norm(errors) < 3 * np.linalg.norm(marginal.std)


@pytest.mark.parametrize("method", ["expint", "EKL"])
@pytest.mark.parametrize("rate", [-10.0, -100.0, -1000.0])
def test_an_overstated_rate_gives_the_right_answer(method, rate):
    solution = probsolve_ivp(lambda t, y: -y, 0, 5, 1.0, method=method, linear_part=rate)
    times = np.array([1.0, 3.0, 5.0])
    assert_right(solution(times), np.exp(-times)[:, None], 0.03)


@pytest.mark.parametrize("method", ["expint", "EKL"])
@pytest.mark.parametrize("order", [2, 4])
def test_a_hopeless_rate_is_named_promptly(method, order):
    options = dict(method=method, linear_part=-1e6, algo_order=order)
    with pytest.raises(SolverError, match=r"linear part is 1e\+06 times stiffer") as caught:
        probsolve_ivp(lambda t, y: -y, 0, 5, 1.0, **options)
    partial = caught.value.partial_solution
    assert partial.stats.steps <= 2000
    assert partial.states[-1].mean == pytest.approx(np.exp(-caught.value.t), abs=0.02)


def test_one_overstated_component_is_noticed_among_true_ones():
    rates = np.array([-1.0, -500.0, -500.0])
    options = dict(method="expint", linear_part=np.full(3, -500.0))
    solution = probsolve_ivp(lambda t, y: rates * y, 0, 3, np.ones(3), **options)
    assert_right(solution(3.0), np.exp(3 * rates), 0.03)


@pytest.mark.parametrize(
    "diffusivity",
    [
        lambda t, y: np.exp(-200 * t),
        lambda t, y: 0.2 + 0.8 * y,
        lambda t, y: 0.1 + 0.9 * X,
        lambda t, y: 0.55 + 0.45 * np.cos(5 * t),
    ],
    ids=["vanishing", "state", "space", "time"],
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_a_laplacian_at_the_largest_diffusivity_works(diffusivity, tolerance):
    def f(t, y):
        return diffusivity(t, y) * (D @ y) + y * (1 - y)

    options = dict(method="expint", linear_part=D, atol=tolerance, rtol=tolerance)
    truth = solve_ivp(f, (0, 1), BUMP, "LSODA", rtol=1e-10, atol=1e-11, lband=1, uband=1).y[:, -1]
    assert_right(probsolve_ivp(f, 0, 1, BUMP, **options)(1.0), truth, 20 * tolerance)
