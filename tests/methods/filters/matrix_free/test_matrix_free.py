"""The matrix-free form against the exact one, and against independent references."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sparse
from probnum import diffeq, randvars
from scipy.sparse.linalg import LinearOperator

import probnum_expint
from probnum_expint import SemilinearField, SolverError, probsolve_ivp
from probnum_expint._linalg import krylov
from tests.support.error_bars import probe_times, ratio_and_coverage
from tests.support.problems.matrix_free import SMALL_CASES, small_case, without_matrices
from tests.support.problems.standard import (
    CASES,
    brusselator_1d,
    l_shape,
    stencil,
    variable_diffusion,
)

each_case = pytest.mark.parametrize("name", SMALL_CASES)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


@each_case
@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-2), (2, 1e-4), (4, 1e-6)])
@pytest.mark.slow
def test_the_mean_is_that_of_the_exact_path_and_the_bars_are_true(name, order, tolerance):
    case = small_case(name)
    exact = case.solve(tolerance, algo_order=order, calibration="local")
    free = without_matrices(case.solve, tolerance, algo_order=order)
    assert exact.stats.structure != "matrix-free"
    times = np.sort(np.concatenate(probe_times(free, 15)))
    mean = exact(times).mean
    # Rosenbrock also keeps its Jacobians for longer, and so takes other steps.
    allowed = tolerance * (2 if name == "rosenbrock" else 0.5)
    assert rms((free(times).mean - mean) / (1 + np.abs(mean)), axis=1).max() < allowed
    ratio, coverage = ratio_and_coverage(free(times), case.reference(times))
    assert 0.3 < ratio < 3
    assert coverage > 0.9


@pytest.mark.parametrize("name", ["symmetric", "complex", "rosenbrock"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_fixed_steps_keep_their_order(name, order):
    case = small_case(name)
    case.ivp.tmax = 0.5
    truth, errors = case.reference(np.array([0.5]))[0], []
    for steps in (40, 160):
        options = dict(algo_order=order, adaptive=False, step=0.5 / steps, linearization="EKL")
        errors.append(rms(without_matrices(case.solve, 1.0, **options)[-1].mean - truth))
        assert errors[-1] < 2 * rms(case.solve(1.0, **options)[-1].mean - truth)
    assert np.log2(errors[0] / errors[1]) / 2 > order + 0.4


@pytest.mark.parametrize("name", ["symmetric", "non-normal", "complex", "driven"])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_local_deviations_and_samples_match_the_exact_ones(name, diffusion):
    case = small_case(name)
    options = dict(algo_order=3, adaptive=False, step=case.ivp.tmax / 40, diffusion_model=diffusion)
    exact, free = case.solve(1.0, **options), without_matrices(case.solve, 1.0, **options)
    times = case.ivp.tmax * np.array([0.5, 0.113, 1.0, 1.02])
    for ours, theirs in ((free, exact), (free.filtering_solution, exact.filtering_solution)):
        ratios = ours(times).std / theirs(times).std
        assert abs(np.median(ratios) - 1) < 0.3  # 32 samples give 13% where all err alike
        assert np.abs(np.log(ratios)).max() < 0.7
    paths = free.sample(np.random.default_rng(0), times, 60)
    assert abs(rms((paths - free(times).mean) / exact(times).std) - 1) < 0.15
    single = free(times[1])
    assert (
        abs(rms((single.sample(np.random.default_rng(0), 60) - single.mean) / single.std) - 1) < 0.3
    )
    np.testing.assert_allclose(single.cov.diagonal(), free(times).var[1], rtol=1e-9)


@pytest.mark.parametrize("name", ["driven", "rosenbrock"])
def test_the_smoothed_mean_has_no_jumps(name):
    free = without_matrices(small_case(name).solve, 1e-4, algo_order=3)
    steps = free.locations[5:-1:7]
    for side in (-1e-12, 1e-12):
        np.testing.assert_allclose(free(steps + side).mean, free(steps).mean, atol=2e-6)


@pytest.mark.parametrize("name", ["non-normal", "complex", "rosenbrock"])
@pytest.mark.parametrize("calibration", ["local", "global"])
@pytest.mark.parametrize("dense_output", [True, False])
def test_a_solution_offers_everything(name, calibration, dense_output):
    case = small_case(name)
    times, size = case.ivp.tmax * np.array([0.3, 1.0]), case.ivp.dimension
    options = dict(calibration=calibration, dense_output=dense_output, save_at=times)
    solution = without_matrices(case.solve, 1e-3, **options)
    stored = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(stored.states.mean, solution.states.mean)
    np.testing.assert_array_equal(stored.states.std, solution.states.std)
    np.testing.assert_allclose(solution.states.mean, case.reference(times), atol=0.05)
    slope = case.ivp.f(times[1], solution[1].mean)
    assert rms(solution.derivatives.mean[1] - slope) < 0.05 * rms(slope)
    full = solution.kalman_posterior.states
    np.testing.assert_allclose(full.std[:, ::3], solution.states.std, rtol=1e-6)
    assert full.cov.shape == (2, 3 * size, 3 * size)
    assert solution.kalman_posterior.transition.rate.shape == (size, size)
    assert (solution(1.1 * times[1]).std > solution[1].std.min()).all()


def test_a_linear_problem_is_exact_and_its_bars_cover_the_rounding():
    case = variable_diffusion(30)
    L, y0 = case.ivp.f.L, case.ivp.y0
    solution = without_matrices(
        probsolve_ivp, SemilinearField(L, lambda t, y: 0), 0, 5, y0, method="expint"
    )
    error = solution[-1].mean - sparse.linalg.expm_multiply(5 * sparse.csc_matrix(L), y0)
    assert rms(error) < 1e-13
    assert rms(error) < 30 * rms(solution[-1].std)


def test_speed_decides_for_adaptive_steps_and_memory_for_fixed_ones():
    def structure(case, **options):
        case.ivp.tmax = 0.01
        return case.solve(1e-3, **options).stats.structure

    fixed = dict(adaptive=False, step=0.005)
    assert structure(variable_diffusion(10)) == "symmetric"
    assert structure(variable_diffusion(40)) == "matrix-free"
    assert structure(variable_diffusion(25), **fixed) == "symmetric"
    assert structure(variable_diffusion(100), **fixed) == "matrix-free"
    assert structure(brusselator_1d(10)) == "general"
    assert structure(brusselator_1d(100)) == "matrix-free"
    assert structure(brusselator_1d(2000), **fixed) == "matrix-free"


def as_operator(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, dtype=matrix.dtype)


@pytest.mark.parametrize("kind", ["none", "operator", "dense"])
def test_every_form_of_jacobian_gives_the_same_solve_and_pickles(kind):
    case = brusselator_1d(100)
    case.ivp.tmax, df = 2.0, case.ivp.df
    expected = case.solve(1e-4, calibration="local")
    forms = dict(operator=lambda t, y: as_operator(df(t, y)), dense=lambda t, y: df(t, y).toarray())
    case.ivp.df = forms.get(kind)
    solution = pickle.loads(pickle.dumps(case.solve(1e-4, calibration="local")))
    np.testing.assert_allclose(solution(1.23).mean, expected(1.23).mean, atol=1e-5)
    assert solution.stats.f_evaluations < 15 * solution.stats.steps + 400


def test_entries_that_appear_later_are_found():
    n = 200
    D = 100 * stencil(n)

    def f(t, y):
        return D @ y + 1e4 * max(t - 0.5, 0) * (y[::-1] - y)

    y0 = np.linspace(0, 1, n)
    solution = probsolve_ivp(
        f, 0, 1, y0, method="expint", atol=1e-5, rtol=1e-5, calibration="local"
    )
    truth = sparse.linalg.expm_multiply(sparse.csc_matrix(D), (y0 + y0[::-1]) / 2)
    assert np.abs(solution[-1].mean - truth).max() < 1e-4
    assert solution.stats.steps < 200


@pytest.mark.parametrize("has_linear_part", [True, False])
@pytest.mark.parametrize("n", [128, 600, 2400])
def test_operators_that_are_not_sparse(n, has_linear_part):
    """A rank-one term couples all unknowns. The mean of y obeys m' = -m + cos(t)."""
    D, x = 30 * stencil(n, "neumann"), np.linspace(0, 1, n)
    L = LinearOperator((n, n), lambda y: D @ y - y.mean(), dtype=float)
    options = dict(linear_part=L) if has_linear_part else {}
    solution = without_matrices(
        probsolve_ivp,
        lambda t, y: L @ y + np.cos(t),
        0,
        1,
        x,
        method="expint",
        atol=1e-4,
        rtol=1e-4,
        **options,
    )
    truth = sparse.linalg.expm_multiply(0.7 * sparse.csc_matrix(D), x - 0.5)
    truth += (np.cos(0.7) + np.sin(0.7)) / 2
    assert np.abs(solution(0.7).mean - truth).max() < 1e-4
    if n == 128:
        assert np.abs(pickle.loads(pickle.dumps(solution))(0.7).mean - truth).max() < 1e-4


