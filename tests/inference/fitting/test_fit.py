"""Fits against least squares with an exact solver, and what can go wrong with them."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from probnum import randvars
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField, SolverError
from probnum_expint.inference import FitWarning, Observations, fit, log_likelihood
from tests.support.problems.fitting import (
    Experiment,
    fisher_line,
    fitzhugh_nagumo,
    least_squares,
    pendulum,
)
from tests.support.problems.standard import variable_diffusion

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.inference.FitWarning")

T = np.linspace(0.1, 2, 20)
NOISE = 0.01 * np.random.default_rng(0).normal(size=20)
DECAY = Observations(T, 2 * np.exp(-1.5 * T) + NOISE, 0.01)


def decay(theta):
    return InitialValueProblem(SemilinearField(-theta[0], lambda t, y: 0 * y), 0, 2, theta[1:2])


def assert_near(result, truth, deviations=3.5):
    assert result.converged
    assert (abs(result.parameters.mean - truth) < deviations * result.parameters.std).all()


@pytest.mark.parametrize("options", [{}, dict(calibration="local"), dict(adaptive=False, step=0.5)])
def test_a_closed_form(options):
    wanted, covariance = scipy.optimize.curve_fit(
        lambda t, k, c: c * np.exp(-k * t),
        T,
        DECAY.values[:, 0],
        sigma=0.01 + 0 * T,
        absolute_sigma=True,
    )
    result = fit(decay, [0.3, 5.0], DECAY, **options)
    assert isinstance(result.parameters, randvars.Normal)
    assert_near(result, wanted, 0.02)
    np.testing.assert_allclose(result.parameters.cov, covariance, rtol=1e-3)
    assert result.solution[0].mean == result.parameters.mean[1]
    assert result.log_likelihood == log_likelihood(result.solution, DECAY)
    assert result.solution.stats.calibration == options.get("calibration", "global")
    stored = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(stored.parameters.cov, result.parameters.cov)


@pytest.mark.parametrize("experiment", [fisher_line, fitzhugh_nagumo])
def test_accurate_solves_give_the_exact_fit(experiment):
    experiment = experiment()
    data = experiment.data(0.02)
    wanted, errors = least_squares(experiment.exact, experiment.truth, data)
    result = fit(
        experiment.model, 1.05 * experiment.truth, data, algo_order=4, atol=1e-5, rtol=1e-5
    )
    assert_near(result, wanted, 0.1)
    np.testing.assert_allclose(result.parameters.std, errors, rtol=0.03)


def test_the_bias_of_coarse_steps_is_removed():
    experiment, options = fisher_line(), dict(adaptive=False, step=0.1)
    error = experiment.mean(experiment.truth, **options) - experiment.exact(experiment.truth)
    data = experiment.data(np.sqrt(np.mean(error**2)) / 3)
    biased, errors = least_squares(
        lambda theta: experiment.mean(theta, **options), experiment.truth, data
    )
    assert (abs(biased - experiment.truth) / errors).max() > 6
    result = fit(experiment.model, 1.3 * experiment.truth, data, **options)
    assert_near(result, experiment.truth)
    assert (result.parameters.std < 5 * errors).all()


@pytest.mark.filterwarnings("ignore::probnum_expint.LargeErrorWarning")
def test_an_error_that_is_rough_in_the_parameters_does_not_shrink_the_intervals():
    experiment = fitzhugh_nagumo()
    data = experiment.data(0.017)
    wanted, errors = least_squares(experiment.exact, experiment.truth, data)
    result = fit(experiment.model, 1.05 * experiment.truth, data, adaptive=False, step=0.1)
    assert_near(result, wanted, 2)
    assert (result.parameters.std > errors).all()
    assert result.solves < 100


def test_precise_data_tighten_default_tolerances_and_make_given_ones_warn():
    experiment = fisher_line()
    data = experiment.data(1e-6)
    wanted, errors = least_squares(experiment.exact, experiment.truth, data)
    result = fit(experiment.model, 1.2 * experiment.truth, data)
    assert_near(result, wanted, 1.5)
    assert (result.parameters.std < 5 * errors).all()
    with pytest.warns(FitWarning, match="times the noise.*Tighten"):
        fit(experiment.model, experiment.truth, data, rtol=1e-2)


@pytest.mark.parametrize("order", [3, "auto"])
def test_noise_in_the_differences_does_not_pass_for_information(order):
    """Without its fast species, Robertson's problem determines only k2^2 / k3 of those two."""

    def model(k):
        def f(t, y):
            slow, medium, fast = k * y[[0, 1, 1]] * [1, y[2], y[1]]
            return np.array([medium - slow, slow - medium - fast, fast])

        return InitialValueProblem(f, 0.0, 1e4, np.array([1.0, 0, 0]))

    experiment = Experiment(model, np.array([0.04, 1e4, 3e7]), np.logspace(-1, 3.9, 30), [0, 2])
    options = dict(atol=1e-8, rtol=1e-4, algo_order=order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        parameters = fit(model, experiment.truth, experiment.data(0.002), **options).parameters
    assert parameters.std[0] < 0.02 * parameters.mean[0]
    assert (parameters.std[1:] > 0.5 * parameters.mean[1:]).all()


@pytest.mark.parametrize(
    "options",
    [
        dict(method="expint-rosenbrock", rtol=0.03),
        dict(dense_output=False, save_at=[2.0]),
        dict(error_control="global", algo_order=3),
        dict(time_stops=[0.7], max_step=0.2),
        dict(calibration="local", adaptive=False, step=0.02),
        dict(diffusion_model="constant", atol=1e-4, rtol=1e-4),
    ],
    ids=str,
)
@pytest.mark.slow
def test_solver_options(options):
    experiment = fisher_line(8)
    assert_near(
        fit(experiment.model, [0.022, 4.8, 0.45], experiment.data(0.01), **options),
        experiment.truth,
    )


def test_a_matrix_free_model():
    ivp = variable_diffusion(35).ivp

    def model(theta):
        field = SemilinearField(theta[0] * ivp.f.L, lambda t, y: theta[1] * ivp.f.N(t, y))
        return InitialValueProblem(field, ivp.t0, ivp.tmax, ivp.y0)

    times, sensors = np.linspace(0.2, 1, 5) * ivp.tmax, [300, 500, 612, 800]
    clean = variable_diffusion(35).solve_classically("BDF", 1e-8, times=times)[:, sensors]
    result = fit(model, [1.5, 0.7], Observations(times, clean, 1e-3, sensors), atol=1e-3, rtol=1e-3)
    assert result.solution.stats.structure == "matrix-free"
    assert_near(result, [1, 1], 1)


def test_a_complex_model_with_a_jump():
    def model(theta):
        return InitialValueProblem(lambda t, y: 1j * theta[0] * y + theta[1] * (t > 1), 0, 2, [1j])

    values = 1j * np.exp(2j * T) + (T > 1) * 0.5 * (np.exp(2j * (T - 1)) - 1) / 2j
    result = fit(model, [1.5, 1.0], Observations(T, values, 0.01), time_stops=[1.0], rtol=1e-4)
    assert_near(result, [2, 0.5], 0.3)


def test_the_units_of_the_parameters_do_not_matter():
    units = np.array([1e-9, 1e12])
    plain, scaled = fit(decay, [1.0, 1.0], DECAY), fit(lambda x: decay(x / units), units, DECAY)
    np.testing.assert_allclose(scaled.parameters.mean / units, plain.parameters.mean, rtol=1e-4)
    np.testing.assert_allclose(scaled.parameters.std / units, plain.parameters.std, rtol=1e-3)


@pytest.mark.parametrize("theta0", [[0.0, 0.0], [1e-4, 1e-4], [-1.0, 50.0]])
def test_starts_that_give_no_scale(theta0):
    assert_near(fit(decay, theta0, DECAY), [1.5, 2])


def blow_up(theta):
    return InitialValueProblem(lambda t, y: theta[0] * y**2, 0, 2, np.ones(1))


@pytest.mark.parametrize("theta0", [0.01, 3.0])
def test_parameters_at_which_the_solution_blows_up(theta0):
    data = Observations(T, 1 / (1 - 0.45 * T) + NOISE, 0.01)
    assert_near(fit(blow_up, theta0, data, rtol=1e-4, atol=1e-4), 0.45)


@pytest.mark.parametrize("failure", ["raises", "nan"])
def test_a_model_that_fails_at_some_parameters(failure):
    tried = []

    def model(theta):
        tried.append(theta[0])
        if theta[0] < 1.4 and failure == "raises":
            raise ValueError("too slow")
        return decay(theta if theta[0] >= 1.4 else np.nan * theta)

    assert_near(fit(model, [6.0, 2.0], DECAY), [1.5, 2])
    assert min(tried) < 1.4


def test_a_hopeless_start_and_a_bug_in_the_model_are_raised():
    def model(theta):
        return InitialValueProblem(lambda t, y: y * (np.nan if t > 0.01 else 1), 0, 2, theta)

    with pytest.raises(SolverError, match="theta0"):
        fit(model, [1.0], DECAY)
    with pytest.raises(IndexError):
        fit(lambda theta: decay(theta[[0, 2]]), [1.0, 1.0], DECAY)


def test_undetermined_parameters_are_named():
    with pytest.warns(FitWarning, match=r"determine theta\[0\], theta\[2\], theta\[3\]\."):
        result = fit(lambda x: decay(np.array([x[0] * x[2], x[1]])), [1, 1, 2, 3], DECAY)
    assert result.undetermined == (0, 2, 3)
    assert result.converged
    plain = fit(decay, [1, 1], DECAY).parameters
    assert result.parameters.std[1] == pytest.approx(plain.std[1], rel=1e-2)
    assert result.parameters.mean[[0, 2]].prod() == pytest.approx(plain.mean[0], rel=1e-3)


@pytest.mark.parametrize("form", [lambda *pair: pair, scipy.optimize.Bounds])
def test_bounds_are_never_crossed(form):
    def model(theta):
        assert 0 <= theta[0] <= 1.49
        return decay(theta)

    result = fit(model, [0.0, 1.0], DECAY, form([0, -np.inf], [1.49, np.inf]))
    assert result.converged
    assert result.parameters.mean[0] == pytest.approx(1.49, abs=2e-3)


def test_tempering_leaves_a_local_optimum_that_is_reported_without_it():
    experiment = pendulum()
    data = experiment.data(0.05)
    with pytest.warns(FitWarning, match="tempering=True"):
        assert abs(fit(experiment.model, [3.0], data, (0.05, 20)).parameters.mean - 1) > 0.3
    assert_near(fit(experiment.model, [3.0], data, tempering=True), 1.0)


def test_progress_counts_the_solves(capsys):
    result = fit(decay, [1, 1], DECAY, progress=True)
    assert f"{result.solves} solves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(model=None), TypeError, "model is None"),
        (dict(model=lambda theta: theta), TypeError, "InitialValueProblem"),
        (dict(theta0=[np.nan, 1]), ValueError, "theta0"),
        (dict(theta0=[[1, 1]]), ValueError, "theta0 has shape"),
        (dict(data=T), TypeError, "Pass Observations"),
        (dict(data=Observations(3.0, 1.0, 0.1)), ValueError, "data's t"),
        (dict(data=Observations(1.0, np.nan, 0.1)), ValueError, "missing"),
        (dict(bounds=(2, 3)), ValueError, r"theta0\[0\].*outside"),
        (dict(bounds=(3, 0)), ValueError, "bounds has"),
        (dict(bounds=[0, 1, 2]), ValueError, "bounds is"),
        (dict(stepsize=0.1), TypeError, "stepsize"),
        (dict(method="EK1"), ValueError, "method"),
        (dict(adaptive=False), ValueError, "step"),
        (dict(tempering="yes"), TypeError, "tempering"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        fit(**(dict(model=decay, theta0=[1.0, 1.0], data=DECAY) | changes))
