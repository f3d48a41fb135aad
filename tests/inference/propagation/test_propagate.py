"""Uncertain parameters, against closed forms."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from probnum import randvars
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import CalibrationWarning, SolverError
from probnum_expint.inference import propagate
from tests.support.problems.uncertain import MODELS

TIMES = np.array([0.5, 1.0, 2.0])


def decay(p):
    return InitialValueProblem(lambda t, y: -p["rate"] * y, 0.0, 2.0, np.array([p["start"]]))


def moments_of_decay(rate):
    def moment(t):
        return rate.expect(lambda k: np.exp(-k * t), lb=0)

    first, second = [*map(moment, TIMES)], [*map(moment, 2 * TIMES)]
    return np.array(first), np.sqrt(np.array(second) - np.square(first))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.02, 0.25])
@pytest.mark.parametrize("name", MODELS)
def test_the_deviation_is_that_of_monte_carlo_unless_it_warns(name, share):
    model, calls = MODELS[name], []
    times = np.linspace(0, model.tmax, 21)[1:]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CalibrationWarning)
        found = propagate(
            lambda p: calls.append(p) or model.model(p), model.parameters(share), rtol=1e-5
        )
    assert len(calls) == 2 * len(model.means) + 2
    if caught:
        assert share > 0.02 or name in ("Lotka-Volterra", "Van der Pol")
        return
    expected = model.monte_carlo(share, times, 512)
    ratios = (found(times).std / expected)[expected > 0.05 * expected.max(axis=0)]
    assert 0.8 < ratios.min() <= ratios.max() < 1.25


@pytest.mark.filterwarnings("ignore:.*far from linear")
@pytest.mark.parametrize(
    "rate",
    [stats.norm(1, 0.1), stats.lognorm(0.25), stats.uniform(0.7, 0.6), stats.gamma(16, scale=0.06)],
)
def test_the_moments_are_those_of_the_distribution(rate):
    found = propagate(decay, {"rate": rate, "start": 1.0}, rtol=1e-6)(TIMES)
    mean, std = moments_of_decay(rate)
    np.testing.assert_allclose(found.std[:, 0], std, rtol=0.06)
    assert (np.abs(found.mean[:, 0] - mean) < 0.03 * std).all()


@pytest.mark.parametrize(
    "start", [stats.expon(), stats.t(3), stats.poisson(2), stats.bernoulli(0.1)]
)
def test_a_linear_effect_is_exact_for_any_distribution(start):
    found = propagate(decay, {"rate": 1.0, "start": start}, rtol=1e-8, atol=1e-10)(1.0)
    assert (*found.mean, *found.std) == pytest.approx(
        (start.mean() / np.e, start.std() / np.e), rel=1e-5, abs=1e-8
    )


def test_a_normal_keeps_its_correlation_and_y0_may_be_uncertain_too():
    def model(p):
        y0 = randvars.Normal(np.zeros(1), np.array([[0.09]]))
        return InitialValueProblem(lambda t, y: 0 * y + p[0] - p[1], 0.0, 1.0, y0)

    given = randvars.Normal(np.ones(2), np.array([[1.0, 0.92], [0.92, 1.0]]))
    assert propagate(model, given)[-1].std == pytest.approx(0.5, rel=1e-4)
    assert propagate(model, given, samples=100, rng=0)[-1].std == pytest.approx(0.5, rel=0.12)


@pytest.mark.parametrize("signs", [(1, 0), (1, -1), (1, 1)])
def test_products_of_inputs_without_a_slope_are_not_missed(signs):
    def model(p):
        return InitialValueProblem(
            lambda t, y: 0 * y + p["a"] * np.dot(signs, [p["b"], p["c"]]), 0.0, 1.0, np.zeros(1)
        )

    with pytest.warns(CalibrationWarning, match="far from linear"):
        found = propagate(model, dict.fromkeys("abc", stats.norm()))
    assert found[-1].std == pytest.approx(np.hypot(*signs), rel=0.9)


def test_monte_carlo_is_the_remedy_where_a_gaussian_misleads():
    def model(p):
        return InitialValueProblem(lambda t, y: y - y**3, 0.0, 9.0, np.array([p["y0"]]))

    parameters = {"y0": stats.norm(0.02, 0.1)}
    with pytest.warns(CalibrationWarning, match="samples="):
        propagate(model, parameters)
    solution = pickle.loads(pickle.dumps(propagate(model, parameters, samples=60, rng=0)))
    mean = 2 * stats.norm.cdf(0.2) - 1
    assert (*solution[-1].mean, *solution[-1].var) == pytest.approx((mean, 1 - mean**2), abs=0.05)
    assert np.median(np.abs(solution.sample(0, [9.0], 99))) == pytest.approx(1, abs=0.01)
    assert solution.observe(lambda t, y: y[0] > 0, 9.0).mean == pytest.approx(0.58, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*far from linear")
def test_the_time_of_a_dose_may_be_uncertain():
    def model(p):
        return decay({"rate": 1.0, "start": 0.0}), {"jumps": [(p["time"], lambda t, y: y + 1)]}

    options = dict(save_at=[2.0], dense_output=False)
    found = propagate(model, {"time": stats.norm(1, 0.05)}, **options)
    assert found[-1].std == pytest.approx(0.05 / np.e, rel=0.01)


STATE = {}


def keeping_state(p):
    STATE.update(p)
    return decay(STATE)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same(kind, capsys):
    parameters, options = {"rate": stats.lognorm(0.3), "start": 1.0}, dict(samples=24, rng=1)
    with kind(2) as pool:
        found = propagate(keeping_state, parameters, executor=pool, progress=True, **options)
    np.testing.assert_allclose(found(TIMES).std, propagate(decay, parameters, **options)(TIMES).std)
    assert "25 of 25 solves" in capsys.readouterr().err


def test_a_failed_solve_names_its_parameters_and_keeps_the_rest():
    def model(p):
        return InitialValueProblem(lambda t, y: p["a"] * y**2, 0.0, 1.0, np.ones(1))

    with pytest.raises(SolverError, match=r"1 of 4 solves failed.*'a': 1.1") as caught:
        propagate(model, {"a": stats.norm(0.6, 0.3)})
    assert caught.value.partial_solution(0.1).std == pytest.approx(0.03 / 0.94**2, rel=0.02)


@pytest.mark.parametrize(
    ("parameters", "options", "kind", "message"),
    [
        (
            {"rate": stats.cauchy(), "start": 1},
            {},
            ValueError,
            r"\['rate'\] has no finite.*variance",
        ),
        ({"rate": stats.t(2), "start": 1}, dict(samples=9), ValueError, "no finite.*variance"),
        ({"rate": stats.norm, "start": 1}, {}, TypeError, r"\['rate'\].*frozen"),
        ({"rate": np.nan, "start": 1}, {}, ValueError, r"\['rate'\] is nan"),
        ({"rate": stats.norm([1, 2]), "start": 1}, {}, ValueError, "several numbers"),
        ({"rate": 1.0, "stat": 1.0}, {}, KeyError, "parameters has no parameter 'start'"),
        ([1.0, 2.0], {}, TypeError, "parameters is a list"),
        (randvars.Normal(np.ones(2), -np.eye(2)), {}, ValueError, "covariance of parameters"),
        ({"rate": 1, "start": 1}, dict(samples=1), ValueError, "samples must be"),
        ({"rate": 1, "start": 1}, dict(rtoll=1), TypeError, "'rtoll'"),
        ({"rate": 1, "start": 1}, dict(executor=4), TypeError, "executor is a int"),
    ],
)
def test_bad_arguments_are_named(parameters, options, kind, message):
    with pytest.raises(kind, match=message):
        propagate(decay, parameters, **options)
