"""Measured error bars: their definition, and one posterior behind every way of reading it."""

import pickle

import numpy as np
import pytest
from probnum import diffeq
from probnum.problems import InitialValueProblem

import probnum_expint as expint
from tests.conftest import SOLVERS
from tests.support.problems.small import MATRICES, field, solve, start
from tests.support.references.dense_inference import floor_weights, measured_root

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

L = MATRICES["dense"]
TIMES = np.array([0.0, 0.07, 0.25, 0.4, 0.9, 1.3])


def even(L, step=0.26, **options):
    return solve(L, step=step, time_stops=None, **options)


def adaptive(L, **options):
    return solve(L, **(dict(adaptive=True, step=None, atol=1e-3, rtol=1e-3) | options))


def test_the_defaults(solver):
    assert solve(L, **solver).stats.calibration == "local"
    assert adaptive(L, **solver).stats.calibration == "global"
    with pytest.raises(ValueError, match=r'no measured error.*calibration="global"'):
        solve(L, **solver).error_estimate()


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("dense_output", [True, False])
def test_steps_and_means_are_those_of_the_local_calibration(solver, dense_output, diffusion):
    options = dict(dense_output=dense_output, diffusion_model=diffusion, **solver)
    measured, local = adaptive(L, **options), adaptive(L, calibration="local", **options)
    np.testing.assert_array_equal(measured.locations, local.locations)
    np.testing.assert_array_equal(measured.states.mean, local.states.mean)
    for ours, theirs in ((measured, local), (measured.kalman_posterior, local.kalman_posterior)):
        np.testing.assert_allclose(ours(TIMES).mean, theirs(TIMES).mean, rtol=1e-12, atol=1e-13)


def assert_follows_the_definition(L, **options):
    """Against two separate solves with local calibration."""
    solution = even(L, calibration="global", **options)
    coarse, fine = (even(L, step, **options).kalman_posterior for step in (0.26, 0.13))
    gain, grid = 2 ** (options.get("algo_order", 2) + 1), solution.locations

    def twin(t):
        if options.get("dense_output", True) or t in fine.locations:
            return fine(t).mean
        end = fine.locations[fine.locations.searchsorted(t)]  # smoothed over one step
        short = dict(options, adaptive=False, step=0.13, dense_output=True)
        short = expint.probsolve_ivp(field(L), 0, end, start(3), **short)
        return short.kalman_posterior(t).mean

    def error(times):
        return (coarse(times).mean - [twin(t) for t in times]) * gain / (gain - 1)

    floors = floor_weights(grid, TIMES)[:, None] * error(grid).T
    expected = [np.outer(e, e.conj()) + f @ f.conj().T for e, f in zip(error(TIMES), floors)]
    found, count = solution.kalman_posterior(TIMES), floors.shape[1] // L.shape[0]
    np.testing.assert_allclose(found.cov, expected, rtol=1e-4, atol=1e-7 * np.abs(expected).max())
    np.testing.assert_allclose(solution(TIMES).cov, found.cov[:, ::count, ::count], atol=1e-18)
    np.testing.assert_allclose(solution.error_estimate(TIMES), error(TIMES)[:, ::count], atol=1e-9)


@pytest.mark.parametrize("dense_output", [True, False])
@pytest.mark.parametrize("scale", [1.0, 1 + 0.5j])
def test_the_definition_for_each_method(solver, scale, dense_output):
    assert_follows_the_definition(scale * L, dense_output=dense_output, **solver)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("structure", MATRICES)
def test_the_definition_for_each_structure(structure, order):
    assert_follows_the_definition(MATRICES[structure], algo_order=order)


def test_every_view_shows_the_same_posterior(solver):
    solution = adaptive(L, **solver)
    full, states = solution.kalman_posterior.states, solution.states
    np.testing.assert_allclose(full.std[:, ::3], states.std, rtol=1e-9)
    np.testing.assert_allclose(full.std[:, 1::3], solution.derivatives.std, rtol=1e-9)
    np.testing.assert_allclose([rv.std for rv in states], states.std, rtol=1e-9)
    np.testing.assert_allclose(solution(solution.locations[3] + 1e-12).std, states.std[3], 1e-6)
    rv = solution(0.4)
    np.testing.assert_allclose(rv.cov_cholesky @ rv.cov_cholesky.T, rv.cov, rtol=1e-9)
    filtered = adaptive(L, dense_output=False, **solver)
    np.testing.assert_allclose(solution.filtering_solution(TIMES).std, filtered(TIMES).std, 1e-9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solution)).states.std, states.std)
    assert solution.error_estimate().shape == states.shape
    assert solution.error_estimate(0.4).shape == (3,)
    assert not states.std[0].any()


@pytest.mark.parametrize("scale", [1.0, 1j])
def test_joint_samples_share_the_error_across_times(solver, scale):
    solution, times = adaptive(scale * L, **solver), [0.9, 0.2]
    states = solution(times)
    root = measured_root(solution, times) / states.std.reshape(-1, 1)
    samples = solution.sample(np.random.default_rng(0), times, 20_000)
    scaled = ((samples - states.mean) / states.std).reshape(-1, 6)
    assert np.abs(scaled.T @ scaled.conj() / 20_000 - root @ root.conj().T).max() < 0.05
    alone = solution(0.9).sample(np.random.default_rng(1), 20_000)
    np.testing.assert_allclose(alone.std(axis=0), states.std[0], rtol=0.03)