def test_a_sparse_operator_is_stored_as_its_matrix():
    case = l_shape(50)
    f = SemilinearField(as_operator(case.ivp.f.L), case.ivp.f.N)
    solution = probsolve_ivp(f, 0, 2, case.ivp.y0, method="expint", linearization="EKL")
    stored, expected = pickle.loads(pickle.dumps(solution)), case.solve(1e-2, linearization="EKL")
    np.testing.assert_allclose(stored(0.7).mean, expected(0.7).mean, atol=1e-12)


@pytest.mark.slow
def test_many_copies_of_stiff_kinetics_keep_their_sums():
    one = CASES["Robertson"]().ivp

    def f(t, y):
        a, b, c = y.reshape(3, -1)
        first, second = 0.04 * a - 1e4 * b * c, 3e7 * b * b
        return np.concatenate([-first, first - second, second])

    y0 = np.repeat(one.y0, 50)
    solution = probsolve_ivp(f, 0, 1e8, y0, method="expint", atol=1e-6, rtol=1e-3, algo_order=3)
    final = solution[-1].mean.reshape(3, -1)
    assert solution.stats.structure == "matrix-free"
    np.testing.assert_allclose(final.sum(axis=0), 1, atol=1e-7)
    np.testing.assert_allclose(final[0], 2.082e-5, atol=1e-6)


