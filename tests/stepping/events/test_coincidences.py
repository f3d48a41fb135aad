"""Events that share a root, set each other off, or meet a stop of a DAE."""

import numpy as np
import pytest

from probnum_expint import CalibrationWarning, InconsistentInitialValueWarning, solve_ivp
from tests.support.problems.events import event

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.CalibrationWarning")
METHODS = [{}, dict(linear_part=0.0, algo_order=3), dict(method="expint-rosenbrock", algo_order=3)]
each_method = pytest.mark.parametrize("options", METHODS, ids=str)
TIGHT, SEMI_EXPLICIT = dict(rtol=1e-7, atol=1e-7), np.diag([1.0, 0])


def filling(t, y):
    """The level is tanh(t)."""
    return [1 - y[0] ** 2, 0]


@each_method
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_events_that_share_a_root_fire_in_the_listed_order(order, options):
    events = [
        event(lambda t, y: y[0] - 0.6, direction=1, reset=lambda t, y: [0, y[1]]),
        event(lambda t, y: 1.8 - 3 * y[0], direction=-1, reset=lambda t, y: [y[0], y[1] + 1]),
        event(lambda t, y: np.exp(y[0]) - np.exp(0.6), reset=lambda t, y: [y[0], y[1] / 2]),
        lambda t, y: y[0] ** 3 - 0.216,
    ]
    listed = [events[place] for place in order]
    result = solve_ivp(filling, (0, 7), [0.0, 0], events=listed, **TIGHT, **options)
    np.testing.assert_allclose(result.t_events, [np.log(2) * np.arange(1, 11)] * 4, atol=1e-5)
    limit = 1 if order.index(1) < order.index(2) else 2
    assert result.y[1, -1] == pytest.approx(limit * (1 - 0.5**10))


def test_a_root_that_is_shared_with_the_end_is_recorded_and_does_not_reset():
    tip = event(lambda t, y: y[0] - 0.6, reset=lambda t, y: [0, 0])
    stop = event(lambda t, y: np.log(y[0] + 0.4), terminal=True)
    result = solve_ivp(filling, (0, 7), [0.0, 0], events=[tip, stop], **TIGHT)
    np.testing.assert_allclose(result.t_events, [[np.log(2)]] * 2, atol=1e-6)
    assert result.y[0, -1] == pytest.approx(0.6)


def cradle(count, **attributes):
    """One ball hits a row of others that touch."""

    def contact(i):
        def swap(t, y):
            y[[count + i, count + i + 1]] = y[[count + i + 1, count + i]]
            return y

        return event(lambda t, y: y[i + 1] - y[i] - 1, direction=-1, reset=swap, **attributes)

    y0, events = [-1.0, *range(1, count), 1, *[0] * (count - 1)], map(contact, range(count - 1))
    return solve_ivp(lambda t, y: np.append(y[count:], [0] * count), (0, 3), y0, events=events)


def test_a_push_through_a_contact_warns():
    with pytest.warns(CalibrationWarning, match=r"carried events\[1\] across zero"):
        result = cradle(3)
    assert not len(result.t_events[1])


@pytest.mark.parametrize("count", [3, 6])
def test_a_push_passes_along_a_row_if_asked(count):
    result = cradle(count, fires_on_change=True)
    np.testing.assert_allclose(result.y[:count, -1], [*range(count - 1), count + 1], atol=1e-6)


def overdose(time, **attributes):
    limit = event(lambda t, y: y[0] - 2, direction=1, **attributes)
    jumps = [(time, lambda t, y: y + 3)]
    return solve_ivp(lambda t, y: -(y**2), (0, 2), [1.0], events=limit, jumps=jumps, **TIGHT)


@pytest.mark.parametrize("time", [0, 1, 2])
def test_a_jump_past_a_cutoff(time):
    with pytest.warns(CalibrationWarning, match="fires_on_change"):
        assert overdose(time, terminal=True).status == 0
    assert overdose(time, terminal=True, fires_on_change=False).status == 0
    assert not len(overdose(time).t_events[0])
    result = overdose(time, terminal=True, fires_on_change=True)
    assert result.status == 1
    assert result.t[-1] == result.t_events[0].item() == pytest.approx(time)
    assert result.t_events_std[0].item() < 1e-12
    assert result.y[0, -1] == pytest.approx(3 + 1 / (1 + time))


@pytest.mark.parametrize("time", [0, 1])
def test_a_jump_sets_off_a_reset(time):
    result = overdose(time, reset=lambda t, y: y / 4, fires_on_change=True)
    error = result.y[0, -1] - 1 / (4 / (3 + 1 / (1 + time)) + 2 - time)
    assert abs(error) < 3 * result.y_std[0, -1] < 1e-6


@each_method
def test_the_bars_follow_a_cascade(options):
    tip = event(lambda t, y: y[0] - 0.6, direction=1, reset=lambda t, y: [0.5, 1])
    drain = event(lambda t, y: y[1] - 0.5, reset=lambda t, y: [0, 0], fires_on_change=True)
    result = solve_ivp(filling, (0, 3), [0.0, 0], events=[tip, drain], rtol=1e-4, **options)
    np.testing.assert_array_equal(*result.t_events)
    np.testing.assert_array_equal(*result.t_events_std)
    assert 0.3 < abs(result.y[0, -1] - np.tanh(3 % np.log(2))) / result.y_std[0, -1] < 3


