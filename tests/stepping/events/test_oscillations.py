"""No root is lost because the samples or the steps fall into step with a period."""

import numpy as np
import pytest
import scipy.integrate

from probnum_expint import CalibrationWarning, probsolve_ivp, solve_ivp
from tests.support.problems.events import event

SHAPES = {
    "sine": np.sin,
    "peaks": lambda x: np.exp(3 * np.cos(x) - 3),
    "two tones": lambda x: np.sin(x) + np.sin(3.3 * x) / 2,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("span", "size"), [(200, 0.05), (365, 2.345e-4), (1e4, 1e-3)])
def test_every_root_of_a_rippled_threshold(span, size, power, shape):
    def g(t, y):
        return y[0] - 0.6 - size * SHAPES[shape](2 * np.pi * t)

    result = solve_ivp(
        lambda t, y: -(y**power) / span, (0, span), [1.0], events=g, rtol=1e-9, atol=1e-9
    )
    middle = span * (-np.log(0.6) if power == 1 else 2 / 3)
    t = middle + 6 * size * span * np.linspace(-1, 1, 400_001)
    exact = np.exp(-t / span) if power == 1 else 1 / (1 + t / span)
    np.testing.assert_allclose(result.t_events[0], t[1:][np.diff(g(t, [exact]) > 0)], atol=1e-3)


@pytest.mark.parametrize("step", [1.0, 2.0, 10.0])
def test_fixed_steps_of_whole_periods(step):
    def g(t, y):
        return y[0] - 0.5 - 0.01 * np.sin(2 * np.pi * t)

    options = dict(method="expint", adaptive=False, step=step, linear_part=-1 / 200)
    solution = probsolve_ivp(lambda t, y: -y / 200, 0, 200, 1.0, events=g, **options)
    t = np.linspace(130, 150, 200_001)
    wanted = t[1:][np.diff(g(t, [np.exp(-t / 200)]) > 0)]
    np.testing.assert_allclose(solution.t_events[0], wanted, atol=2e-4)


@pytest.mark.parametrize("span", [100, 1000, 1e6, -5e4])
@pytest.mark.parametrize("power", [1, 2])
def test_a_daily_clock_resets_from_the_first_day_on(span, power):
    clock = event(lambda t, y: np.cos(2 * np.pi * t) - 0.9, direction=1, reset=lambda t, y: y + 1)
    stop = event(lambda t, y: abs(t) - 10.5, terminal=True)
    result = solve_ivp(lambda t, y: -(y**power) / span, (0, span), [1.0], events=[clock, stop])
    wanted = np.arange(1, 11) - np.arccos(0.9) / (2 * np.pi)
    np.testing.assert_allclose(result.t_events[0], np.sign(span) * wanted)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, dict(algo_order=3), dict(linear_part=0.0, rtol=1e-6)], ids=str
)
def test_the_zeros_of_a_fast_spring(options):
    spring = lambda t, y: [y[1], -1e4 * y[0]]  # noqa: E731
    result = solve_ivp(spring, (0, 10), [1.0, 0], events=lambda t, y: y[0], **options)
    np.testing.assert_allclose(result.t_events[0], (np.arange(318) + 0.5) * np.pi / 100, atol=1e-4)


@pytest.mark.slow
def test_one_step_may_hold_thousands_of_roots():
    options = dict(method="expint", adaptive=False, step=1.0, linear_part=0.0)
    clock = event(lambda t, y: np.cos(2000 * np.pi * t), direction=1)
    solution = probsolve_ivp(lambda t, y: 0 * y, 0, 1, 1.0, events=clock, **options)
    np.testing.assert_allclose(solution.t_events[0], (np.arange(1000) + 0.75) / 1000)


def test_a_narrow_peak_within_exact_steps():
    peak = lambda t, y: np.exp(-(((t - 613) / 15) ** 8)) - 0.5  # noqa: E731
    result = solve_ivp(lambda t, y: -y / 1000, (0, 1000), [1.0], events=peak)
    half = 15 * np.log(2) ** (1 / 8)
    np.testing.assert_allclose(result.t_events[0], [613 - half, 613 + half])


def test_a_function_in_single_precision_has_one_root():
    rounded = lambda t, y: np.float32(y[0]) - np.float32(0.3)  # noqa: E731
    result = solve_ivp(lambda t, y: -(y**2), (0, 5), [1.0], events=rounded, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(result.t_events[0], [7 / 3], atol=1e-6)


def test_a_distant_threshold_is_sampled_sparsely():
    calls = []

    def far(t, y):
        calls.append(t)
        return y[0] - 1e4

    solve_ivp(lambda t, y: [y[1], -1e4 * y[0]], (0, 1000), [1.0, 0], events=far)
    assert len(calls) < 1000  # The spring has 16,000 periods.


def binding(t, y):
    fast, slow = 1e5 * y[0] * y[1] - 1e3 * y[2], 0.1 * y[2] - 0.02 * y[3]
    return np.array([-fast, -fast, fast - slow, slow])


@pytest.mark.filterwarnings("ignore::probnum_expint.CalibrationWarning")
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8])
def test_the_bar_covers_the_time_of_a_stiff_steady_state(rtol):
    calm = event(lambda t, y: np.linalg.norm(binding(t, y)) - 1e-6, terminal=True)
    call = binding, (0, 1e4), [1, 0.7, 0, 0]
    true = scipy.integrate.solve_ivp(*call, "LSODA", events=calm, rtol=1e-12, atol=1e-15).t[-1]
    result = solve_ivp(*call, events=calm, rtol=rtol, atol=rtol / 1000)
    assert abs(result.t_events[0][0] - true) < 5 * result.t_events_std[0][0] + 0.01


@pytest.mark.parametrize("g", [lambda rates: np.linalg.norm(rates), lambda rates: -rates[0]])
def test_a_function_that_is_lost_in_its_error_is_named(g):
    calm = event(lambda t, y: g(binding(t, y)) - 1e-6, terminal=True)
    with pytest.warns(CalibrationWarning, match="error of events is about as large as its value"):
        solve_ivp(binding, (0, 120), [1, 0.7, 0, 0], events=calm)


@pytest.mark.filterwarnings("ignore::probnum_expint.LargeErrorWarning")
@pytest.mark.filterwarnings("error::probnum_expint.CalibrationWarning")
def test_a_shift_in_time_is_not_blamed_on_the_function():
    def relaxation(t, y):
        return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]

    result = solve_ivp(relaxation, (0, 500), [2, 0], events=lambda t, y: y[0])
    assert len(result.t_events[0]) == 6