def test_bars_beyond_tmax_cover_the_error_of_extrapolating():
    solution = expint.probsolve_ivp(
        lambda t, y: np.cos(t) + 0 * y, 0, 2, 0.0, method="expint", linear_part=0, atol=1e-6, rtol=0
    )
    for t in (2.05, 2.5, 3.0):
        assert abs(solution(t).mean[0] - np.sin(t)) < 20 * solution(t).std[0]
    with pytest.raises(ValueError, match="beyond t=2"):
        solution.error_estimate(2.5)


def test_an_exact_solution_has_bars_at_the_level_of_rounding():
    solution = expint.probsolve_ivp(lambda t, y: -y, 0, 5, 1.0, method="expint", linear_part=-1)
    errors = np.abs(solution.states.mean[:, 0] - np.exp(-solution.locations))
    assert (errors <= 3 * solution.states.std[:, 0]).all()
    assert solution.states.std.max() < 1e-14


@pytest.mark.parametrize("solver", ["split", "ioup-ek1", "rosenbrock"])
@pytest.mark.parametrize("L", [1.0, [[1.0, 0.5], [0.0, 2.0]]])
def test_growing_modes_neither_inflate_the_bars_nor_end_the_solve(solver, L):
    f = expint.SemilinearField(L, lambda t, y: y * (1 - y) - np.dot(L, y))
    solution = expint.probsolve_ivp(
        f, 0, 400, np.full(np.size(L) // 2 or 1, 0.1), **SOLVERS[solver]
    )
    errors = solution.states.mean.T - 1 / (1 + 9 * np.exp(-solution.locations))
    assert solution.states.std.max() < 3 * np.abs(errors).max() < 0.3


@pytest.mark.filterwarnings("ignore:overflow encountered in square")  # in f, past the pole
def test_a_partial_solution_is_measured(solver):
    with pytest.raises(expint.SolverError) as caught:
        expint.probsolve_ivp(lambda t, y: y**2, 0, 2, 1.0, linear_part=-1, **solver)
    partial = caught.value.partial_solution
    assert partial.stats.calibration == "global"
    times = np.linspace(0.3, 0.9, 13)
    errors = partial(times).mean[:, 0] - 1 / (1 - times)
    assert 0.3 < np.median(np.abs(errors) / partial(times).std[:, 0]) < 3
    # The last steps may lie beyond the true blow-up, where no digit is right.
    assert partial[-1].std[0] > 0.3 * partial[-1].mean[0]


def test_a_failed_twin_is_reported(solver):
    def f(t, y):
        return np.nan * y if 0.6 < t < 0.65 else np.sin(y)

    options = dict(adaptive=False, step=0.25, linear_part=-1, **solver)
    with pytest.warns(expint.CalibrationWarning, match=r"after t=0\.5.*NaN.*local") as caught:
        solution = expint.probsolve_ivp(f, 0, 1, 1.0, calibration="global", **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert (solution.stats.calibration, solution.stats.unmeasured_from) == ("local", 0.5)
    local = expint.probsolve_ivp(f, 0, 1, 1.0, **options)
    np.testing.assert_array_equal(solution.states.std, local.states.std)


def test_one_warning_when_the_error_is_a_tenth_of_the_solution():
    def solve_to(tmax):
        f = expint.SemilinearField(0, lambda t, y: [y[1], -np.sin(y[0])])
        return expint.probsolve_ivp(f, 0, tmax, [2.0, 0], method="expint")

    assert np.abs(solve_to(3).error_estimate()).max() < 0.1
    with pytest.warns(expint.LargeErrorWarning, match="Tighten atol") as caught:
        assert np.abs(solve_to(100).error_estimate()).max() > 0.2
    assert len(caught) == 1


IVP = InitialValueProblem(field(L), 0.0, 1.3, start(3))


def make_filter(**options):
    rule = diffeq.stepsize.ConstantSteps(0.26)
    prior = expint.IOUPProcess(L, 0.0, 2)
    return expint.ExponentialODEFilter(steprule=rule, prior_process=prior, **options)


def test_the_solver_object_measures_on_request():
    assert make_filter().solve(IVP).stats.calibration == "local"
    solver, expected = make_filter(calibration="global"), even(L, calibration="global").states.std
    watched = solver.solve(IVP, callbacks=lambda state: state)
    np.testing.assert_array_equal(watched.states.std, expected)
    with pytest.warns(expint.CalibrationWarning, match="Single states"):
        states = list(solver.solution_generator(IVP))
    rebuilt = solver.rvlist_to_odesol(None, [state.rv for state in states])
    np.testing.assert_array_equal(solver.postprocess(rebuilt).states.std, expected)


def test_a_callback_that_replaces_the_state_ends_the_measurement():
    def halve(state):
        state.rv = 0.5 * state.rv
        return state

    with pytest.warns(expint.CalibrationWarning, match="a callback replaced the state"):
        solution = make_filter(calibration="global").solve(IVP, callbacks=halve)
    assert solution.stats.calibration == "local"
    with pytest.raises(ValueError, match="no callback that replaces"):
        solution.error_estimate()
