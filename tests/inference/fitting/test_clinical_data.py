"""Censored values, values from before a dose, and what is reported of a fit."""

import pickle
import warnings
from functools import cache, partial

import numpy as np
import pytest
from probnum import randvars
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import CalibrationWarning, probsolve_ivp
from probnum_expint.inference import (
    FitWarning,
    Observations,
    Parameter,
    condition,
    fit,
    from_table,
    log_likelihood,
    propagate,
)
from tests.support.problems.fitting import maximum_likelihood
from tests.support.problems.uncertain import censored_coverage

START = {"ke": Parameter(0.3, log=True), "volume": Parameter(10.0, log=True), "sigma": 0.5}


def bolus(p, times=(0.0,), base=0.0):
    jumps = [(t, lambda t, y: y + 100) for t in times]
    y0 = np.array([p.get("base", base)])
    return InitialValueProblem(lambda t, y: -p["ke"] * y, 0.0, 36.0, y0), {"jumps": jumps}


def level(t, y, p):
    return y[:, 0] / p["volume"]


def exact(t, ke, volume, times=(0.0,), before=False):
    since = np.subtract.outer(t, times)
    has_begun = (since > 0) | ((since == 0) & ~np.asarray(before)[..., None])
    return 100 / volume * (np.exp(-ke * np.abs(since)) * has_begun).sum(axis=-1)


def censored_data(is_log):
    t, rng = np.linspace(1, 30, 24), np.random.default_rng(3)
    truth, noise = exact(t, 0.15, 30), rng.normal(size=24)
    return t, truth * np.exp(0.3 * noise) if is_log else truth + 0.1 * noise, 0.15


def tobit(is_log, ke, volume, sigma):
    t, values, limit = censored_data(is_log)
    scale, is_exact = np.log if is_log else np.asarray, values > limit
    found = stats.norm(scale(exact(t, ke, volume)), sigma)
    densities = found.logpdf(scale(np.maximum(values, limit))) - is_log * np.log(np.abs(values))
    return np.where(is_exact, densities, found.logcdf(scale(limit))).sum()


@cache
def censored_fit(is_log):
    t, values, limit = censored_data(is_log)
    data = Observations(t, values, "sigma", level, log=is_log, name="drug", lower_limit=limit)
    return fit(bolus, START, data), data


@pytest.mark.parametrize("is_log", [False, True])
def test_censored_values_have_their_proper_likelihood(is_log):
    result, data = censored_fit(is_log)
    best, errors = maximum_likelihood(lambda *x: -tobit(is_log, *x), [0.15, 30, 0.2])
    assert result.converged and 6 < data.is_censored.sum() < 12
    assert (np.abs([*result.estimates.values()] - best) < 0.02 * errors).all()
    np.testing.assert_allclose([*result.std.values()], errors, rtol=0.2)
    assert result.log_likelihood == pytest.approx(tobit(is_log, *best), abs=0.01)
    found = log_likelihood(result.solution, data, result.estimates)
    assert found == pytest.approx(result.log_likelihood, abs=0.01)


@pytest.mark.parametrize("calibration", ["local", "global"])
def test_censored_values_on_the_route_of_large_models(calibration):
    def model(p):
        return InitialValueProblem(lambda t, y: -p["ke"] * y, 0.0, 36.0, np.array([100.0]))

    expected, data = censored_fit(False)
    options = dict(adaptive=False, step=1.0, linear_part=-0.1, calibration=calibration)
    found = fit(model, START, data, **options)
    assert found.estimates == pytest.approx(expected.estimates, rel=0.005)


@pytest.mark.slow
def test_intervals_cover_with_a_third_of_the_values_censored():
    assert 0.9 <= censored_coverage(True, 80).mean() <= 0.99


def test_a_prediction_of_zero_is_below_any_limit():
    t = np.array([0, 1, 3, 6, 9.0])
    values = exact(t, 0.15, 30, before=True) * [1, 1.1, 0.9, 1.05, 0.95]
    data = Observations(t, values, 0.1, level, log=True, before=True, lower_limit=0.01)
    result = fit(bolus, {"ke": 0.3, "volume": 10.0}, data)
    assert result.estimates == pytest.approx({"ke": 0.15, "volume": 30}, rel=0.1)


