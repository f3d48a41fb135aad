"""The forms that data may take, the refusals, and the costs."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
from matplotlib import pyplot
from probnum import diffeq, linops
from scipy.sparse.linalg import LinearOperator

from probnum_expint import SemilinearField, SolverError, operators, plotting, probsolve_ivp
from probnum_expint._methods.filters.split.transition import BlockEffect
from probnum_expint.inference import Observations, condition, log_likelihood
from tests.support.problems.small import MATRICES, field, solve, start
from tests.support.problems.standard import variable_diffusion

T, NOISE = np.array([0.9, 0.2, 1.3]), np.array([0.02, 0.05])
VALUES = np.array([[0.1, 0.4], [0.5, np.nan], [-0.1, 0.2]])
ROWS = np.eye(3)[[2, 0]]
each_calibration = pytest.mark.parametrize("calibration", ["local", "global"])


@pytest.fixture(scope="module", params=["local", "global"])
def solution(request):
    return solve(MATRICES["dense"], calibration=request.param)


FORMS = {
    "lists": (T.tolist(), VALUES.tolist(), NOISE.tolist(), (-1, 0)),
    "None for missing": (T, [[0.1, 0.4], [0.5, None], [-0.1, 0.2]], NOISE, [2, 0]),
    "masked": (T, np.ma.fix_invalid(VALUES, fill_value=7), NOISE, [2, 0]),
    "noise per value": (T, VALUES, NOISE + 0 * VALUES, [2, 0]),
    "mask": (T, VALUES[:, ::-1], NOISE[::-1], [True, False, True]),
    "dense": (T, VALUES, NOISE, ROWS),
    "sparse": (T, VALUES, NOISE, scipy.sparse.lil_matrix(ROWS)),
    "operator": (T, VALUES, NOISE, LinearOperator((2, 3), lambda y: ROWS @ y)),
    "probnum's operator": (T, VALUES, NOISE, linops.Matrix(ROWS)),
    "all": (T, np.column_stack([VALUES[:, 1], np.nan * T, VALUES[:, 0]]), [0.05, 1, 0.02]),
    "pandas": (
        pd.Index(T),
        pd.DataFrame(VALUES, T, ["u", "v"]).convert_dtypes(),
        pd.Series({"v": 0.05, "u": 0.02}),
        pd.Series([2, 0]),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(solution, form):
    wanted = log_likelihood(solution, Observations(T, VALUES, NOISE, [2, 0]))
    found = log_likelihood(solution, Observations(*FORMS[form]))
    assert type(found) is float
    assert found == pytest.approx(wanted, rel=1e-9)


def test_one_value_has_the_density_of_its_marginal(solution):
    state = solution(0.7)
    wanted = scipy.stats.norm.logpdf(0.3, state.mean[1], np.hypot(state.std[1], 0.01))
    for arguments in [(0.7, 0.3, 0.01, 1), ([0.7, 0.2], pd.Series([0.3, None]), [0.01, 0], [1])]:
        assert log_likelihood(solution, Observations(*arguments)) == pytest.approx(wanted)


def test_data_at_the_start_and_no_data_change_nothing(solution):
    first = Observations(0.0, start(3) + 0.1, 0.1)
    assert log_likelihood(solution, first) == pytest.approx(
        3 * scipy.stats.norm.logpdf(0.1, 0, 0.1)
    )
    missing = Observations(T, np.nan * T, 0.1, 0)
    assert log_likelihood(solution, missing) == 0
    for data in (first, missing):
        np.testing.assert_allclose(condition(solution, data)(T).mean, solution(T).mean, atol=1e-12)
        np.testing.assert_allclose(condition(solution, data)(T).std, solution(T).std, rtol=1e-6)


def test_nearly_exact_data_pin_the_posterior(solution):
    value = solution(0.7).mean + solution(0.7).std
    state = condition(solution, Observations(0.7, value, 1e-12))(0.7)
    np.testing.assert_allclose(state.mean, value, atol=1e-9)
    assert state.std.max() < 1e-6 * solution(0.7).std.max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T, VALUES.T, 0.1, [2, 0]), r"values has shape \(2, 3\).*\(3, 2\)"),
        ((T, VALUES, 0.1, [2]), r"values has shape.*\(3, 1\)"),
        ((T, VALUES, 0.1), "values has 2 columns, but the solution has 3.*observed"),
        ((T, VALUES, 0.1, np.eye(2)), "observed has 2 columns"),
        ((T, VALUES, 0.1, [0, 3]), "index 3.*from 0 to 2"),
        ((T, VALUES, 0.1, [0.5, 0.5]), "indices of components"),
        ((T, VALUES, 0.1, np.nan * ROWS), "observed contains NaN"),
        ((T, VALUES, [0.1] * 3, ROWS), "noise_std has shape"),
        ((T, VALUES, 0.0, ROWS), "noise_std must be positive"),
        ((T, VALUES, [0.1, -1], ROWS), "noise_std must be positive"),
        ((T, VALUES, np.nan, ROWS), "noise_std must be positive"),
        ((T, np.inf + VALUES, 0.1, ROWS), "values contains infinity"),
        ((T, 1j * VALUES, 0.1, ROWS), "complex, but the solution is real"),
        ((T + 0.1, VALUES, 0.1, ROWS), "data's t.*1.4"),
        ((T - 0.3, VALUES, 0.1, ROWS), "data's t"),
        ((np.nan * T, VALUES, 0.1, ROWS), "t "),
        (([], [], 0.1), "values is empty"),
    ],
)
def test_refusals(solution, arguments, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(solution, Observations(*arguments))


def test_other_objects_are_refused(solution):
    data = Observations(T, VALUES, NOISE, ROWS)
    with pytest.raises(TypeError, match="Pass Observations"):
        condition(solution, VALUES)
    theirs = diffeq.probsolve_ivp(lambda t, y: -y, 0, 2, start(3))
    with pytest.raises(TypeError, match='method="expint"'):
        log_likelihood(theirs, data)
    with pytest.raises(ValueError, match="dense_output=True"):
        log_likelihood(solve(MATRICES["dense"], dense_output=False), data)
    with pytest.raises(TypeError, match=r"^t "):
        Observations(pd.date_range("2026-01-01", periods=3), VALUES, NOISE)


def test_saved_times_are_enough_for_measured_error_bars():
    options = dict(calibration="global", dense_output=False)
    data, L = Observations(T, VALUES, NOISE, ROWS), MATRICES["dense"]
    wanted = log_likelihood(solve(L, **options), data)
    assert log_likelihood(solve(L, save_at=T, **options), data) == pytest.approx(wanted)
    with pytest.raises(ValueError, match="save_at"):
        log_likelihood(solve(L, save_at=T[1:], **options), data)


@each_calibration
def test_a_partial_solution_explains_the_data_before_the_failure(calibration):
    with pytest.raises(SolverError) as failure:
        probsolve_ivp(
            lambda t, y: y**2, 0, 2, 1.0, None, "expint", rtol=1e-4, calibration=calibration
        )
    partial = failure.value.partial_solution
    assert 0 < log_likelihood(partial, Observations([0.2, 0.5], [1.25, 2.0], 0.1)) < 2.77
    with pytest.raises(ValueError, match="data's t"):
        log_likelihood(partial, Observations(1.5, 1.0, 0.1))


def test_a_conditioned_solution_is_plotted_copied_and_stored(solution):
    data = Observations(T, VALUES, NOISE, ROWS)
    posterior = condition(solution, data)
    ax = plotting.plot_solution(posterior, samples=2, rng=0)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), posterior.states.mean[:, 0])
    plotting.plot_spacetime(posterior, np.linspace(0, 1.3, 9))
    pyplot.close("all")
    for other in (copy.deepcopy(posterior), pickle.loads(pickle.dumps(posterior))):
        np.testing.assert_array_equal(other[-1].mean, posterior(1.3).mean)
    assert posterior([]).mean.shape == (0, 3)
    assert posterior(0.4).sample(np.random.default_rng(0), 5).shape == (5, 3)
    assert (posterior(T).std <= solution(T).std).all()


def large_solution(kind, calibration):
    options = dict(atol=1e-3, rtol=1e-3, calibration=calibration)
    if kind == "matrix-free":
        return variable_diffusion(60).solve(1e-3, calibration=calibration)
    f = SemilinearField(operators.laplacian((60, 60), 0.1, "neumann"), lambda t, y: y * (1 - y))
    return probsolve_ivp(f, 0, 1, np.linspace(0.1, 0.9, 3600), method="expint", **options)


@each_calibration
@pytest.mark.parametrize("kind", ["grid", "matrix-free"])
def test_no_square_matrix_is_formed(kind, calibration):
    solution, sensors = large_solution(kind, calibration), [5, 1830]
    times = solution.locations[-1] * np.array([0.31, 0.6, 1.0])
    data = Observations(times, solution(times).mean[:, sensors], 1e-5, sensors)
    tracemalloc.start()
    value, mean = log_likelihood(solution, data), condition(solution, data)(times[1]).mean
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3600**2 / 3
    assert 0 < value < 6 * scipy.stats.norm.logpdf(0, 0, 1e-5)
    np.testing.assert_allclose(mean, solution(times[1]).mean, atol=1e-9)


@each_calibration
def test_a_whole_field_at_many_times(calibration):
    solution, times = large_solution("grid", calibration), np.linspace(0.1, 1, 20)
    noise = np.random.default_rng(0).normal(size=(20, 3600))
    found = log_likelihood(solution, Observations(times, solution(times).mean + noise, 1.0))
    assert found == pytest.approx(scipy.stats.norm.logpdf(noise).sum(), abs=1)


def test_too_many_scattered_values_under_the_local_posterior_are_refused(monkeypatch):
    solution = large_solution("grid", "local")
    monkeypatch.delattr(BlockEffect, "backwards")  # before any work
    with pytest.raises(ValueError, match='calibration="global"'):
        log_likelihood(
            solution, Observations(np.linspace(0, 1, 3000), np.ones((3000, 2)), 1, [0, 9])
        )


@each_calibration
def test_memory_is_linear_in_the_times(calibration):
    f = field(MATRICES["dense"])
    solution = probsolve_ivp(f, 0, 1, start(3), method="expint", calibration=calibration)
    peaks = []
    for count in (150, 600):
        data = Observations(np.linspace(0, 1, count), np.ones((count, 2)), 1.0, ROWS)
        tracemalloc.start()
        log_likelihood(solution, data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 6 * peaks[0]
