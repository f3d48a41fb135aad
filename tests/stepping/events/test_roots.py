"""Every root is found once, and its time has an error bar of the right size."""

from functools import cache

import numpy as np
import pytest

from probnum_expint import SolverError, probsolve_ivp
from tests.support.problems.events import PROBLEMS, ball, close_roots, event, front

METHODS = {
    "collocation": dict(algo_order="auto"),
    "split Rosenbrock": dict(algo_order=3, linearization="EKL"),
    "Rosenbrock": dict(method="expint-rosenbrock", algo_order=3),
    "exponential": dict(algo_order=3, linear_part=0.0, linearization="EKL"),
    "Wiener": dict(method="EKL", algo_order=3, linear_part=0.0),
    "constant diffusion": dict(algo_order=3, linear_part=0.0, diffusion_model="constant"),
    "fixed steps": dict(algo_order=3, linear_part=0.0, adaptive=False, step=0.05),
}
ROTATION = np.array([[0.0, 1], [-1, 0]])
problem = cache(lambda name: PROBLEMS[name]())


def circle(tmax, events, **options):
    """y = (cos t, -sin t)"""
    options = dict(method="expint", atol=1e-8, rtol=1e-8, algo_order="auto") | options
    return probsolve_ivp(lambda t, y: ROTATION @ y, 0, tmax, [1, 0], events=events, **options)


def assert_calibrated(case, solution):
    assert [len(t) for t in solution.t_events] == [len(t) for t in case.times]
    for ratios in case.ratios(solution):
        assert 0.3 < np.median(ratios) < 3
        assert np.quantile(ratios, 0.9) < 3


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
@pytest.mark.parametrize("name", sorted(set(PROBLEMS) - {"three close roots", "front at a sensor"}))
@pytest.mark.slow
def test_bars_of_times_and_states_match_their_errors(name, tolerance):
    assert_calibrated(problem(name), problem(name).solve(tolerance, algo_order="auto"))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_follows_a_bouncing_ball(method):
    case = problem("bouncing ball")
    solution = case.solve(1e-5, **METHODS[method])
    assert_calibrated(case, solution)
    assert np.abs(solution.y_events[0][:, 0]).max() < 1e-12
    assert (solution.y_events[0][:, 1] < 0).all()


