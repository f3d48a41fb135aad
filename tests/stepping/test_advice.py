"""The advice in a failure fits what happened."""

import numpy as np
import pytest

from probnum_expint import SolverError, probsolve_ivp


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
