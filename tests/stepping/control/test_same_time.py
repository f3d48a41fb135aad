"""Times that differ by rounding are one time, and the rounding of a large time is in the bars."""

import pickle

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint import probsolve_ivp, solve_ivp
from probnum_expint.inference import Observations, condition, fit, log_likelihood
from tests.support.problems.events import event

TYPED = np.round(0.1 * np.arange(1, 41), 6)
SPELLINGS = {"products": 0.1 * np.arange(1, 41), "sums": np.cumsum(np.full(40, 0.1))}
each_spelling = pytest.mark.parametrize("computed", SPELLINGS.values(), ids=SPELLINGS)


def doses(times):
    return [(t, lambda t, y: y + 1) for t in times]


def levels(rate=1.0):
    """Just after each dose."""
    return np.cumsum(np.exp(-0.1 * rate * np.arange(40)))


def dosed(times, **options):
    options |= dict(method="expint", jumps=doses(times), atol=1e-8, rtol=1e-8, algo_order="auto")
    return probsolve_ivp(lambda t, y: -y, 0, 4, [0.0], **options)


@each_spelling
@pytest.mark.parametrize("is_dense", [True, False])
def test_saved_times_have_their_doses(computed, is_dense):
    solution = dosed(computed, save_at=TYPED, dense_output=is_dense)
    np.testing.assert_array_equal(solution.locations, TYPED)
    copy = pickle.loads(pickle.dumps(solution))
    for states in (solution.states, solution(computed), copy(TYPED)):
        np.testing.assert_allclose(states.mean[:, 0], levels())
    np.testing.assert_allclose(solution.derivatives.mean[:, 0], -levels(), rtol=1e-6)


@each_spelling
@pytest.mark.parametrize(("t0", "sign"), [(0, 1), (-2, 1), (4, -1), (1e6, 1)])
def test_reported_times_have_their_doses(computed, t0, sign):
    span, t_eval = (t0, t0 + 4 * sign), t0 + sign * TYPED
    jumps = doses(t0 + sign * computed)
    result = solve_ivp(lambda t, y: -sign * y, span, [0.0], t_eval=t_eval, jumps=jumps)
    np.testing.assert_allclose(result.y[0], levels())


def test_the_ends_may_be_missed_by_rounding():
    t_eval, jumps = [0.3, 0.1 * 6], doses([0.3, 0.1 * 6])
    result = solve_ivp(lambda t, y: -y, (0.1 * 3, 0.6), [0.0], t_eval=t_eval, jumps=jumps)
    np.testing.assert_allclose(result.y[0], [1, 1 + np.exp(-0.3)])


def test_jumps_at_the_same_time_keep_the_given_order():
    jumps = [(0.1 * 3, lambda t, y: 3 * y), (0.3, lambda t, y: y + 1)]
    assert solve_ivp(lambda t, y: 0 * y, (0, 1), [1.0], jumps=jumps).y[0, -1] == pytest.approx(4)


@pytest.mark.parametrize("floats", [-20, -1, 1, 20])
@pytest.mark.parametrize("has_jump", [True, False])
def test_a_dae_whose_stop_is_off_by_rounding(floats, has_jump):
    def f(t, y):
        return [y[1] - y[0], float(t >= 0.3) - y[1]]

    other = 0.3 + floats * np.spacing(0.3)
    jumps = [(t, lambda t, y: np.add(y, [1, 0])) for t in (0.3, other) if has_jump]
    options = dict(mass_matrix=np.diag([1.0, 0]), jumps=jumps, time_stops=[other], rtol=1e-7)
    result = solve_ivp(f, (0, 1), [0.0, 0.0], t_eval=[0.3, 1], **options)
    assert result.y[1, 0] == pytest.approx(float(has_jump), abs=1e-9)
    assert result.y[0, 1] == pytest.approx(1 + (2 * has_jump - 1) * np.exp(-0.7), abs=1e-5)


@pytest.mark.parametrize("observed", [None, lambda t, y, p: y[:, 0]])
def test_observed_times_have_their_doses(observed):
    solution, data = dosed(SPELLINGS["sums"]), Observations(TYPED, levels(), 0.1, observed)
    assert log_likelihood(solution, data) == pytest.approx(-40 * np.log(0.1 * (2 * np.pi) ** 0.5))
    np.testing.assert_allclose(condition(solution, data)(TYPED).mean[:, 0], levels())


def test_a_fit_and_its_prediction_see_the_doses():
    def model(p):
        ivp = InitialValueProblem(lambda t, y: -p["rate"] * y, 0, 4, np.zeros(1))
        return ivp, dict(jumps=doses(SPELLINGS["products"]))

    result = fit(model, dict(rate=1.0), Observations(TYPED[:12], levels(0.7)[:12], 0.01))
    assert result.estimates["rate"] == pytest.approx(0.7, rel=1e-4)
    np.testing.assert_allclose(result.predict(TYPED).mean[:, 0], levels(0.7), rtol=1e-3)


def test_resets_at_a_unix_time():
    tip = event(lambda t, y: y[0] - 1, direction=1, reset=lambda t, y: [0.0])
    t0, s = 1.7e9, np.arange(5, 31.0)
    options = dict(events=tip, t_eval=t0 + s, rtol=1e-10, atol=1e-10)
    result = solve_ivp(lambda t, y: 2 - y, (t0, t0 + 30), [0.0], **options)
    ratios = np.abs(result.y[0] - 2 + 2 * np.exp(-(s % np.log(2)))) / result.y_std[0]
    assert 0.3 < np.median(ratios) <= ratios.max() < 3


def test_jumps_at_a_unix_time():
    def solve(times):
        return solve_ivp(lambda t, y: -y, (t0, t0 + 5), [0.0], jumps=doses(t0 + times))

    t0, meant = 1.7e9, np.array([0.1, 1.3, 2.7, 4.9])
    result = solve(meant)
    assert abs(result.y[0, -1] - np.exp(meant - 5).sum()) < 3 * result.y_std[0, -1] < 1e-6
    assert solve(np.arange(1.0, 5)).y_std[0, -1] < 1e-12
