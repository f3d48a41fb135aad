"""Collocation against closed forms and SciPy, and behind all that a solution offers."""

import pickle

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse

import probnum_expint as expint
from probnum_expint import _compiled, probsolve_ivp
from tests.support.error_bars import probe_times, ratio_and_coverage
from tests.support.problems.plain import PLAIN
from tests.support.problems.standard import stencil

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("as_if_nonlinear", "without_adams"),
]

A = np.array([[-1.0, 4.0, 0.0], [-4.0, -1.0, 0.0], [300.0, 0.0, -300.0]])
Y0, TIMES = np.array([1.0, 0.0, 1.0]), np.array([0.0, 0.13, 0.9, 2.0])


def solve(f=lambda t, y: A @ y, y0=Y0, tmax=2.0, **options):
    options = dict(method="expint", algo_order="auto", atol=1e-6, rtol=1e-6) | options
    solution = probsolve_ivp(f, 0, tmax, y0, **options)
    assert solution.stats.stages
    return solution


def exact(times, matrix=A, y0=Y0):
    return np.array([scipy.linalg.expm(t * matrix) @ y0 for t in times])


@pytest.mark.parametrize(("order", "stages"), [(1, 3), (3, 3), (4, 5), (7, 7), (8, 9)])
def test_one_step_is_the_pade_approximant_of_the_exponential(order, stages):
    rates = -np.linspace(0.1, 0.9, 21)
    options = dict(algo_order=order, step=1.0, atol=0.1, rtol=0.1)
    solution = solve(lambda t, y: rates * y, np.ones(21), 1.0, **options)
    assert (solution.stats.steps, solution.stats.stages) == (1, stages)
    with mpmath.workdps(40):
        above, below = mpmath.pade(mpmath.taylor(mpmath.exp, 0, 2 * stages), stages - 1, stages)
    wanted = np.polyval(np.float64(above[::-1]), rates) / np.polyval(np.float64(below[::-1]), rates)
    np.testing.assert_allclose(solution[-1].mean, wanted, rtol=1e-10)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("name", ["HIRES", "Allen-Cahn", "Burgers"])
def test_errors_are_near_the_tolerance_and_the_bars_are_true(name, tolerance):
    problem = PLAIN[name]()
    solution = problem.solve(tolerance)
    on_steps, between = probe_times(solution, 30)
    times = np.union1d(on_steps, between)
    truth = problem.solve_classically("LSODA", 1e-12, times, atol=1e-13).y.T
    errors = (solution(times).mean - truth) / (tolerance * (1 + np.abs(truth)))
    assert 0.01 < np.sqrt(np.mean(errors**2, axis=1)).max() < 10
    for chosen in (on_steps, between):
        ratio, coverage = ratio_and_coverage(solution(chosen), truth[times.searchsorted(chosen)])
        assert 0.3 < ratio < 3
        assert coverage > 0.85


@pytest.mark.parametrize("tolerance", [1e-2, 1e-10, 1e-14])
def test_any_tolerance(tolerance):
    solution = solve(atol=tolerance, rtol=tolerance)
    assert solution.stats.steps < 300
    np.testing.assert_allclose(solution(TIMES).mean, exact(TIMES), atol=max(3 * tolerance, 1e-12))


@pytest.mark.parametrize("tolerances", [dict(atol=0), dict(rtol=0), dict(atol=[1e-6, 1e-9, 1e-5])])
def test_tolerances_of_one_kind_or_for_each_component(tolerances):
    np.testing.assert_allclose(solve(**tolerances)(TIMES).mean, exact(TIMES), atol=2e-5)


def test_derivatives_and_the_full_state():
    solution = solve()
    order, steps = solution.stats.algo_order, solution.locations
    np.testing.assert_array_equal(solution[0].mean, Y0)
    np.testing.assert_allclose(solution.derivatives.mean[0], A @ Y0, atol=1e-10)
    np.testing.assert_allclose(solution.derivatives.mean, exact(steps) @ A.T, atol=1e-3)
    full = solution.kalman_posterior(TIMES)
    means, deviations = (each.reshape(len(TIMES), 3, order + 1) for each in (full.mean, full.std))
    errors = np.abs(means[..., 2] - exact(TIMES) @ (A @ A).T)
    assert (np.linalg.norm(errors, axis=1) < 3 * np.linalg.norm(deviations[..., 2], axis=1)).all()
    np.testing.assert_allclose(solution.kalman_posterior.transition.rate, A, atol=1e-5)
    assert (solution.kalman_posterior.diffusion_model(steps) > 0).all()


@pytest.mark.parametrize("dense_output", [True, False])
def test_saved_times_and_pickles_show_the_same_posterior(dense_output):
    whole, saved = solve()(TIMES), solve(save_at=TIMES, dense_output=dense_output)
    for states in (saved.states, pickle.loads(pickle.dumps(saved)).states):
        np.testing.assert_allclose(states.mean, whole.mean, atol=1e-14)
        np.testing.assert_allclose(states.std, whole.std, rtol=1e-4)


