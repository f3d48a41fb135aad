"""Streams, interrupts, and runs in pieces."""

import gc
import pickle
import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem

import probnum_expint as expint
from probnum_expint import SemilinearField, operators, probsolve_ivp, solve_ivp
from tests.support.problems.carried import predators, settings

SETTINGS = settings()
MEASURED = [name for name in SETTINGS if name != "local"]


def ratio(state, truth):
    return np.linalg.norm(state.mean - truth) / np.linalg.norm(state.std)


def streamed(solve, **options):
    seen = []
    solution = solve(on_save=lambda t, state: seen.append((t, state)), **options)
    return solution, *zip(*seen)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_stream_and_the_saved_times_show_what_dense_output_does(name):
    setting = SETTINGS[name]
    times = setting.tmax * np.r_[0, np.linspace(0.3, 0.31, 9), 0.5, 1]
    whole = setting.solve()
    expected = whole.filtering_solution(times)
    assert whole.stats.method == setting.method
    for is_dense in (False, True):
        solution, seen, states = streamed(setting.solve, save_at=times, dense_output=is_dense)
        assert list(seen) == times.tolist()
        stored = pickle.loads(pickle.dumps(solution)).filtering_solution.states
        for found in (states, pickle.loads(pickle.dumps(states)), stored):
            np.testing.assert_allclose([x.mean for x in found], expected.mean, rtol=1e-9)
            np.testing.assert_allclose([x.std for x in found], expected.std, rtol=1e-4, atol=1e-14)


def test_states_arrive_during_the_solve():
    latest, lags = [0.0], []

    def f(t, y):
        latest[0] = t
        return predators(t, y)

    def on_save(t, state):
        lags.append(latest[0] - t)

    SETTINGS["adams"].solve(f=f, save_at=[1, 2, 3], on_save=on_save)
    assert len(lags) == 3 and max(lags) < 1


def test_each_time_is_given_once_under_global_control():
    options = dict(save_at=[0, 5, 10], error_control="global", dense_output=False)
    solution, times, states = streamed(SETTINGS["adams"].solve, tmax=300, **options)
    assert solution.stats.passes > 1 and times == (0, 5, 10)
    np.testing.assert_array_equal(states[-1].std, solution[-1].std)


def test_each_time_is_given_once_if_the_solve_starts_over():
    def df(t, y):
        return np.array([[-3 * y[0] ** 2]]) * (1 if t < 2 else 1e4)

    def solve(**options):
        f, tolerances = lambda t, y: np.sin(t) - y**3, dict(atol=1e-5, rtol=1e-5)
        return probsolve_ivp(f, 0, 6, [1.0], df, "expint", **tolerances, **options)

    solution, times, _ = streamed(solve, save_at=np.arange(7))
    assert solution.stats.ignored_df and times == tuple(range(7))


def test_a_stream_passes_jumps_and_ends_at_a_terminal_event():
    def low(t, y):
        return y[0] - 0.1

    low.terminal = True
    options = dict(method="expint", jumps=[(1, lambda t, y: y + 1)], events=low, rtol=1e-5, atol=0)
    solve = lambda **more: probsolve_ivp(lambda t, y: -y, 0, 9, [1.0], **options, **more)  # noqa: E731
    _, times, states = streamed(solve, save_at=np.arange(10), dense_output=False)
    assert times == (0, 1, 2, 3)
    assert states[1].mean[0] == pytest.approx(1 + np.exp(-1), rel=1e-4)


def test_the_other_entries_stream_too():
    solve = lambda **more: solve_ivp(lambda t, y: -y, (2, 0), [1.0], t_eval=[2, 1.5, 0], **more)  # noqa: E731
    result, times, states = streamed(solve)
    assert times == (2, 1.5, 0)
    np.testing.assert_allclose([x.std for x in states], result.y_std.T, atol=1e-14)
    solver = expint.ExponentialODEFilter(
        steprule=stepsize.ConstantSteps(0.1),
        prior_process=expint.IOUPProcess(-1.0, 0.0, 2, 2),
        calibration="global",
    )
    ivp = InitialValueProblem(predators, 0.0, 1.0, np.array([2.0, 1.0]))
    solution, times, states = streamed(lambda **x: solver.solve(ivp, save_at=[0.55, 1], **x))
    np.testing.assert_allclose(states[0].std, solution.filtering_solution[0].std)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        (dict(on_save=print), ValueError, "Pass save_at too"),
        (dict(on_save="file", save_at=[1]), TypeError, "on_save is 'file'"),
    ],
)
def test_a_bad_stream_is_refused(options, kind, message):
    with pytest.raises(kind, match=message):
        SETTINGS["adams"].solve(**options)


