"""At a Unix time, the rounding of t is in the error bars or is named as the cause."""

import math
import pickle

import numpy as np
import pytest

from probnum_expint import solve_ivp

T0 = 1.7e9
TIMES = np.linspace(0, 10, 41)
TIGHT = dict(rtol=1e-9, atol=1e-9)


def following(rate):
    """The solution from zero is sin(t - T0)."""
    return lambda t, y: -rate * (y - math.sin(t - T0)) + math.cos(t - T0)


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (0.0, dict(rtol=3e-9, atol=3e-9)),
        (1e5, dict(linear_part=-1e5, adaptive=False, step=0.01, calibration="global")),
    ],
)
def test_the_bars_cover_it(rate, options):
    result = solve_ivp(following(rate), (T0, T0 + 10), [0.0], t_eval=T0 + TIMES, **options)
    assert (np.abs(result.y[0] - np.sin(TIMES)) <= 6 * result.y_std[0]).all()
    assert result.y_std.max() < 2e-6
    stored = pickle.loads(pickle.dumps(result.posterior))
    np.testing.assert_allclose(stored(result.t).std.T, result.y_std)


def test_it_is_left_out_where_f_ignores_time():
    result = solve_ivp(lambda t, y: -(y**2), (T0, T0 + 10), [1.0], t_eval=T0 + TIMES, **TIGHT)
    error = np.linalg.norm(result.y[0] - 1 / (1 + TIMES))
    assert 0.2 < error / np.linalg.norm(result.y_std) < 3


@pytest.mark.parametrize("options", [{}, dict(linear_part=-1e5)])
def test_a_crawl_is_stopped_at_once(options):
    result = solve_ivp(following(1e5), (T0, T0 + 10), [0.0], **TIGHT, **options)
    assert "Shift time" in result.message and result.nfev < 50_000
    result = solve_ivp(following(50.0), (T0, T0 + 100), [0.0], rtol=1e-10, atol=1e-10)
    assert "Shift time" in result.message and result.nfev < 50_000


def test_a_long_solve_that_accuracy_limits_goes_on():
    def swing(t, y):
        return [y[1], math.sin(1.3 * (t - T0)) - y[0] ** 3 - 0.1 * y[1]]

    def enough(t, y):
        return t - T0 - 200

    enough.terminal = True
    result = solve_ivp(swing, (T0, T0 + 1e4), [1, 0], events=enough, rtol=1e-6, atol=1e-6)
    assert result.status == 1 and len(result.t) > 500


@pytest.mark.parametrize(
    ("f", "blows_up"),
    [
        (lambda t, y: -1e7 * y * (1 + y), False),
        (lambda t, y: 1e7 * y * (2 - y), False),
        (lambda t, y: y**2, True),
    ],
)
def test_a_fast_transient_is_no_blow_up(f, blows_up):
    result = solve_ivp(f, (T0, T0 + 3), [0.0], jumps=[(T0 + 1, lambda t, y: y + 1)])
    assert "Shift time" in result.message
    assert ("blows up" in result.message) == blows_up
