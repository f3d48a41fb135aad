"""Named parameters, estimated noise and several experiments, against closed forms."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import CalibrationWarning, SemilinearField, probsolve_ivp
from probnum_expint.inference import FitWarning, Observations, Parameter, fit, log_likelihood
from tests.support.problems.fitting import (
    absorption,
    concentration,
    exact_concentration,
    least_squares,
    maximum_likelihood,
    pendulum,
)

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.inference.FitWarning")

T, TRUTH = np.geomspace(0.2, 24, 40), dict(ka=1.5, ke=0.15, volume=0.5)
CLEAN, NOISE = exact_concentration(T, **TRUTH), np.random.default_rng(0).normal(size=40)
START = dict(ka=1.0, ke=0.1, volume=1.0)
VALUES = CLEAN + 0.2 * NOISE
DATA = Observations(T, VALUES, "sigma", concentration)


def assert_agrees(result, negative_log_likelihood, start, spread=(0.9, 1.15)):
    wanted, errors = maximum_likelihood(negative_log_likelihood, start)
    assert result.converged
    assert (abs(result.parameters.mean - wanted) < 0.03 * errors).all()
    ratios = np.array(list(result.std.values())) / errors
    assert spread[0] < ratios.min() and ratios.max() < spread[1]
    return wanted


def normal(ka, ke, volume, sigma):
    return -stats.norm.logpdf(VALUES, exact_concentration(T, ka, ke, volume), sigma).sum()


@pytest.mark.parametrize("log", [False, True])
def test_noise_as_a_parameter(log):
    theta0 = {name: Parameter(x, log=log) for name, x in (START | dict(sigma=30.0)).items()}
    result = fit(absorption, theta0, DATA)
    wanted = assert_agrees(result, normal, [*TRUTH.values(), 0.2])
    assert list(result.estimates) == list(theta0)
    assert result.log_likelihood == pytest.approx(-normal(*wanted), abs=1e-2)
    given = log_likelihood(result.solution, DATA, result.estimates)
    assert given == pytest.approx(result.log_likelihood, abs=1e-6)


def test_noise_as_a_function_of_the_prediction():
    values = CLEAN + (0.02 + 0.05 * CLEAN) * NOISE

    def exact(ka, ke, volume, a, b):
        mean = exact_concentration(T, ka, ke, volume)
        return -stats.norm.logpdf(values, mean, a + b * mean).sum()

    data = Observations(T, values, lambda mean, p: p["a"] + p["b"] * mean, concentration)
    result = fit(absorption, START | dict(a=1.0, b=Parameter(0.5, (0, None))), data)
    assert_agrees(result, exact, [*TRUTH.values(), 0.02, 0.05], (0.6, 1.5))


@pytest.mark.parametrize(
    "options", [{}, dict(calibration="local", adaptive=False, step=6.0, linearization="EKL")]
)
def test_log_normal_noise(options):
    values = CLEAN * np.exp(0.1 * NOISE)

    def exact(ka, ke, volume, sigma):
        return -stats.lognorm.logpdf(values, sigma, 0, exact_concentration(T, ka, ke, volume)).sum()

    data = Observations(T, values, "sigma", concentration, log=True)
    result = fit(absorption, START | dict(sigma=1.0), data, **options)
    wanted = assert_agrees(result, exact, [*TRUTH.values(), 0.1])
    assert result.log_likelihood == pytest.approx(-exact(*wanted), abs=1e-2)
    given = log_likelihood(result.solution, data, result.estimates)
    assert given == pytest.approx(-exact(*wanted), abs=1e-2)


@pytest.mark.parametrize("log", [False, True])
def test_priors_and_fixed_values(log):
    prior, of_noise = stats.lognorm(0.03, scale=1.45), stats.gamma(30, scale=0.006)
    theta0 = dict(
        ka=Parameter(1.0, log=log, prior=prior),
        ke=0.1,
        volume=Parameter(0.5, fixed=True),
        sigma=Parameter(0.5, prior=of_noise),
    )
    result = fit(absorption, theta0, DATA)
    wanted, errors = maximum_likelihood(
        lambda ka, ke, s: normal(ka, ke, 0.5, s) - prior.logpdf(ka) - of_noise.logpdf(s),
        [1.3, 0.15, 0.2],
    )
    assert (result.estimates["volume"], result.std["volume"]) == (0.5, 0)
    assert (abs(result.parameters.mean[[0, 1, 3]] - wanted) < 0.03 * errors).all()
    np.testing.assert_allclose(result.parameters.std[[0, 1, 3]], errors, rtol=0.2)


def test_experiments_share_parameters_and_sensors_have_their_own_noise():
    rng, t = np.random.default_rng(1), T[::3]

    def exact_states(dose, ka, ke):
        return np.column_stack([dose * np.exp(-ka * t), exact_concentration(t, ka, ke, 1, dose)])

    values = {
        dose: exact_states(dose, 1.5, 0.15) + [0.02, 0.2] * rng.normal(size=(len(t), 2))
        for dose in (2, 5)
    }
    data = {
        2: Observations(t, values[2], ["gut", "blood"]),
        "5": [Observations(t, values[5][:, i], name, i) for i, name in enumerate(["gut", "blood"])],
    }
    models = {dose: partial(absorption, dose=dose) for dose in values}
    result = fit(models, dict(ka=1.0, ke=0.1, gut=1.0, blood=1.0), data)

    def exact(ka, ke, *noise):
        pairs = values.items()
        return -sum(stats.norm.logpdf(v, exact_states(d, ka, ke), noise).sum() for d, v in pairs)

    assert_agrees(result, exact, [1.5, 0.15, 0.02, 0.2])
    assert result.solution[5][0].mean[0] == result.predict(0.0, "5").mean[0] == 5
    with pytest.raises(ValueError, match=r"experiment is None.*2, 5"):
        result.predict(1.0)


def chain(k):
    return np.array([[-k[0] - k[1], 0, 0], [k[0], -k[2], 0], [k[1], k[2], 0]])


SLOW, RATES = np.linspace(1e3, 4e4, 8), np.array([6e-5, 3e-5, 2e-4])


def exact_chain(k):
    return np.array([100 * scipy.linalg.expm(t * chain(k))[:, 0] for t in SLOW])


def slow_chain(k):
    matrix = chain(k)
    return InitialValueProblem(lambda t, y: matrix @ y, 0, 4e4, np.array([100.0, 0, 0]))


@pytest.mark.parametrize(
    ("start", "scale"),
    [(0.0, 1), (1e-12, 1), (1.0, 1), (Parameter(1e-12, log=True), 1), (1e-4, 100), (1e-4, 1e-3)],
    ids=str,
)
def test_neither_the_scale_of_the_start_nor_that_of_the_noise_matters(start, scale):
    values = exact_chain(RATES) + 0.5 * NOISE[:24].reshape(8, 3)
    wanted, errors = least_squares(
        exact_chain, RATES, Observations(SLOW, values, 0.5), diff_step=1e-6
    )
    with pytest.warns(FitWarning, match="times as large") if scale < 1 else nullcontext():
        result = fit(slow_chain, [start] * 3, Observations(SLOW, values, 0.5 * scale), (0, np.inf))
    assert (abs(result.parameters.mean - wanted) < 0.01 * errors).all()
    np.testing.assert_allclose(result.parameters.std, scale * errors, rtol=0.02)


@pytest.mark.parametrize(
    ("ke", "side"),
    [(Parameter(0.05, (0, 0.1)), "upper"), (Parameter(1.0, (0.2, 9), log=True), "lower")],
)
def test_an_estimate_on_its_bound_is_reported(ke, side):
    result = fit(absorption, START | dict(ka=2.0, ke=ke, sigma=1.0), DATA)
    bound = ke.bounds[side == "upper"]
    assert result.at_bounds == {"ke": side} and result.estimates["ke"] == bound
    assert f"at {side} bound" in str(result).splitlines()[2]
    held = fit(absorption, START | dict(ke=Parameter(bound, fixed=True), sigma=1.0), DATA)
    assert held.at_bounds == {}
    for name in ("ka", "volume", "sigma"):
        assert result.estimates[name] == pytest.approx(held.estimates[name], rel=2e-3)
        assert result.std[name] == pytest.approx(held.std[name], rel=1e-2)


def test_a_parameter_near_zero_is_determined_and_one_that_levels_off_is_not():
    def observed(t, y, p):
        return concentration(t, y, p) + p["offset"]

    data = Observations(T, CLEAN + 1e-5, 0.2, observed)
    result = fit(absorption, START | dict(offset=1.0), data)
    assert abs(result.estimates["offset"]) < 0.01 * result.std["offset"]
    assert result.undetermined == ()
    late = Observations(T[-12:], 8 * np.exp(-0.15 * T[-12:]), 0.1, concentration)
    with pytest.warns(FitWarning, match="determine ka"):
        result = fit(absorption, START | dict(volume=Parameter(0.499, fixed=True), ka=100.0), late)
    assert result.undetermined == ("ka",)


def test_an_estimated_noise_does_not_hide_a_local_optimum():
    experiment = pendulum()
    data = Observations(experiment.times, experiment.data(0.05).values, "sigma", 0)
    result = fit(lambda p: experiment.model([p["length"]]), dict(length=3.0, sigma=1.0), data)
    assert result.estimates["length"] == pytest.approx(1, abs=0.01)
    with pytest.warns(FitWarning, match="pattern in time"):
        theta0 = dict(length=Parameter(3.0, (2, 5)), sigma=1.0)
        fit(lambda p: experiment.model([p["length"]]), theta0, data)


def test_exact_values_with_an_estimated_noise_end():
    result = fit(
        absorption, START | dict(sigma=1.0), Observations(T, CLEAN.round(8), "sigma", concentration)
    )
    np.testing.assert_allclose(result.parameters.mean[:3], list(TRUTH.values()), rtol=1e-7)
    assert result.estimates["sigma"] == pytest.approx(1e-8 / 12**0.5, rel=0.3)


def test_the_solver_error_in_a_nonlinear_observable_is_counted():
    def model(p):
        field = SemilinearField(-1.0, lambda t, y: y + p["r"] * y * (1 - y))
        return InitialValueProblem(field, 0, 3, np.array([0.05]))

    t, options = np.linspace(0.2, 3, 40), dict(adaptive=False, step=0.2)
    values = (1 + 19 * np.exp(-3 * t)) ** -2.0 + 0.002 * NOISE
    data = Observations(t, values, 0.002, lambda t, y, p: y[:, 0] ** 2)

    def mean(r):
        ivp = model(dict(r=r[0]))
        return probsolve_ivp(ivp.f, 0, 3, ivp.y0, method="expint", **options)(t).mean ** 2

    biased, error = least_squares(mean, [3.0], data)
    result = fit(model, dict(r=2.5), data, **options)
    assert abs(biased - 3) > 4 * error
    assert abs(result.estimates["r"] - 3) < 2.5 * result.std["r"]


def test_an_error_that_could_not_be_measured_is_not_taken_for_zero():
    def model(p):
        def rest(t, y):  # only halved steps come here
            return np.nan * y if abs(t - 1.25) < 1e-9 else -p["k"] * y**2

        return InitialValueProblem(SemilinearField(-1.0, rest), 0, 2, np.ones(1))

    t = np.linspace(0.5, 2, 7)
    data = Observations(t, 1 / (2 * np.exp(t) - 1), 0.02)
    with pytest.warns(CalibrationWarning), pytest.warns(FitWarning, match="not be measured"):
        result = fit(model, dict(k=0.8), data, adaptive=False, step=0.5)
    assert not result.converged
    with pytest.warns(CalibrationWarning, match="data are weighed"):
        log_likelihood(result.solution, data)


def named(**changes):
    return dict(theta0=START | dict(sigma=1.0) | changes)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(theta0=dict(Ka=1, ke=1, volume=1)), KeyError, "no parameter 'ka'.*mean 'Ka'"),
        (dict(theta0=START | dict(sigmma=1)), ValueError, "'sigma'.*mean 'sigmma'"),
        (named(ka=Parameter(0, log=True)), ValueError, r"theta0\['ka'\].*positive start"),
        (named(ka=Parameter(5, (0, 1))), ValueError, r"theta0\['ka'\].*outside"),
        (named(ka=Parameter(5, 1)), ValueError, r"bounds of theta0\['ka'\]"),
        (named(ka=Parameter(5, (5, 5))), ValueError, "fixed=True"),
        (named(ka=Parameter(1, prior=stats.norm)), TypeError, "frozen"),
        (named(ka=Parameter(-1, prior=stats.expon())), ValueError, "support"),
        (named(ka="fast"), TypeError, r"theta0\['ka'\]"),
        (named(sigma=0.0), ValueError, "noise_std is 0.0.*above zero"),
        (dict(bounds=dict(kaa=(0, 1))), ValueError, "mean 'ka'"),
        (dict(data={"a": DATA}), TypeError, "Only one of model and data"),
        (dict(model={"low": absorption}, data={"Low": DATA}), ValueError, "'Low'.*mean 'low'"),
        (dict(model=lambda p: (absorption(p), dict(stops=[1]))), TypeError, "mean 'time_stops'"),
        (dict(data=Observations(T, VALUES, 1, lambda t, y, p: y[1])), ValueError, r"y\[:, i\]"),
        (dict(data=Observations(T, VALUES, lambda m, p: m[1:], 1)), ValueError, "noise_std ret"),
        (dict(data=Observations(0, 1, 1, 1, log=True)), ValueError, "predicts 0.0.*t=0.0"),
        (dict(starts=0), ValueError, "starts"),
        (dict(executor=4), TypeError, "executor"),
        (dict(rng="seed"), TypeError, "rng"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        fit(**(dict(model=absorption, data=DATA) | named() | changes))