@pytest.mark.slow
def test_a_stream_takes_no_more_memory_for_more_steps():
    size = 64
    field = SemilinearField(
        operators.laplacian((size, size), 1.0, "periodic"), lambda t, u: -(u**3)
    )
    start = np.sin(2 * np.pi * np.arange(size**2) / size)

    def peak(max_step, count):
        gc.collect()
        tracemalloc.start()
        options = dict(save_at=np.linspace(0, 4, count), dense_output=False, max_step=max_step)
        options |= dict(algo_order="auto", on_save=lambda t, state: state.std)
        probsolve_ivp(field, 0, 4, start, method="expint", **options)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found / start.nbytes

    usual = peak(0.05, 20)
    assert peak(0.01, 20) < 1.1 * usual
    assert peak(0.05, 40) < usual + 6 * 20


@pytest.mark.parametrize("name", MEASURED)
def test_ten_pieces_keep_their_error(name):
    setting, state = SETTINGS[name], None
    for place, span in enumerate(pairwise(np.linspace(0, setting.tmax, 11))):
        options = dict(save_at=span[1:], dense_output=False) if place % 2 else {}
        solution = setting.solve(state, *span, **options)
        state = pickle.loads(pickle.dumps(solution))[-1] if place % 3 else solution[-1]
        state = pickle.loads(pickle.dumps(state)) if place == 5 else state
    truth = setting.exact([setting.tmax])[0]
    assert 0.3 < ratio(state, truth) < 3
    error = solution.error_estimate(setting.tmax)
    assert np.linalg.norm(state.mean - error - truth) < 0.5 * np.linalg.norm(error)


def test_local_error_bars_go_on_too():
    setting = SETTINGS["local"]
    first = setting.solve(tmax=2)
    second, forgetful = (setting.solve(y0, 2.0, 2.1) for y0 in (first[-1], first[-1].mean))
    np.testing.assert_allclose(second[0].std, first[-1].std, rtol=1e-4)
    assert np.linalg.norm(second[-1].std) > 2 * np.linalg.norm(forgetful[-1].std)


@pytest.mark.parametrize("options", [{}, dict(calibration="local"), dict(error_control="global")])
def test_an_error_goes_through_a_linear_map_and_a_jump_at_the_start(options):
    first = SETTINGS["filter"].solve(atol=1e-2, rtol=1e-2, tmax=3)
    tight = dict(method="expint", atol=1e-6, rtol=1e-6, algo_order=4) | options
    jumps = [(3, lambda t, y: 5 * y)]
    second = probsolve_ivp(lambda t, y: -y, 3, 4, 2 * first[-1][::-1] + 1, jumps=jumps, **tight)
    expected = 10 / np.e * np.abs(first.error_estimate(3.0))[::-1]
    np.testing.assert_allclose(second[-1].std, expected, rtol=0.3)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("name", ["adams", "filter", "dae"])
def test_a_run_goes_on_after_an_interrupt(name, kind):
    setting = SETTINGS[name]

    def f(t, y):
        if t > 5:
            raise kind
        return setting.f(t, y)

    options = dict(save_at=[1, 9], dense_output=False) if kind is MemoryError else {}
    with pytest.raises(kind) as caught:
        setting.solve(f=f, max_step=0.5, **options)
    part = caught.value.partial_solution
    assert 4 < part.locations[-1] == caught.value.t < 6
    rest = setting.solve(part[-1], caught.value.t)
    assert 0.3 < ratio(rest[-1], setting.exact([10])[0]) < 3


@pytest.mark.parametrize("options", [{}, dict(save_at=np.arange(9) / 4, dense_output=False)])
@pytest.mark.parametrize("name", ["adams", "filter"])
@pytest.mark.slow
def test_an_interrupt_may_come_between_any_two_lines(name, options):
    setting, lines = SETTINGS[name], [0]
    whole = setting.solve(tmax=2).filtering_solution

    def interrupt(frame, event, arg):
        if "_stepping" not in frame.f_code.co_filename:
            return None
        lines[0] -= event == "line"
        if not lines[0]:
            sys.settrace(None)
            raise KeyboardInterrupt
        return interrupt

    for lines[0] in range(1500, 2100, 7):
        sys.settrace(interrupt)
        with pytest.raises(KeyboardInterrupt) as caught:
            setting.solve(tmax=2, **options)
        part = caught.value.partial_solution.filtering_solution
        np.testing.assert_allclose(part.states.mean, whole(part.locations).mean, rtol=1e-10)
        expected = whole(part.locations).std
        np.testing.assert_allclose(part.states.std, expected, rtol=1e-3, atol=1e-14)


def test_a_failure_of_the_stream_loses_nothing():
    def on_save(t, state):
        if t > 4:
            raise OSError("The disk is full.")

    with pytest.raises(OSError, match="disk") as caught:
        SETTINGS["adams"].solve(save_at=np.arange(10), dense_output=False, on_save=on_save)
    assert caught.value.partial_solution.locations[:6].tolist() == [0, 1, 2, 3, 4, 5]
