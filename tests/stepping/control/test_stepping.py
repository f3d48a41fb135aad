"""Where steps fall, what is saved, and when Jacobians are taken."""

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem

from probnum_expint import (
    ExponentialODEFilter,
    IOUPProcess,
    RosenbrockSteps,
    SemilinearField,
    problems,
    probsolve_ivp,
)
from tests.support.problems.small import MATRICES, field, reference, start
from tests.support.references.dense_filter import assert_same_gaussians

LOGISTIC = problems.logistic()


def solve(tmax=1.0, **options):
    return probsolve_ivp(LOGISTIC.f, 0.0, tmax, LOGISTIC.y0, **options)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("excess", [0.0, 2e-16, 1e-12, 1e-8, 1e-5])
def test_fixed_steps_end_on_tmax_without_a_sliver(solver, excess, diffusion):
    solution = solve(1 + excess, adaptive=False, step=0.1, diffusion_model=diffusion, **solver)
    lengths = np.diff(solution.locations)
    assert solution.locations[-1] == 1 + excess
    assert len(lengths) == (10 if excess < 1e-10 else 11)
    assert 0.049 < lengths.min() <= lengths.max() < 0.1 + 1e-9
    np.testing.assert_allclose(solution[-1].mean, LOGISTIC.solution(1 + excess), atol=1e-4)


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_first_step_beyond_tmax_is_clipped(solver, adaptive):
    assert solve(0.01, adaptive=adaptive, step=5.0, **solver).locations.tolist() == [0, 0.01]


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_crowded_stops_are_all_reported_and_do_no_harm(solver, adaptive, diffusion):
    stops = [1e-13, 0.3, 0.1 + 0.2, 0.55, 0.55 + 1e-10, 1 - 1e-12]
    options = dict(adaptive=adaptive, step=0.1, diffusion_model=diffusion, algo_order=3)
    solution = solve(time_stops=stops, **options, **solver)
    assert np.isin(stops, solution.locations).all()
    assert (np.diff(solution.locations) > 0).all()
    exact = LOGISTIC.solution(solution.locations)
    np.testing.assert_allclose(solution.states.mean[:, 0], exact, atol=5e-4)


def test_f_sees_only_real_times_within_the_span(solver):
    seen = []

    def N(t, y):
        seen.append(t)
        return np.sin(t) * y

    solution = probsolve_ivp(SemilinearField(-1.0, N), 2, 2.003, [1.0], algo_order=5, **solver)
    assert all(isinstance(t, float) and 2 <= t <= 2.003 for t in seen)
    assert solution.stats.f_evaluations == len(seen)


@pytest.mark.parametrize("dense_output", [True, False])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_save_at_gives_the_values_of_a_full_solve(solver, diffusion, dense_output):
    options = dict(diffusion_model=diffusion, dense_output=dense_output, time_stops=0.5, **solver)
    problem, times = (field(MATRICES["dense"]), 0, 2, start(3)), [0, 0.123, 0.124, 0.5, 1.9]
    full, saved = (
        probsolve_ivp(*problem, **options),
        probsolve_ivp(*problem, save_at=times, **options),
    )
    assert saved.locations.tolist() == times
    assert saved.stats == full.stats
    np.testing.assert_allclose(saved.states.mean, full(times).mean, rtol=1e-13)
    np.testing.assert_allclose(
        saved.derivatives.std, full.kalman_posterior(times).std[:, 1::3], 1e-12
    )
    np.testing.assert_allclose(saved.states.cov, full(times).cov, rtol=1e-12)
    np.testing.assert_allclose(saved(2.5).std, full(2.5).std, rtol=1e-12)


def test_times_that_were_not_saved_are_refused():
    solution = solve(method="expint", dense_output=False, save_at=[0.5, 1.0])
    with pytest.raises(ValueError, match=r"not saved.*dense_output=True"):
        solution(0.7)


def test_vector_tolerances_act_on_each_component():
    f = SemilinearField(0.0, lambda t, y: [np.cos(t), np.cos(20 * t)])
    steps = [
        probsolve_ivp(f, 0, 3, [0, 0], method="expint", rtol=0, atol=atol).stats.steps
        for atol in ([1e-5, 1.0], [1.0, 1e-5])
    ]
    assert 4 * steps[0] < steps[1]


def test_a_rejected_rosenbrock_step_reuses_its_jacobian():
    calls = []

    def df(t, y):
        calls.append(t)
        return LOGISTIC.df(t, y)

    options = dict(step=1.0, atol=1e-8, rtol=1e-8, calibration="local")
    stats = solve(df=df, method="expint-rosenbrock", **options).stats
    assert stats.rejected_steps > 1
    assert calls.count(0.0) == 1
    # One for the rate of each accepted step, and one for EK1 in each attempt.
    for_steps = 2 * stats.steps + stats.rejected_steps
    assert stats.jacobian_evaluations == len(calls)
    assert 0 <= len(calls) - for_steps <= 1 + stats.steps // 16  # comparisons with f


def test_rosenbrock_refreshes_the_rate_every_k_steps():
    L, rates = MATRICES["dense"], []
    ivp = InitialValueProblem(field(L), 0.0, 1.4, start(3))
    rule = RosenbrockSteps(stepsize.ConstantSteps(0.2), every=3)
    solution = ExponentialODEFilter(steprule=rule, prior_process=IOUPProcess(L, 0.0, 2)).solve(ivp)

    def rate(t, y):
        rates.append(rates[-1] if len(rates) % 3 else L + ivp.f.dN(t, y))
        return rates[-1]

    expected = reference(L, solution, "expint-rosenbrock", rate=rate, extra=[0.3, 0.7])
    assert_same_gaussians(solution.kalman_posterior(expected.times), *expected.smoothed)
    assert solution.stats.jacobian_evaluations == 7 + 3
