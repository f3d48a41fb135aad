"""Several starts, and what a result offers."""

import pickle
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from matplotlib import pyplot
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import SemilinearField, SolverError, plotting
from probnum_expint.inference import FitWarning, Observations, Parameter, fit
from tests.support.problems.fitting import absorption, concentration, exact_concentration

T, NOISE = np.linspace(0.25, 4, 16), np.random.default_rng(2).normal(size=16)
LINE = Observations(T, 1 + 0.5 * T + 0.2 * NOISE, "sigma")
DESIGN = np.vander(T, 2)
COEFFICIENTS, (SQUARES,) = np.linalg.lstsq(DESIGN, LINE.values[:, 0], rcond=None)[:2]
COVARIANCE = SQUARES / 14 * np.linalg.inv(DESIGN.T @ DESIGN)


def line(p):
    return InitialValueProblem(lambda t, y: p["slope"] + 0 * y, 0, 4, np.array([p["start"]]))


def semilinear_line(p):
    field = SemilinearField(0.0, lambda t, y: p["slope"] + 0 * y)
    return InitialValueProblem(field, 0, 4, np.array([p["start"]]))


@pytest.fixture(scope="module", params=[line, semilinear_line])
def result(request):
    model = request.param
    return fit(lambda p: model(p), dict(slope=0.0, start=0.0, sigma=1.0), LINE)


def test_errors_bands_and_profiles_are_those_of_linear_regression(result):
    np.testing.assert_allclose(result.parameters.mean[:2], COEFFICIENTS, rtol=1e-4)
    np.testing.assert_allclose(result.parameters.cov[:2, :2], COVARIANCE, rtol=2e-3)
    times = np.array([3.0, 0.0, 6.0, 3.0])  # also beyond tmax
    rows, found = np.vander(times, 2), result.predict(times)
    np.testing.assert_allclose(found.mean[:, 0], rows @ COEFFICIENTS, rtol=1e-4)
    np.testing.assert_allclose(found.var[:, 0], (rows @ COVARIANCE * rows).sum(axis=1), rtol=5e-3)
    np.testing.assert_allclose(found.cov[:, 0], found.var)
    draws = result.predict(6.0).sample(np.random.default_rng(0), 2000)
    assert draws.std() == pytest.approx(found.std[2, 0], rel=0.06)

    profile = result.profile("slope", 0.9)
    wanted = stats.t.interval(0.9, 14, COEFFICIENTS[0], COVARIANCE[0, 0] ** 0.5)
    np.testing.assert_allclose(profile.interval, wanted, atol=0.01 * result.std["slope"])
    assert profile.log_likelihood.max() == pytest.approx(result.log_likelihood, abs=1e-3)


def test_a_result_prints_and_pickles_with_its_lambdas(result):
    header, slope, _, _, _, summary, message = str(result).splitlines()
    assert header.split() == ["parameter", "estimate", "std.", "error"]
    assert float(slope.split()[1]) == pytest.approx(COEFFICIENTS[0], rel=1e-3)
    assert f"{result.log_likelihood:.3f}" in summary and message == result.message
    stored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert str(stored) == str(result)
    np.testing.assert_allclose(stored.predict(T).std, result.predict(T).std)


def test_a_result_pickles_even_if_its_model_does_not(result, monkeypatch):
    lock = threading.Lock()
    locked = fit(lambda p: lock and line(p), result.estimates, LINE)
    opened = [pickle.loads(pickle.dumps(locked))]
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    for stored in [*opened, pickle.loads(pickle.dumps(result))]:
        assert stored.estimates == pytest.approx(result.estimates, rel=1e-3)
        with pytest.raises(ValueError, match="stored without its model"):
            stored.predict(1.0)


