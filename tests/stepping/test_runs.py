"""Runs of ordinary steps change nothing but the time that a solve takes."""

import numpy as np
import pytest

from probnum_expint import SemilinearField, _compiled, operators, probsolve_ivp
from probnum_expint._stepping.integration import Integration
from tests.support.problems import spectral

TIMES = np.linspace(0.01, 1, 7)
FIELDS = {
    "spectral": lambda: spectral.kuramoto_sivashinsky().ivp(spectral=True),
    "on the grid": lambda: spectral.kuramoto_sivashinsky(n=512).ivp(),
    "shifted": lambda: spectral.cahn_hilliard(20.0, 64).ivp(spectral=True),
}


def solve(ivp, **options):
    options |= dict(method="expint", algo_order="auto", atol=1e-7, rtol=1e-7)
    return probsolve_ivp(ivp.f, 0, ivp.tmax, ivp.y0, **options)


@pytest.fixture
def single_steps(monkeypatch):
    """It grows by one for each step that the loop takes itself."""
    counted, advance = [], Integration.advance
    monkeypatch.setattr(Integration, "advance", lambda *x: counted.append(0) or advance(*x))
    return counted


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("way", ["plain", "saved", "stops"])
def test_a_solve_is_the_same_without_them(monkeypatch, single_steps, name, way):
    ivp = FIELDS[name]()
    times = ivp.tmax * TIMES
    options = dict(saved=dict(save_at=times, dense_output=False), stops=dict(time_stops=times))
    fast = solve(ivp, **options.get(way, {}))
    assert len(single_steps) < fast.stats.steps / 2
    monkeypatch.setattr(Integration, "run", lambda self, position, h, end: (position, h))
    slow = solve(ivp, **options.get(way, {}))
    assert fast.stats == slow.stats
    np.testing.assert_array_equal(fast.locations, slow.locations)
    np.testing.assert_array_equal(fast(times).mean, slow(times).mean)
    np.testing.assert_array_equal(fast(times).std, slow(times).std)


@pytest.mark.skipif(_compiled.kernels is None, reason="The kernels are not built.")
@pytest.mark.parametrize("name", FIELDS)
def test_the_compiled_steps_equal_their_source(monkeypatch, name):
    ivp = FIELDS[name]()
    compiled = solve(ivp)
    monkeypatch.setattr(_compiled, "compiled_source", lambda name: None)
    plain, times = solve(ivp), ivp.tmax * TIMES
    np.testing.assert_allclose(compiled(times).mean, plain(times).mean, atol=1e-12)
    np.testing.assert_allclose(compiled(times).std, plain(times).std, rtol=1e-3)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupt_within_a_run_loses_no_step(error):
    def interrupted(t, y):
        if t > 3:
            raise error
        return np.sin(9 * t) - y**3

    field = SemilinearField(operators.laplacian(64, 1.0, "periodic"), interrupted)
    with pytest.raises(error) as caught:
        probsolve_ivp(
            field, 0, 6, np.ones(64), method="expint", algo_order="auto", rtol=1e-8, atol=1e-8
        )
    assert 2.95 < caught.value.partial_solution.locations[-1] <= 3
