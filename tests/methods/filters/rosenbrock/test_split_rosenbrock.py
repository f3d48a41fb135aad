"""Split Rosenbrock against a plain dense filter, and on the inputs that it exists for."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from probnum.diffeq import callbacks, stepsize
from probnum.problems import InitialValueProblem

import probnum_expint as expint
from probnum_expint import probsolve_ivp
from tests.support.problems.small import start
from tests.support.problems.standard import CASES, pollu_reactions
from tests.support.problems.stiff import hires, robertson
from tests.support.references.dense_rosenbrock import dense_filter, f, solve_fixed


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("iterations", [1, 2])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_equals_a_dense_filter(order, iterations, diffusion):
    solution = solve_fixed(algo_order=order, iterations=iterations, diffusion_model=diffusion)
    times, *wanted, _ = dense_filter(solution, [0.1, 0.7], iterations, diffusion)
    for view, (means, covariances) in zip((solution.filtering_solution, solution), wanted):
        np.testing.assert_allclose(view(times).mean, means, atol=1e-9)
        np.testing.assert_allclose(view(times).cov, covariances, atol=1e-7 * covariances.max())


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("calibration", ["local", "global"])
def test_samples_and_pickles_show_the_same_posterior(calibration, is_complex):
    y0, options = start(3) * (1 + 0.5j if is_complex else 1), dict(calibration=calibration)
    solution = probsolve_ivp(f, 0, 1.3, y0, method="expint", atol=[1e-2, 1e-3, 1e-2], **options)
    times = np.array([0.2, solution.locations[-3], 1.25, 1.3])
    marginals, samples = solution(times), solution.sample(np.random.default_rng(0), times, 20_000)
    for marginal, drawn in zip(marginals, samples.swapaxes(0, 1)):
        scale = np.outer(marginal.std, marginal.std)
        np.testing.assert_allclose(np.cov(drawn.T) / scale, marginal.cov / scale, atol=0.04)
    stored = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(stored(times).cov, marginals.cov)
    np.testing.assert_array_equal(stored.derivatives.mean, solution.derivatives.mean)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_of_convergence(order):
    truth = solve_fixed(step=1e-3, algo_order=3, time_stops=None)[-1].mean
    errors = [
        np.abs(solve_fixed(step=h, algo_order=order, time_stops=None)[-1].mean - truth).max()
        for h in (1.3 / 20, 1.3 / 80)
    ]
    assert np.log2(errors[0] / errors[1]) / 2 > order + 0.6


def solve(ivp, has_jacobian=True, **options):
    jacobian = ivp.df if has_jacobian else None
    return probsolve_ivp(
        ivp.f, ivp.t0, ivp.tmax, ivp.y0, jacobian, **({"method": "expint"} | options)
    )


@pytest.mark.filterwarnings("ignore::probnum_expint.LargeErrorWarning")
def test_stats_name_the_choices():
    stats = solve(hires(), calibration="local").stats
    assert (stats.structure, stats.linearization, stats.iterations) == ("general", "EKL", 2)
    assert stats.jacobian_evaluations <= stats.steps + stats.rejected_steps + 10
    assert solve(hires(), method="expint-rosenbrock").stats.linearization == "EK1"
    assert solve_fixed(linearization=None).stats.linearization == "EK1"


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_robertson_keeps_its_sum_to_the_end(order, has_jacobian):
    solution = solve(robertson(1e11), has_jacobian, algo_order=order)
    assert np.abs(solution.states.mean.sum(axis=1) - 1).max() < 1e-9
    assert solution[-1].mean[2] == pytest.approx(0.9999999791665, abs=2e-9)  # the Bari test set


@pytest.mark.parametrize("order", [2, 4])
def test_pollu_keeps_its_invariants(order):
    solution = solve(CASES["POLLU"]().ivp, algo_order=order)
    invariants = scipy.linalg.null_space(pollu_reactions()[2].T)
    means = solution(np.linspace(0, 60, 50)).mean
    assert np.abs((means - means[0]) @ invariants).max() < 1e-13


@pytest.mark.parametrize(("order", "rtol"), [(2, 1e-2), (3, 1e-2), (4, 1e-2), (4, 1e-4)])
def test_the_bars_cover_what_rounding_leaves_of_e5(order, rtol):
    final = CASES["E5"]().solve(rtol, algo_order=order)[-1]
    assert (np.abs(final.mean[1:3] - 8.86e-23) < 3 * final.std[1:3]).all()
    assert final.std[2] < 1e-16  # the paper's method is off by 1e-11


def bacteria(t, y):
    c, b = y
    return np.array([-0.3 * c, b * (1.1 * (1 - b / 1e10) - 2.5 * c / (c + 4))])


BACTERIA = InitialValueProblem(bacteria, 0.0, 48.0, np.array([50, 1e6]))


def test_components_of_very_different_sizes():
    solution = solve(BACTERIA)
    assert solution[-1].mean[1] == pytest.approx(9.99978e9, rel=1e-5)
    assert solution.stats.steps < 90


def test_a_complex_field_need_not_be_differentiable():
    def in_parts(t, y):
        return np.array([-1e3 * y[0] - y[1] + np.cos(t), y[0]])

    whole = probsolve_ivp(
        lambda t, z: -1e3 * z.real + 1j * z + np.cos(t), 0, 5, 1 + 1j, method="expint"
    )
    parts = probsolve_ivp(in_parts, 0, 5, [1.0, 1.0], method="expint", atol=1e-8, rtol=1e-8)
    assert whole.stats.steps < 30
    assert abs(whole[-1].mean[0] - parts[-1].mean @ [1, 1j]) < min(1e-3, 3 * whole[-1].std[0])


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("calibration", ["local", "global"])
def test_units_do_not_matter(calibration, has_jacobian):
    ivp, units = hires(), 2.0 ** np.array([0, 30, -23, 11, 40, -37, 3, -7])  # these round nothing
    other = InitialValueProblem(
        lambda t, y: units * ivp.f(t, y / units),
        ivp.t0,
        ivp.tmax,
        units * ivp.y0,
        lambda t, y: units[:, None] * ivp.df(t, y / units) / units,
    )
    options = dict(rtol=1e-3, calibration=calibration, algo_order=3)
    plain = solve(ivp, has_jacobian, atol=1e-5, **options)
    scaled = solve(other, has_jacobian, atol=1e-5 * units, **options)
    np.testing.assert_allclose(scaled.locations, plain.locations, rtol=1e-12)
    np.testing.assert_allclose(scaled[-1].mean / units, plain[-1].mean, rtol=1e-12)
    np.testing.assert_allclose(scaled[-1].std / units, plain[-1].std, rtol=1e-9)


def test_the_papers_method_warns_where_tolerances_differ_widely():
    with pytest.warns(expint.CalibrationWarning, match="differ by a factor"):
        CASES["E5"]().solve(1e-2, method="expint-rosenbrock", calibration="local")


@pytest.mark.slow
def test_the_papers_method_stops_a_crawl():
    with pytest.raises(expint.SolverError, match="split Rosenbrock can take") as caught:
        solve(BACTERIA, method="expint-rosenbrock", calibration="local")
    assert caught.value.partial_solution.stats.steps < 3000


def test_the_filter_builds_it_and_takes_a_jump():
    def dose(state):
        state.rv = state.rv + np.array([1.0, -1.0, 1.0])
        return state

    solver = expint.ExponentialODEFilter(
        steprule=expint.RosenbrockSteps(stepsize.ConstantSteps(0.125)),
        prior_process=expint.IOUPProcess(0.0, 0.0, 2, 1),
        approx_strategy=expint.EKL(),
        iterations=2,
    )
    event = callbacks.DiscreteCallback(condition=lambda state: state.t == 0.5, replace=dose)
    ivp = InitialValueProblem(lambda t, y: -y, 0.0, 1.0, np.ones(1))
    final = solver.solve(ivp, callbacks=event)[-1]
    assert final.mean == pytest.approx(np.exp(-1) + np.exp(-0.5), rel=1e-9)