@pytest.mark.parametrize("has_linear_part", [False, True])
def test_a_terminal_event_on_a_grid(has_linear_part):
    case = front(60)
    solution = case.solve(1e-5, linear_part=case.linear_part if has_linear_part else None)
    assert_calibrated(case, solution)
    assert solution.locations[-1] == solution.t_events[0][0]
    np.testing.assert_allclose(solution[-1].mean, solution.y_events[0][0], atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("without_adams")
def test_several_roots_in_one_step(method):
    options = METHODS[method] | dict(step=1.5) if method == "fixed steps" else METHODS[method]
    solution = close_roots().solve(1e-2, **options)
    assert not ((solution.locations > 1.9) & (solution.locations < 2.1)).any()
    np.testing.assert_allclose(solution.t_events[0], [1.9, 2.0, 2.1], atol=1e-6)


def test_steps_that_span_many_periods_hide_no_root():
    solution = circle(300, lambda t, y: y[0] - 0.99, linear_part=ROTATION)
    peaks, half = 2 * np.pi * np.arange(48), np.arccos(0.99)
    assert solution.stats.steps < 40
    wanted = np.sort([*(peaks[1:] - half), *(peaks + half)])
    np.testing.assert_allclose(solution.t_events[0], wanted, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_functions_of_time_on_a_slow_solution(seed):
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(1, 40, 3), rng.uniform(0, 6, 3)

    def g(t, y=None):
        return np.sin(np.multiply.outer(t, rates) + phases).sum(axis=-1) - 1.5

    options = METHODS["collocation" if seed % 2 else "split Rosenbrock"]
    solution = probsolve_ivp(lambda t, y: -y, 0, 5, 1.0, method="expint", events=g, **options)
    grid = np.linspace(0, 5, 200_001)
    np.testing.assert_allclose(solution.t_events[0], grid[1:][np.diff(g(grid) > 0)], atol=3e-5)


def test_direction_and_count():
    rising = event(lambda t, y: y[0], direction=1)
    third = event(lambda t, y: y[1] - 0.5, direction=-2.5, terminal=3)
    solution = circle(np.inf, [rising, third, lambda t, y: y[0] - 2])
    np.testing.assert_allclose(solution.t_events[0] / np.pi, [1.5, 3.5, 5.5], atol=1e-7)
    np.testing.assert_allclose(solution.t_events[1] / np.pi, np.array([11, 23, 35]) / 6, atol=1e-7)
    assert solution.y_events[2].shape == (0, 2)
    assert solution.locations[-1] == solution.t_events[1][-1]


@pytest.mark.parametrize(("direction", "times"), [(0, [1, 2]), (-1, [0, 2]), (1, [1])])
def test_a_zero_at_the_start_counts_only_in_the_given_direction(direction, times):
    solution = circle(7, event(lambda t, y: y[1], direction=direction))
    np.testing.assert_allclose(solution.t_events[0] / np.pi, times, atol=1e-7)


def test_roots_at_a_stop_and_at_the_end_count_once():
    solution = circle(2, [lambda t, y: t - 1, lambda t, y: t - 2], time_stops=[1])
    assert [times.tolist() for times in solution.t_events] == [[1], [2]]


def test_functions_that_jump_or_stay_at_zero():
    solution = circle(5, [lambda t, y: np.sign(y[0]), lambda t, y: 0, lambda t, y: y[:1]])
    for index in (0, 2):
        np.testing.assert_allclose(solution.t_events[index] / np.pi, [0.5, 1.5], atol=1e-7)
        assert solution.t_events_std[index].max() < 1e-6
    assert not len(solution.t_events[1])


@pytest.mark.parametrize("method", ["collocation", "exponential", "Rosenbrock"])
@pytest.mark.parametrize("share", [-1e-9, 0, 1e-15, 1e-9, 1e-4])
def test_a_root_next_to_the_end_of_a_step(method, share):
    options = METHODS[method] | dict(atol=1e-5, rtol=1e-5)
    t = circle(3, None, **options).locations[-3] * (1 + share)
    solution = circle(3, event(lambda s, y: s - t, reset=lambda s, y: 2 * y), **options)
    assert solution.t_events[0] == pytest.approx([t], abs=1e-14)
    times = np.linspace(0.01, 3, 50)
    states = solution(times)
    errors = states.mean[:, 0] - np.cos(times) * (1 + (times > t))
    assert np.abs(errors).max() < min(1e-4, 4 * states.std.max() + 1e-13)


def test_a_root_that_grazes_has_a_wide_bar():
    steep, flat = circle(7, [lambda t, y: y[0] + 0.1, lambda t, y: y[0] + 0.9999]).t_events_std
    assert flat.min() > 10 * steep.max()


def test_events_leave_the_solution_alone():
    plain, watched = (circle(7, events) for events in (None, lambda t, y: y[0]))
    assert plain.t_events == plain.t_events_std == plain.y_events == []
    np.testing.assert_array_equal(plain.states.mean, watched.states.mean)


def test_times_are_measured_also_under_local_bars():
    solution = circle(2, lambda t, y: y[0], calibration="local", linear_part=0.0, algo_order=3)
    assert solution.stats.calibration == "local"
    assert 0.3 < abs(solution.t_events[0][0] - np.pi / 2) / solution.t_events_std[0][0] < 3


def test_noise_near_zero_ends_the_solve():
    with pytest.raises(SolverError, match="events is noisy"):
        circle(1, lambda t, y: np.sin(1e12 * t))


def test_an_event_that_never_comes_ends_an_infinite_span():
    never = event(lambda t, y: y[0] + 1, terminal=True)
    with pytest.raises(SolverError, match="no terminal event has occurred"):
        probsolve_ivp(lambda t, y: -y, 0, np.inf, 1.0, method="expint", events=never)
    with pytest.raises(ValueError, match="unless one of the events is terminal"):
        ball(tmax=np.inf).solve()


@pytest.mark.parametrize("seed", range(10))
def test_a_small_target_on_a_long_straight_flight(seed):
    centre = np.random.default_rng(seed).uniform(50, 950)

    def gap(t, y):
        return np.hypot(y[0] - centre, y[1]) - 0.05

    solution = probsolve_ivp(lambda t, y: [1, 0], 0, 1000, [0, 0.03], method="expint", events=gap)
    np.testing.assert_allclose(solution.t_events[0], centre + np.array([-0.04, 0.04]))


@pytest.mark.parametrize("phase", [0.04, 0.5, 0.9])
def test_a_clock_that_wraps_around(phase):
    clock = event(lambda t, y: t % 1 - phase, direction=1)
    solution = probsolve_ivp(lambda t, y: -y / 100, 0, 60, 1.0, method="expint", events=clock)
    np.testing.assert_allclose(solution.t_events[0], np.arange(60) + phase)


@pytest.mark.parametrize(
    "g", [lambda t, y: max(y[0], 0), lambda t, y: y[0] > 0, lambda t, y: int(y[0] >= 0)]
)
def test_functions_without_a_slope_have_true_bars(g):
    solution = circle(3, g, atol=1e-4, rtol=1e-4, **METHODS["Wiener"])
    assert 0.2 < abs(solution.t_events[0].item() - np.pi / 2) / solution.t_events_std[0].item() < 3


def test_a_function_that_is_undefined_beyond_its_root():
    empty = event(lambda t, y: y[0] ** 0.5 - 0.1 if y[0] >= 0 else np.nan, terminal=True)
    solution = probsolve_ivp(lambda t, y: [-1], 0, 3, 1.0, method="expint", events=empty)
    assert solution.t_events[0] == pytest.approx([0.99])


def test_a_decay_never_reaches_zero():
    options = dict(method="expint", algo_order="auto", atol=1e-6, rtol=1e-3)
    solution = probsolve_ivp(lambda t, y: -y, 0, 100, 1.0, events=lambda t, y: y[0], **options)
    assert not solution.t_events[0].size
