"""Resets and jumps: the state changes once, and all that a solution offers works across them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad

from probnum_expint import CalibrationWarning, SolverError, probsolve_ivp
from probnum_expint.operators import laplacian
from probnum_expint.plotting import plot_solution
from tests.support.problems.events import ball, doses, event, floor
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.standard import stencil

METHODS = {
    "collocation": dict(algo_order="auto"),
    "split Rosenbrock": dict(algo_order=3, linearization="EKL"),
    "exponential": dict(algo_order=3, linear_part=0.0, linearization="EKL"),
    "Rosenbrock": dict(method="expint-rosenbrock", algo_order=3),
    "fixed steps": dict(algo_order=3, linear_part=0.0, adaptive=False, step=0.03),
}
each_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def add(amount):
    return lambda t, y: y + amount


def decay(tmax=2.0, y0=1.0, **options):
    def f(t, y):
        assert 0 <= t <= tmax
        return -(y**2)

    options = dict(method="expint", atol=1e-6, rtol=1e-6) | options
    return probsolve_ivp(f, 0, tmax, y0, **options)


def decayed(times, jumps):
    """The closed form of ``decay`` with amounts added."""
    values = []
    for t in times:
        start, y = 0.0, 1.0
        for time, amount in (jump for jump in sorted(jumps) if jump[0] <= t):
            start, y = time, 1 / (1 / y + time - start) + amount
        values.append(1 / (1 / y + t - start))
    return np.array(values)


@each_method
@pytest.mark.parametrize(
    "jumps",
    [
        [(1.0, 2.0), (0.0, 0.5), (2.0, 1.0)],
        [(0.5, 1.0), (0.5, 2.0), (0.5 + 1e-14, 1.0), (0.5 + 1e-9, 1.0)],
        [(1e-12, 1.0), (2 - 1e-12, 1.0)],
    ],
)
def test_jumps_anywhere_in_the_span(options, jumps):
    solution = decay(jumps=[(t, add(amount)) for t, amount in jumps], time_stops=[1.0], **options)
    times = np.union1d(np.linspace(0, 2, 41), [t for t, _ in jumps])
    states = solution(times)
    errors = np.abs(states.mean[:, 0] - decayed(times, jumps))
    assert errors.max() < (1e-2 if "step" in options else 1e-4)
    assert errors.max() < 3 * states.std.max() < 30 * errors.max()
    slopes = solution.derivatives.mean[:, 0]
    np.testing.assert_allclose(slopes, -(solution.states.mean[:, 0] ** 2), rtol=0.02)


def test_jumps_at_one_time_keep_their_order():
    solution = decay(jumps=[(1, lambda t, y: 3 * y), (1, add(1))])
    assert solution(1).mean[0] == pytest.approx(2.5, abs=1e-4)


@each_method
def test_the_bars_follow_the_change(options):
    solution = decay(jumps=[(1, lambda t, y: 3 * y)], **options)
    before, after = solution.error_estimate([1 - 1e-12, 1])[:, 0]
    assert after == pytest.approx(3 * before, rel=0.02)


@each_method
def test_samples_pickles_and_saved_times_across_resets(options):
    case, times = ball(tmax=4.0), np.linspace(0.1, 4, 9)
    solution = case.solve(1e-4, **options)
    bounce = solution.t_events[0][0]
    assert solution(bounce).mean[1] == pytest.approx(-0.8 * solution.y_events[0][0, 1])
    assert solution(np.nextafter(bounce, 0)).mean[1] == pytest.approx(solution.y_events[0][0, 1])
    samples = solution.sample(np.random.default_rng(0), times, 2000)
    np.testing.assert_allclose(samples.std(axis=0), solution(times).std, rtol=0.1)

    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy(times).std, solution(times).std)
    for name in ("t_events", "t_events_std", "y_events"):
        np.testing.assert_array_equal(getattr(copy, name), getattr(solution, name))

    for is_dense in (True, False):
        saved = case.solve(1e-4, save_at=times, dense_output=is_dense, **options)
        np.testing.assert_array_equal(saved.t_events, solution.t_events)
        errors = np.linalg.norm(saved.states.mean - case.truth(times))
        assert 0.3 < errors / np.linalg.norm(saved.states.std) < 3


@pytest.mark.parametrize("kind", ["compact history", "matrix-free"])
def test_jumps_on_a_large_grid(kind):
    size = 1000 if kind == "compact history" else 12
    L = (
        laplacian(size)
        if kind == "compact history"
        else stencil(size).multiply(1 + np.arange(size))
    )
    y0, options = np.linspace(0, 1, size), dict(method="expint", linear_part=L, linearization="EKL")

    def solve(t0, tmax, y, **more):
        arguments = lambda t, y: L @ y - y**3, t0, tmax, y
        if size > 100:
            return probsolve_ivp(*arguments, **options, **more)
        return without_matrices(probsolve_ivp, *arguments, **options, **more)

    tight = dict(atol=1e-9, rtol=1e-9, algo_order=4)
    truth = solve(1, 2, solve(0, 1, y0, **tight)[-1].mean + 1, **tight)([1, 1.3, 2]).mean
    solution = solve(0, 2, y0, jumps=[(1, add(1))], save_at=[1, 1.3, 2], atol=1e-4, rtol=1e-4)
    ratios = np.linalg.norm(solution.states.mean - truth, axis=1)
    ratios /= np.linalg.norm(solution.states.std, axis=1)
    assert ((ratios > 0.3) & (ratios < 3)).all()


def test_global_error_control_across_doses():
    case, times = doses(), np.linspace(0, 180, 100)
    truth = case.truth(times)
    errors = case.solve(1e-4, error_control="global")(times).mean - truth
    assert (np.abs(errors) < 1e-4 * (1 + np.abs(truth))).all()


@each_method
@pytest.mark.parametrize("direction", [0, 1])
def test_a_reset_that_lets_the_function_pass_fires_once(options, direction):
    count = event(
        lambda t, y: y[0] - 0.5, direction=direction, reset=lambda t, y: np.add(y, [0, 1])
    )
    options = dict(method="expint", atol=1e-5, rtol=1e-5, events=count) | options
    solution = probsolve_ivp(lambda t, y: [np.cos(t), 0], 0, 8, [0, 0], **options)
    assert solution[-1].mean[1] == pytest.approx(2 if direction else 3)


@each_method
def test_a_bounce_without_a_direction_fires_once(options):
    solution = ball(direction=0).solve(1e-5, **options)
    np.testing.assert_allclose(solution.t_events[0], ball().times[0], atol=1e-3)


@each_method
def test_a_function_may_rest_at_zero(options):
    """A tank fills, stays full until a jump opens its drain, and then fills again."""
    full = event(lambda t, y: y[0] - 1, reset=lambda t, y: [y[0], 0])
    jumps = [(2, lambda t, y: [y[0], -1]), (2.5, lambda t, y: [y[0], 1])]
    options = dict(method="expint", events=full, jumps=jumps) | options
    solution = probsolve_ivp(lambda t, y: [y[1], 0], 0, 4, [0, 1], **options)
    np.testing.assert_allclose(solution.t_events[0], [1, 3], atol=1e-7)


@each_method
def test_events_at_the_same_time_both_reset(options):
    def second(t, y):
        return y[2]

    first = floor(reset=lambda t, y: y * [1, -0.8, 1, 1])
    events = [first, event(second, direction=-1, reset=lambda t, y: y * [1, 1, 1, -0.8])]
    options = dict(method="expint", atol=1e-6, rtol=1e-6, events=events) | options
    solution = probsolve_ivp(lambda t, y: [y[1], -2, y[3], -2], 0, 4.5, [1, 0, 1, 0], **options)
    np.testing.assert_allclose(solution.t_events, [[1, 2.6, 3.88]] * 2, atol=1e-6)


def test_a_count_ends_the_solve_before_its_last_reset():
    solution = ball(terminal=2).solve()
    assert len(solution.t_events[0]) == 2
    assert solution[-1].mean[1] < 0


@each_method
@pytest.mark.parametrize("restitution", [0.5, 0.0])
def test_a_ball_that_comes_to_rest_stops_the_solve(options, restitution):
    with pytest.raises(SolverError, match=r"events\[0\] pile up") as caught:
        ball(0.0, 15.0, restitution=restitution).solve(1e-4, **options)
    partial, fall = caught.value.partial_solution, np.sqrt(20 / 9.81)
    rest = fall * (1 + restitution) / (1 - restitution)
    assert caught.value.t == pytest.approx(rest, abs=1e-3)
    assert partial(np.linspace(0, caught.value.t, 500)).mean[:, 0].min() > -1e-8
    bounces = rest - (rest - fall) * restitution ** np.arange(len(partial.t_events[0]))
    np.testing.assert_allclose(partial.t_events[0], bounces, atol=1e-6)


def test_resets_at_a_hopeless_pace_stop_the_solve():
    tick = event(lambda t, y: y[0] - 1e-8, reset=lambda t, y: [0.0])
    with pytest.raises(SolverError, match="pile up"):
        probsolve_ivp(lambda t, y: [1.0], 0, 1, 0.0, method="expint", events=tick)


def test_a_reset_that_fails_in_the_twin_widens_the_bars():
    calls = []

    def once(t, y):
        calls.append(t)
        return y + (1 if len(calls) != 2 else np.nan)

    events = [event(lambda t, y: t - 1, reset=once), lambda t, y: t - 1.5]
    with pytest.warns(CalibrationWarning, match="could not be measured"):
        solution = decay(events=events, linear_part=0.0)
    assert solution[-1].std[0] > solution[-1].mean[0]
    assert solution.t_events_std[1][0] == 1.5


def named(t, y):
    return np.nan if t > 1 else 1.0


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        (dict(events=[named, lambda t, y: np.nan]), ValueError, r"events\[1\] returned nan"),
        (dict(events=named), SolverError, r"events \(named\) returned nan at t="),
        (dict(events=lambda t, y: [1, 2]), ValueError, r"events returned an array of shape \(2,\)"),
        (dict(events=lambda t, y: 1j), ValueError, "changes its sign"),
        (dict(events=lambda t, y: None), TypeError, "event function events"),
        (dict(events=[1.0]), TypeError, r"events\[0\] is 1.0"),
        (dict(events=event(lambda t, y: 1, direction="up")), TypeError, "events.direction"),
        (dict(events=event(lambda t, y: 1, terminal=-1)), ValueError, "terminal"),
        (dict(events=event(lambda t, y: t - 1, reset=add([0, 0]))), ValueError, "reset.*shape"),
        (dict(events=event(lambda t, y: t - 1, reset=print)), ValueError, "reset returned None"),
        (dict(jumps=[(1, add(1)), (3, add(1))]), ValueError, r"jumps\[1\] is at t=3.0, outside"),
        (dict(jumps=[(1, 5.0)]), TypeError, r"change of jumps\[0\] is 5.0"),
        (dict(jumps=(1, add(1))), TypeError, "list of pairs"),
        (dict(jumps=[(1, add(np.nan))]), SolverError, r"jumps\[0\] returned NaN"),
        (dict(jumps=[(1, add(1j))]), ValueError, "complex"),
        (dict(jumps=[(1, add(1))], calibration="local"), ValueError, "Leave calibration out"),
        (dict(events=named, method="EK1"), ValueError, "does not take events"),
    ],
)
def test_bad_input(options, kind, message):
    with pytest.raises(kind, match=message):
        decay(**options)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-6])
def test_a_root_at_a_jump_resets_first(tolerance):
    full = event(lambda t, y: y[0] - 1, direction=1, reset=lambda t, y: [0])
    options = dict(method="expint", atol=tolerance, rtol=tolerance, jumps=[(1, add(0.5))])
    solution = probsolve_ivp(lambda t, y: [1], 0, 2.9, 0, events=full, **options)
    np.testing.assert_allclose(solution.t_events[0], [1, 1.5, 2.5])


@pytest.mark.parametrize("offset", [-0.3, 0.3])
def test_a_root_that_may_lie_on_either_side_of_a_jump(offset):
    options = dict(events=event(lambda t, y: y[0] - 0.5, reset=add(1)), atol=1e-3, rtol=1e-3)
    options |= dict(adaptive=False, step=0.21, linear_part=0.0)
    free = decay(**options)
    t = free.t_events[0][0] + offset * free.t_events_std[0][0]
    with pytest.warns(CalibrationWarning, match="order is uncertain"):
        decay(jumps=[(t, add(1))], **options)


def test_a_jump_may_make_a_fast_component_negative():
    jumps = [(0.5, lambda t, y: y * [1, -1])]
    options = dict(method="expint", atol=1e-8, rtol=1e-8, jumps=jumps)
    solution = probsolve_ivp(lambda t, y: [1e5 * (y[1] - y[0]), 0], 0, 1, [1, 1], **options)
    np.testing.assert_allclose(solution[-1].mean, -1)


@pytest.mark.filterwarnings("error::probnum_expint.CalibrationWarning")
@pytest.mark.parametrize(("threshold", "tolerance"), [(10, 1e-2), (15, 1e-3), (20, 1e-4)])
def test_a_spike_that_blows_up_just_beyond_its_threshold(threshold, tolerance):
    def f(t, y):
        return 1 - y + np.exp(np.minimum(y - 1, 500))

    period = quad(lambda v: 1 / f(0, v), 0, threshold, epsabs=1e-13, epsrel=1e-13)[0]
    spike = event(lambda t, y: y[0] - threshold, direction=1, reset=lambda t, y: [0])
    options = dict(method="expint", atol=tolerance, rtol=tolerance, events=spike)
    solution = probsolve_ivp(f, 0, 12, 0.0, **options)
    ratios = np.abs(solution.t_events[0] - period * np.arange(1, 6)) / solution.t_events_std[0]
    assert ((ratios > 0.3) & (ratios < 3)).all()


def test_a_plot_shows_both_sides_of_a_jump():
    ax = plot_solution(decay(jumps=[(1, add(2))]), samples=1, rng=0)
    t, y = ax.lines[0].get_data()
    plt.close(ax.figure)
    np.testing.assert_allclose(y[np.abs(t - 1) < 1e-12], [0.5, 2.5], atol=1e-5)
