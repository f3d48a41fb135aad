"""``error_control="global"`` meets the tolerances all along the trajectory, or says so."""

import functools

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem
from scipy.integrate import solve_ivp

import probnum_expint as expint

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

L = np.array([[0.0, 1.0], [0.0, -0.05]])
PENDULUM = expint.SemilinearField(L, lambda t, y: [0, -np.sin(y[0])])
Y0, TIMES, TOLERANCE = np.array([3.0, 0.7]), np.linspace(0, 15, 301), 1e-2


@functools.cache
def truth():
    return solve_ivp(PENDULUM, (0, 15), Y0, "DOP853", TIMES, rtol=1e-12, atol=1e-12).y.T


def tolerances_off(solution):
    return (np.abs(solution(TIMES).mean - truth()) / (TOLERANCE * (1 + np.abs(truth())))).max()


def solve(**options):
    options = dict(method="expint", error_control="global") | options
    return expint.probsolve_ivp(PENDULUM, 0, 15, Y0, atol=TOLERANCE, rtol=TOLERANCE, **options)


@pytest.mark.parametrize(
    "output", [dict(), dict(dense_output=False), dict(dense_output=False, save_at=TIMES)]
)
@pytest.mark.slow
def test_the_true_error_meets_the_tolerances(solver, output):
    assert tolerances_off(solve(**output, **solver)) < 2


def test_stats_count_the_passes():
    local = solve(error_control="local", calibration="local")
    controlled = solve(calibration="local")
    assert tolerances_off(local) > 2 > tolerances_off(controlled)
    assert (controlled.stats.error_control, controlled.stats.calibration) == ("global", "local")
    assert controlled.stats.passes > local.stats.passes == 1
    assert controlled.stats.f_evaluations > 3 * (local.stats.steps + controlled.stats.steps)


def test_the_solver_object():
    solver = expint.ExponentialODEFilter(
        steprule=stepsize.AdaptiveSteps(0.1, TOLERANCE, TOLERANCE),
        prior_process=expint.IOUPProcess(L, 0.0, 2),
        error_control="global",
    )
    ivp = InitialValueProblem(PENDULUM, 0.0, 15.0, Y0)
    assert tolerances_off(solver.solve(ivp)) < 2
    with pytest.raises(ValueError, match="repeat the callbacks"):
        solver.solve(ivp, callbacks=lambda state: state)
    with pytest.raises(ValueError, match="needs the whole solve"):
        next(solver.solution_generator(ivp))


@pytest.mark.slow
def test_chaos_ends_in_an_error_that_keeps_a_whole_solve():
    def lorenz(t, y):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    options = dict(method="expint", linear_part=0, error_control="global", max_steps=2000)
    with pytest.raises(expint.SolverError, match=r"gave up after \d solves.*chaotic") as caught:
        expint.probsolve_ivp(lorenz, 0, 40, [1.0, 5, 20], **options)
    partial = caught.value.partial_solution
    assert partial.locations[-1] == caught.value.t == 40
    assert partial.states.std[-100:].mean() > 1