def test_conditioning_on_an_uncertain_start_with_and_without_a_limit():
    options = dict(method="expint", atol=1e-8, rtol=1e-8, algo_order="auto")
    solution = probsolve_ivp(lambda t, y: -y, 0, 1, randvars.Normal(2.0, 0.25), **options)
    seen, gain = Observations([1.0], [1.0], 0.1), np.exp(-1)
    spread = np.hypot(0.5 * gain, 0.1)
    assert log_likelihood(solution, seen) == pytest.approx(stats.norm(2 * gain, spread).logpdf(1))
    start = condition(solution, seen)(0.0)
    assert start.mean == pytest.approx(2 + 0.25 * gain * (1 - 2 * gain) / spread**2)
    assert start.std == pytest.approx(0.5 * 0.1 / spread, rel=1e-5)
    below = Observations([0.0], [0.0], 1e-4, lower_limit=2.0)
    assert log_likelihood(solution, below) == pytest.approx(np.log(0.5))
    start, half = condition(solution, below)(0.0), stats.halfnorm(scale=0.5)
    assert (*start.mean, *start.std) == pytest.approx((2 - half.mean(), half.std()), rel=1e-3)


DOSES = (0.0, 12.0, 24.0)
TROUGHS = np.array([0, 0, 2, 12, 12, 18, 24, 30.0])
IS_BEFORE = np.array([1, 0, 0, 1, 0, 0, 1, 0], bool)


@pytest.mark.parametrize(
    "options", [{}, dict(dense_output=False), dict(linear_part=-0.1, rtol=1e-6)]
)
def test_a_value_from_before_a_jump_sees_the_state_there(options):
    def curve(ke, volume, base):
        return exact(TROUGHS, ke, volume, DOSES, IS_BEFORE) + base / volume * np.exp(-ke * TROUGHS)

    values = curve(0.1, 30, 20)
    data = Observations(TROUGHS, values, 0.05, level, before=IS_BEFORE)
    result = fit(
        partial(bolus, times=DOSES), {"ke": 0.2, "volume": 20.0, "base": 9.0}, data, **options
    )
    best, errors = maximum_likelihood(
        lambda *x: np.sum((curve(*x) - values) ** 2) / 0.005, [0.1, 30, 20]
    )
    np.testing.assert_allclose([*result.estimates.values()], best, rtol=2e-3)
    np.testing.assert_allclose([*result.std.values()], errors, rtol=0.02)
    found = log_likelihood(result.solution, data, result.estimates)
    assert found == pytest.approx(result.log_likelihood, abs=0.01)


@pytest.mark.parametrize("is_before", [True, False])
def test_troughs_that_are_not_marked_get_a_warning(is_before):
    t = np.array([2, 6, 12, 12, 14, 24, 24, 30.0])
    values = exact(t, 0.1, 30, DOSES, is_before) * np.random.default_rng(0).lognormal(0, 0.05, 8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(
            partial(bolus, times=DOSES), START, Observations(t, values, "sigma", level, log=True)
        )
    assert [each.category for each in caught] == [FitWarning] * is_before
    assert ("t=12, 24" in result.message and "before=True" in result.message) == is_before


def test_a_table_marks_censored_values_and_troughs():
    table = {
        "t": [1, 2, 3, 4, 5, 6],
        "c": ["<0,05", "BLQ", "0,3", "0", "< LLOQ", "0,01"],
        "loq": [None, 0.1, 0.1, 0.1, 0.2, None],
        "pre": [1, "no", "Yes", None, False, 0.0],
    }
    read = partial(from_table, table, time="t", value="c", observable=None, decimal=",", log=True)
    (data,) = read(before="pre", lower_limit="loq")
    assert data.known_values.ravel().tolist() == [0.05, 0.1, 0.3, 0.1, 0.2, 0.01]
    assert data.is_censored.ravel().tolist() == [1, 1, 0, 1, 1, 0]
    assert data.before.tolist() == [1, 0, 1, 0, 0, 0]
    assert read(lower_limit=0.02, missing=["BLQ"])[0].is_censored.ravel().tolist() == [
        1,
        0,
        1,
        1,
        1,
    ]
    for options, message in [
        ({}, "'BLQ'.*lower_limit"),
        (dict(lower_limit="limit"), "lower_limit='limit'.*no such column"),
        (dict(lower_limit=1, before="t"), "2 is neither true nor false"),
        (dict(lower_limit={"drug": 1}), "lower_limit names 'drug'"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(before=[True]), "before is"),
        (dict(before="yes"), "before is"),
        (dict(lower_limit=[1, 2, 3]), "lower_limit has shape"),
        (dict(lower_limit=0, log=True), "lower_limit must be positive"),
    ],
)
def test_bad_marks_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Observations([1, 2], [1.0, 2.0], 0.1, **options)