def test_rosenbrock_does_not_depend_on_units_and_takes_complex_states():
    case = small_case("complex")
    f, y0 = case.ivp.f, case.ivp.y0
    units = 2.0 ** np.random.default_rng(0).integers(-20, 1, len(y0))
    options = dict(method="expint", rtol=1e-4, algo_order=3, calibration="local")
    plain = probsolve_ivp(lambda t, y: f(t, y), 0, 1, y0, atol=1e-4, **options)
    scaled = probsolve_ivp(
        lambda t, y: units * f(t, y / units), 0, 1, units * y0, atol=1e-4 * units, **options
    )
    assert plain.stats.structure == "matrix-free"
    np.testing.assert_allclose(scaled[-1].mean / units, plain[-1].mean, atol=1e-6)
    np.testing.assert_allclose(plain[-1].mean, case.reference(np.array([1.0]))[0], atol=1e-3)


def test_without_convergence_the_step_shrinks_or_the_solve_fails(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_PARTS", 1)
    n = 400
    D, y0 = 3000 * stencil(n), np.sin(np.pi * np.arange(1, n + 1) / (n + 1)) + (np.arange(n) < 99)
    L = LinearOperator((n, n), lambda y: D @ y - 1e-9 * y.mean(), dtype=float)

    def solve(**options):
        return probsolve_ivp(
            SemilinearField(L, lambda t, y: 0), 0, 0.2, y0, method="expint", **options
        )

    solution = without_matrices(solve, calibration="local", atol=1e-7, rtol=1e-7)
    assert solution.stats.rejected_steps > 0
    truth = sparse.linalg.expm_multiply(0.2 * sparse.csc_matrix(D), y0)
    np.testing.assert_allclose(solution[-1].mean, truth, atol=1e-8)
    with pytest.raises(SolverError, match="did not converge"):
        without_matrices(solve, adaptive=False, step=0.2)


@pytest.mark.parametrize("is_rosenbrock", [False, True])
def test_callbacks_and_jumps_of_f(is_rosenbrock):
    ivp = small_case("symmetric").ivp
    L, N = ivp.f.L, ivp.f.N
    ivp = dataclasses.replace(ivp, f=lambda t, y: L @ y + N(t, y) + (t > 0.3))

    def halve(state):
        state.rv = randvars.Constant(state.rv.mean / 2)
        return state

    def solve():
        steps = diffeq.stepsize.AdaptiveSteps(0.01, 1e-5, 1e-5)
        solver = probnum_expint.ExponentialODEFilter(
            steprule=probnum_expint.RosenbrockSteps(steps) if is_rosenbrock else steps,
            prior_process=probnum_expint.IOUPProcess(L, num_derivatives=2),
            approx_strategy=probnum_expint.EKL(),
        )
        callback = diffeq.callbacks.DiscreteCallback(halve, lambda state: state.t == 0.6)
        return solver.solve(ivp, stop_at=[0.3, 0.6], callbacks=callback)

    free, exact = without_matrices(solve), solve()
    times = [0.31, 0.59, 0.6, 0.9]
    np.testing.assert_allclose(free(times).mean, exact(times).mean, atol=1e-4)
    assert np.isfinite(free.sample(np.random.default_rng(0), times, 2)).all()


@pytest.mark.parametrize("is_split", [True, False])
def test_memory_stays_flat_without_dense_output(is_split):
    case, peaks = l_shape(60), []
    if not is_split:
        case.ivp.f = case.ivp.f.__call__
    for max_step in (0.1, 0.02):
        tracemalloc.start()
        case.solve(1e-2, max_step=max_step, dense_output=False, save_at=2.0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < 400 * 8 * case.ivp.dimension