def test_an_endless_cascade_ends_the_solve():
    up = event(lambda t, y: y[0] - 1, direction=1, reset=lambda t, y: [-2], fires_on_change=True)
    down = event(lambda t, y: y[0] + 1, direction=-1, reset=lambda t, y: [2], fires_on_change=True)
    result = solve_ivp(lambda t, y: [1], (0, 2), [0.0], events=[up, down])
    assert result.status == -1
    assert "keep carrying each other across zero" in result.message


def cell(events, **options):
    """A load from t = 600 on takes 0.6 off the voltage, which is algebraic."""

    def f(t, y):
        return [-1e-4, np.sinh(20 * (3 + y[0] - 0.6 * (t >= 600) - y[1]))]

    options |= dict(mass_matrix=SEMI_EXPLICIT, time_stops=[600], events=events)
    return solve_ivp(f, (0, 1200), [0.8, 3.8], rtol=1e-6, **options)


@pytest.mark.parametrize("jumps", [[], [(600, lambda t, y: y)], [(600 + 2e-13, lambda t, y: y)]])
@pytest.mark.parametrize(
    ("attributes", "last"),
    [({}, 3.08), (dict(terminal=True), 3.14), (dict(reset=lambda t, y: [y[1] - 2, y[1]]), 3.48)],
)
def test_an_algebraic_component_crosses_at_a_stop(attributes, last, jumps):
    result = cell(event(lambda t, y: y[1] - 3.4, direction=-1, **attributes), jumps=jumps)
    assert result.t_events[0] == pytest.approx([600], abs=1e-12)
    assert result.t_events_std[0].item() < 1e-9
    assert result.y_events[0][0, 1] == pytest.approx(3.14)
    assert result.y[1, -1] == pytest.approx(last)
    assert result.y_std[1, -1] < 1e-6


def tracking(y0):
    jumps = [(0, lambda t, y: [y[0] + y[1], y[1]])]
    f = lambda t, y: [-y[0], y[1] - y[0]]  # noqa: E731
    return solve_ivp(f, (0, 1), y0, mass_matrix=SEMI_EXPLICIT, jumps=jumps).y[:, 0]


@pytest.mark.filterwarnings("error::probnum_expint.InconsistentInitialValueWarning")
def test_a_jump_at_the_start_of_a_dae_sees_a_consistent_state():
    np.testing.assert_allclose(tracking([1.0, 1]), [2, 2])
    with pytest.warns(InconsistentInitialValueWarning, match="from 5 to 1"):
        np.testing.assert_allclose(tracking([1.0, 5]), [2, 2])


@pytest.mark.parametrize(
    "g", [lambda t, y: np.log(y[0]), lambda t, y: 1 / y[0] - 1, lambda t, y: np.log(y[0] / (2 - t))]
)
def test_a_function_may_be_infinite(g):
    with np.errstate(divide="ignore"):
        result = solve_ivp(
            lambda t, y: [1.0], (0, 2), [0.0], events=lambda t, y: g(np.float64(t), y)
        )
    assert result.t_events[0] == pytest.approx([1])


@pytest.mark.parametrize("own", [lambda self: None, lambda self, seed=0: None, -65.0])
def test_an_unrelated_reset_of_an_object_is_ignored(own):
    threshold = type("Threshold", (), dict(__call__=lambda self, t, y: y[0] - 1, reset=own))()
    result = solve_ivp(lambda t, y: [1.0], (0, 2), [0.0], events=threshold)
    assert result.t_events[0] == pytest.approx([1])
    assert result.y[0, -1] == pytest.approx(2)


def test_a_method_that_takes_the_state_is_a_reset():
    members = dict(__call__=lambda self, t, y, k: y[0] - k, reset=lambda self, t, y, k: y - k)
    events = type("Threshold", (), members)()
    result = solve_ivp(lambda t, y, k: [1.0], (0, 2.5), [0.0], events=events, args=(1,))
    assert result.t_events[0] == pytest.approx([1, 2])


def switched(events, load):
    """The second component is the first over the load."""
    options = dict(mass_matrix=SEMI_EXPLICIT, time_stops=[5], events=events)
    return solve_ivp(lambda t, y: [-0.01, y[0] / load(t) - y[1]], (0, 10), [1.0, 1], **options)


@pytest.mark.parametrize("load", [lambda t: 1 + 3 * (t >= 5), lambda t: 1 + 3 * (t > 5)])
def test_a_function_that_switches_together_with_the_constraint(load):
    products = [lambda t, y, level=level: load(t) * y[1] - level for level in (0.5, 2)]
    found = switched([*products, lambda t, y: t - 5], load).t_events
    assert [times.tolist() for times in found] == [[], [], [5]]


def test_an_algebraic_component_drops_to_zero_at_a_stop():
    result = switched(lambda t, y: y[1], lambda t: 1 if t < 5 else np.inf)
    assert result.t_events[0].tolist() == [5]


def test_a_jump_that_leaves_a_function_at_rest_is_not_blamed_later():
    empty = event(lambda t, y: y[0], direction=-1, terminal=True)
    options = dict(time_stops=[2], jumps=[(1, lambda t, y: np.add(y, [0, 1]))], events=empty)
    result = solve_ivp(lambda t, y: [-1.0 * (t > 2), 0], (0, 3), [0.0, 0], **options)
    assert result.y[0, -1] == pytest.approx(-1)


@pytest.mark.parametrize("floats", [-8, -1, 0, 1, 8])
def test_a_smooth_root_at_a_stop_of_a_dae_counts_once(floats):
    result = switched(lambda t, y: y[0] - 0.95 + floats * np.spacing(0.95), lambda t: 1)
    assert result.t_events[0] == pytest.approx([5])