def test_predictions_of_an_observable_and_of_another_regimen():
    result, t = pickle.loads(pickle.dumps(censored_fit(True)[0])), np.array([40, 3, 12.0])
    theta, covariance = result.parameters.mean[:2], result.parameters.cov[:2, :2]
    for times, model in [((0.0,), None), (DOSES, partial(bolus, times=DOSES))]:
        found, mean = result.predict(t, observable="drug", model=model), exact(t, *theta, times)
        slopes = [(exact(t, *theta + 1e-7 * step, times) - mean) / 1e-7 for step in np.eye(2)]
        np.testing.assert_allclose(found.mean, mean, rtol=1e-3)
        expected = np.einsum("it,ij,jt->t", slopes, covariance, slopes)
        np.testing.assert_allclose(found.var, expected, rtol=0.02)
        assert result.predict(3.0, model=model).mean == pytest.approx(mean[1] * theta[1], rel=1e-3)
    with pytest.raises(ValueError, match=r"observable is 'drgu'.*Did you mean 'drug'"):
        result.predict(t, observable="drgu")


def test_a_prediction_at_a_turning_point_has_the_spread_of_its_curvature():
    def model(p):
        return InitialValueProblem(lambda t, y: [y[1], -(p[0] ** 2) * y[0]], 0.0, 2.0, np.eye(2)[0])

    t = np.array([0.5, 1, 1.5, 2])
    result = fit(model, [1.1], Observations(t, np.cos(t), 0.02, [0], name="x"))
    draws = result.sample(0, 20_000)["theta[0]"]
    expected = np.sqrt(np.mean((np.cos(10 * np.pi * draws) - 1) ** 2))
    assert result.predict(10 * np.pi).std[0] == pytest.approx(expected, rel=0.1)
    assert result.predict(10 * np.pi, observable="x").std == pytest.approx(expected, rel=0.1)
    with pytest.warns(CalibrationWarning, match="far from linear"):
        result.predict(np.linspace(300, 303, 4))


@pytest.mark.filterwarnings("ignore:.*far from linear")
def test_the_parameters_of_a_fit_can_be_propagated_through_its_model():
    result = censored_fit(True)[0]
    found = propagate(bolus, result.parameters, rtol=1e-6)
    np.testing.assert_allclose(found(5.0).std, result.predict(5.0).std, rtol=0.02)


def test_draws_keep_to_the_scale_and_the_bounds():
    data = Observations([1.0, 2.0, 3.0], [2.9, 2.4, 2.3], 0.3, level)
    theta0 = {
        "ke": Parameter(0.1, log=True),
        "volume": Parameter(25.0, (20, 33)),
        "sigma": Parameter(2.0, fixed=True),
    }
    result = fit(bolus, theta0, data)
    found = result.sample(0, (50, 100))
    assert found["ke"].shape == (50, 100) and (found["sigma"] == 2).all()
    assert found["ke"].min() > 0 and 20 < found["volume"].min() < found["volume"].max() < 33
    free = fit(bolus, theta0 | {"volume": 25.0}, data)
    logs, expected = np.log(free.sample(1, 5000)["ke"]), np.log(free.estimates["ke"])
    assert logs.mean() == pytest.approx(expected, abs=0.03)
    assert logs.std() == pytest.approx(free.std["ke"] / free.estimates["ke"], rel=0.03)
    assert result.aic == pytest.approx(4 - 2 * result.log_likelihood)
    pytest.importorskip("pandas")
    frame = result.to_frame()
    assert frame["estimate"].to_dict() == result.estimates and frame.loc["sigma", "note"] == "fixed"


def test_the_optima_of_several_starts_are_listed_once_each():
    def model(p):
        return bolus({"ke": p["a"] ** 2})

    data = Observations([1.0, 4.0], 100 * np.exp([-0.25, -1]), 1.0)
    with pytest.warns(FitWarning, match="different optima"):
        result = fit(model, {"a": Parameter(0.3, (-1, 1))}, data, starts=6, rng=0)
    optima = pickle.loads(pickle.dumps(result.optima))
    assert sorted(each.estimates["a"] for each in optima) == pytest.approx([-0.5, 0.5], abs=1e-3)
    assert sum(each.starts for each in optima) == 6 and optima[0].estimates == result.estimates
    assert optima[1].log_likelihood == pytest.approx(result.log_likelihood, abs=0.01)