def test_samples_likelihoods_and_extrapolation():
    solution = solve(atol=1e-3, rtol=1e-3)
    samples, states = solution.sample(np.random.default_rng(0), TIMES, 4000), solution(TIMES)
    np.testing.assert_allclose(samples.std(axis=0), states.std, rtol=0.06, atol=1e-12)
    data = expint.inference.Observations(0.9, 0.3, 0.01, observed=0)
    variance = states.var[2, 0] + 1e-4
    density = -((0.3 - states.mean[2, 0]) ** 2) / variance / 2 - np.log(2 * np.pi * variance) / 2
    assert expint.inference.log_likelihood(solution, data) == pytest.approx(density)
    for t in (2.05, 2.5):
        assert (np.abs(solution(t).mean - exact([t])[0]) < 10 * solution(t).std).all()


def test_a_complex_field_need_not_be_differentiable():
    solution = solve(lambda t, z: -50 * z.real + 2j * z, np.array([1 + 1j]))
    parts = exact(TIMES, np.array([[-50.0, -2], [2, 0]]), np.ones(2))
    np.testing.assert_allclose(solution(TIMES).mean[:, 0], parts @ [1, 1j], atol=1e-5)


@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray])
def test_a_mass_matrix(size, form):
    K, M, y0 = 50 * stencil(size), np.eye(size) + stencil(size).toarray() / 6, np.ones(size)
    solution = solve(lambda t, y: K @ y, y0, mass_matrix=form(M))
    truth = exact(TIMES, np.linalg.solve(M, K.toarray()), y0)
    np.testing.assert_allclose(solution(TIMES).mean, truth, atol=1e-5)


@pytest.mark.parametrize("stops", [None, [1.0]])
def test_a_jump_of_f_with_and_without_a_stop(stops):
    solution = solve(lambda t, y: 5.0 * (t > 1) - y, 1.0, time_stops=stops)
    times = np.array([0.99, 1.0, 1.01, 2.0])
    truth = np.exp(-times) + 5 * np.maximum(1 - np.exp(1 - times), 0)
    np.testing.assert_allclose(solution(times).mean[:, 0], truth, atol=3e-5)
    assert stops is None or solution.stats.rejected_steps < 3


@pytest.mark.parametrize("start", np.linspace(0.1, 29, 8))
def test_a_brief_input_is_found(start):
    solution = solve(lambda t, y: -0.1 * y + 5 * (start < t < start + 0.6), 1.0, 30, rtol=1e-3)
    truth = np.exp(-3) + 50 * -np.expm1(-0.06) * np.exp(0.1 * (start + 0.6 - 30))
    assert solution[-1].mean == pytest.approx(truth, rel=0.02)


def test_global_error_control():
    def orbit(t, y):
        return np.append(y[2:], -y[:2] / np.hypot(*y[:2]) ** 3)

    y0, options = [0.4, 0, 0, 2], dict(atol=1e-4, rtol=1e-4, error_control="global")
    solution = solve(orbit, y0, 6 * np.pi, **options)
    assert solution.stats.passes > 1
    np.testing.assert_allclose(solution[-1].mean, y0, atol=1e-4, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:overflow encountered in square")
@pytest.mark.parametrize(
    ("f", "message"),
    [(lambda t, y: y**2, "blows up"), (lambda t, y: y**2 * (1 if t < 0.7 else np.nan), "NaN")],
)
def test_a_failed_solve_keeps_its_part(f, message):
    with pytest.raises(expint.SolverError, match=message) as caught:
        solve(f, 1.0)
    assert caught.value.partial_solution(0.5).mean[0] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-3])
def test_components_far_below_the_tolerance_keep_kinetics_stable(tolerance):
    problem = PLAIN["Robertson"]()
    problem.tmax = 1e11
    means = problem.solve(tolerance).states.mean
    assert means[-1, 2] == pytest.approx(0.9999999791665, abs=1e-4)  # the Bari test set
    assert np.abs(means.sum(axis=1) - 1).max() < 1e-6


@pytest.mark.skipif(_compiled.kernels is None, reason="built without a compiler")
@pytest.mark.parametrize("name", ["HIRES", "Brusselator, 200"])
def test_the_kernels_take_the_steps_of_numpy(monkeypatch, name):
    problem = PLAIN[name]()
    problem.tmax = 2.0
    compiled = problem.solve(1e-4)
    monkeypatch.setattr(_compiled, "kernels", None)
    plain = problem.solve(1e-4)
    np.testing.assert_allclose(compiled.locations, plain.locations, rtol=1e-5)
    np.testing.assert_allclose(compiled(TIMES).mean, plain(TIMES).mean, atol=1e-8)