def test_refusals_of_a_result(result):
    with pytest.raises(ValueError, match="mean 'slope'"):
        result.profile("slop")
    with pytest.raises(ValueError, match="level"):
        result.profile("slope", 95)
    with pytest.raises(ValueError, match="before t0"):
        result.predict(-1.0)
    with pytest.raises(ValueError, match="just one"):
        result.predict(1.0, "a")


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_a_profile_shows_a_side_that_the_data_leave_open():
    t = np.linspace(1.5, 24, 16)
    values = exact_concentration(t, 2.5, 0.15, 0.5) + 0.2 * NOISE
    theta0 = dict(ka=Parameter(1.0, log=True), ke=0.1, volume=1.0)
    result = fit(absorption, theta0, Observations(t, values, 0.2, concentration))
    low, high = result.profile("ka").interval

    def squares(ka):
        def residuals(x):
            return (exact_concentration(t, ka, *x) - values) / 0.2

        return 2 * scipy.optimize.least_squares(residuals, [0.15, 0.5]).cost

    least = squares(result.estimates["ka"])
    assert squares(low) - least == pytest.approx(3.84, abs=0.05)
    assert squares(1e4) - least < 3.84 and high == np.inf


def test_the_picture_of_a_fit(result):
    (upper,), (lower,) = plotting.plot_fit(result)
    fitted, data = upper.lines
    np.testing.assert_allclose(
        fitted.get_ydata(), np.polyval(COEFFICIENTS, fitted.get_xdata()), 1e-4
    )
    np.testing.assert_array_equal(data.get_ydata(), LINE.values[:, 0])
    t, edge = upper.collections[0].get_paths()[0].vertices.T
    assert np.ptp(edge[t == 0]) == pytest.approx(2 * 1.96 * COVARIANCE[1, 1] ** 0.5, rel=1e-2)
    assert np.mean(lower.lines[0].get_ydata() ** 2) == pytest.approx(1, rel=1e-3)
    pyplot.close("all")


def test_the_picture_of_several_experiments():
    weights, theta0 = np.linspace(1, 2, 16), dict(slope=1.0, start=1.0, sigma=1.0)
    logs = Observations(T, LINE.values, 0.2, log=True, name="level")
    scaled = Observations(T, weights * LINE.values[:, 0], 0.3, lambda t, y, p: weights * y[:, 0])
    result = fit(dict(a=line, b=line), theta0, dict(a=[logs, LINE], b=scaled))
    upper = plotting.plot_fit(result)[0]
    assert [ax.get_title() for ax in upper] == ["a: level", "a: observations 1", "b"]
    assert upper[0].get_yscale() == "log"
    np.testing.assert_array_equal(upper[2].lines[0].get_xdata(), T)
    assert plotting.plot_fit(result, "b").shape == (2, 1)
    pyplot.close("all")


def wave(p):
    if p["w"] > 4.5:
        raise ValueError("too fast")
    return InitialValueProblem(lambda t, y: p["w"] * np.array([y[1], -y[0]]), 0, 4, np.eye(2)[0])


WAVE = Observations(T, np.cos(3 * T) + 0.05 * NOISE, 0.05, 0)
STARTS = dict(theta0=dict(w=Parameter(5.0, (0.5, 6))), data=WAVE, starts=6, rng=0)


@pytest.fixture(scope="module")
def best():
    return fit(wave, **STARTS)


def test_starts_that_fail_or_end_elsewhere_do_not_matter(best):
    assert best.estimates["w"] == pytest.approx(3, abs=0.03)
    assert best.failed_starts >= 1 and 1 <= best.starts_at_best < 6 - best.failed_starts
    assert f"{best.starts_at_best} of 6 starts" in str(best)
    with pytest.warns(FitWarning, match="local optimum"):
        fit(wave, dict(w=0.7), WAVE)


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_executors_give_the_same(best, kind, capsys):
    if kind == "dask":
        executor = pytest.importorskip("distributed").Client(
            processes=False, dashboard_address=None
        )
    elif kind == "threads":
        executor = ThreadPoolExecutor(2)
    else:
        executor = ProcessPoolExecutor(1)
    with executor:
        found = fit(lambda p, model=wave: model(p), **STARTS, executor=executor, progress=True)
    assert str(found) == str(best)
    assert "6 of 6 starts" in capsys.readouterr().err


def test_if_all_starts_fail_the_first_tells_why():
    def model(p):
        return InitialValueProblem(lambda t, y: y * (np.nan if t > 0.01 else 1), 0, 4, np.ones(1))

    with pytest.raises(SolverError, match=r"theta0=\{'w': 5\.0\}"):
        fit(model, **STARTS | dict(starts=2))
