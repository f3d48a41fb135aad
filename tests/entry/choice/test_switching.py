"""When a method gives up, the next one goes on from there, and the solution reads as one."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, SolverError, operators, probsolve_ivp
from probnum_expint.inference import Observations, condition, log_likelihood
from tests.support.problems.standard import CASES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIZE, TIMES = 12, np.linspace(0.25, 6, 24)
L = operators.laplacian(SIZE, 0.7, "periodic")
Y0 = np.append(1.0, np.linspace(0, 1, SIZE - 1))


def stiffens(t, y):
    """From t = 3 on, all but the first component are bound to it ever more firmly."""
    return np.sin(3 * t) - y**3 + 1e5 * max(t - 3, 0) ** 3 * (y[0] - y)


FIELD = SemilinearField(L, stiffens)


def solve(f=FIELD, **options):
    options = dict(method="expint", algo_order="auto", atol=1e-5, rtol=1e-5) | options
    return probsolve_ivp(f, 0, 6, Y0, **options)


@pytest.fixture(scope="module")
def truth():
    return solve_ivp(FIELD, (0, 6), Y0, "LSODA", TIMES, rtol=1e-12, atol=1e-13).y.T


@pytest.fixture(scope="module")
def solution():
    return solve()


def test_the_steps_before_the_switch_are_kept(solution):
    stats = solution.stats
    assert stats.method == "collocation" and 3 < stats.switched_at < 4
    with pytest.raises(SolverError, match="max_steps") as caught:
        solve(max_steps=30)
    np.testing.assert_allclose(solution.locations[:31], caught.value.partial_solution.locations)
    assert stats.steps == len(solution.locations) - 1


@pytest.mark.parametrize(
    "options",
    [{}, dict(dense_output=False), dict(save_at=TIMES), dict(save_at=TIMES, dense_output=False)],
)
def test_the_bars_match_the_error_on_both_sides(options, truth):
    found = solve(**options)
    for each in (found, pickle.loads(pickle.dumps(found))):
        states = each(TIMES)
        ratios = np.linalg.norm(states.mean - truth, axis=1) / np.linalg.norm(states.std, axis=1)
        assert 0.3 < np.median(ratios[:12]) < 3 and 0.3 < np.median(ratios[14:]) < 3
        assert ratios.max() < 5
        assert each.stats == found.stats


def test_all_that_a_solution_offers(solution, truth):
    full = solution.kalman_posterior(TIMES).mean.reshape(len(TIMES), SIZE, -1)
    assert full.shape[2] == solution.stats.algo_order + 1
    slopes = [FIELD(t, y) for t, y in zip(TIMES[:12], truth)]
    np.testing.assert_allclose(full[:12, :, 1], slopes, atol=1e-3)
    samples = solution.sample(0, TIMES, 400)
    np.testing.assert_allclose(samples.std(axis=0), solution(TIMES).std, rtol=0.2)
    assert solution(6.01).std.min() > 0
    data = Observations(TIMES, truth, 1e-2)  # Beside this noise, the solver's error hardly counts.
    assert log_likelihood(solution, data) == pytest.approx(truth.size * 3.6862, rel=1e-3)
    np.testing.assert_allclose(
        condition(solution, Observations(TIMES, truth, 1e-5))(TIMES).mean, truth, atol=1e-4
    )


def test_events_and_jumps_on_both_sides():
    def level(t, y):
        return y[0] - 0.3

    jumps = [(t, lambda t, y: y + 0.1) for t in (1, 5)]
    found = solve(events=level, jumps=jumps)
    tight = solve(lambda t, y: FIELD(t, y), events=level, jumps=jumps, atol=1e-10, rtol=1e-10)
    assert tight.t_events[0][0] < found.stats.switched_at < tight.t_events[0][-1]
    assert (np.abs(found.t_events[0] - tight.t_events[0]) < 5 * found.t_events_std[0]).all()


def test_global_error_control(truth):
    errors = solve(error_control="global")(TIMES).mean - truth
    assert (np.abs(errors) < 1e-5 * (1 + np.abs(truth))).all()


def test_a_state_that_rounding_has_spoiled_is_not_handed_on():
    """The late concentrations of E5 are decided by a difference that its first phase must keep."""
    case = CASES["E5"]()
    solution, truth = case.solve(1e-6, algo_order=4), case.reference(np.array([case.ivp.tmax]))[0]
    assert solution.stats.method == "collocation" and solution.stats.switched_at is None
    assert np.linalg.norm(solution[-1].mean - truth) < 0.02 * np.linalg.norm(truth)
