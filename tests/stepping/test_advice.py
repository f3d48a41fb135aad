"""The advice in a failure fits what happened."""

import numpy as np
import pytest

from probnum_expint import SemilinearField, SolverError, operators, probsolve_ivp


@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
def test_a_tank_drains_and_stays_empty(method):
    solution = probsolve_ivp(lambda t, y: -np.sqrt(np.maximum(y, 0)), 0, 3, 1.0, method=method)
    times = np.array([1.0, 2.0, 3.0])
    np.testing.assert_allclose(solution(times).mean[:, 0], [0.25, 0, 0], atol=0.01)


@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
@pytest.mark.parametrize(
    ("f", "advice"),
    [
        (lambda t, y: y**2, "blows up"),
        (lambda t, y: -y if t < 1 else y * np.nan, "undefined just beyond"),
    ],
)
def test_the_cause_is_told(method, f, advice):
    with pytest.raises(SolverError, match=advice) as caught:
        probsolve_ivp(f, 0, 3, 1.0, method=method)
    assert ("blows up" in str(caught.value)) == (advice == "blows up")


@pytest.mark.parametrize("order", [3, 4])
def test_a_rough_start_is_named_with_remedies_that_work(order):
    D = operators.laplacian((12, 12), 0.5, "periodic")
    field = SemilinearField(0.3 - (D + 1) ** 2, lambda t, u: -(u**3))
    noise = 0.1 * np.random.default_rng(0).normal(size=144)

    def solve(y0, tmax=5, **changes):
        options = dict(method="expint", adaptive=False, step=0.25, algo_order=order) | changes
        return probsolve_ivp(field, 0, tmax, y0, **options).states[-1].mean

    with pytest.raises(SolverError, match=r"y0 is probably too rough.*Lower algo_order"):
        solve(noise)
    wanted = solve(noise, adaptive=True, step=None, atol=1e-6, rtol=1e-6)
    smoothed = solve(noise, 2, adaptive=True, step=None, atol=1e-6, rtol=1e-6)
    np.testing.assert_allclose(solve(smoothed, 3), wanted, atol=1e-3)
    assert np.abs(solve(noise, algo_order=1)).max() < 1


def test_a_smooth_start_is_not_blamed():
    with pytest.raises(SolverError, match="may blow up") as caught:
        probsolve_ivp(
            lambda t, y: y**2, 0, 9, 1.0, method="expint", linear_part=0, adaptive=False, step=0.1
        )
    assert "rough" not in str(caught.value)
