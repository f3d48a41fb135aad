"""A finished solution ignores or notices the user's later changes, and threads may share it."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import probnum_expint as expint
from probnum_expint._linalg.factorization import Factors
from probnum_expint._solution import storage
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.standard import stencil
from tests.support.stored_examples import SOLUTIONS, TIMES

SIZE = 510
CHANGED = "has changed since the solve.*functools.partial"
each_form = pytest.mark.parametrize("form", ["f", "df", "L"])
PARAMETERS = {}  # pickles refer to it, as they do to the globals of a script


@pytest.fixture(autouse=True)
def parameters():
    PARAMETERS.update(k=1.0, noise=0.0, calls=0, buffer=np.empty(SIZE))


def product(y):
    PARAMETERS["calls"] += 1
    out = np.multiply(y, -np.linspace(1, 2, SIZE), out=PARAMETERS["buffer"])
    out -= PARAMETERS["k"] * y.mean()
    if PARAMETERS["noise"]:
        out *= 1 + PARAMETERS["noise"] * np.random.default_rng(PARAMETERS["calls"]).random(SIZE)
    return out


def f(t, y):
    return product(y) + np.cos(t)


def operator(t=None, y=None):
    return LinearOperator((SIZE, SIZE), product, dtype=float)


def solve(form, **options):
    options |= {"f": {}, "df": dict(df=operator), "L": dict(linear_part=operator())}[form]
    y0 = np.linspace(0, 1, SIZE)
    return without_matrices(expint.probsolve_ivp, f, 0, 1, y0, method="expint", **options)


@each_form
@pytest.mark.parametrize("has_mass", [False, True])
@pytest.mark.parametrize("calibration", ["local", "global"])
def test_every_reading_notices_a_change(form, calibration, has_mass):
    mass = scipy.sparse.identity(SIZE) + stencil(SIZE) / 6 if has_mass else None
    solution = solve(form, calibration=calibration, mass_matrix=mass)
    before, stats = solution(0.4).mean, repr(solution.stats)
    later, transition = solution([0.2, 0.6]), solution.kalman_posterior.transition
    data = expint.inference.Observations([0.5], np.zeros((1, 1)), 0.1, np.eye(1, SIZE))
    PARAMETERS["k"] = 1.001
    for read in (
        lambda: solution(0.4).mean,
        lambda: later.std,
        lambda: solution.derivatives.mean,
        lambda: solution.sample(np.random.default_rng(0)),
        lambda: transition.rate @ np.ones(SIZE),
        lambda: expint.inference.log_likelihood(solution, data),
        lambda: pickle.dumps(solution),
    ):
        with pytest.raises(RuntimeError, match=CHANGED):
            read()
    PARAMETERS["k"] = 1.0
    np.testing.assert_array_equal(solution(0.4).mean, before)
    assert repr(solution.stats) == stats


def test_a_change_to_nan_is_noticed():
    solution = solve("f")
    PARAMETERS["k"] = np.nan
    with pytest.raises(RuntimeError, match=CHANGED):
        solution(0.4)


def test_an_exact_solution_needs_its_operator_only_for_the_prior(monkeypatch):
    monkeypatch.setattr("probnum_expint._problem.linear.part._LARGEST_TO_TABULATE", (0, 0))
    options = dict(method="expint", linear_part=operator(), adaptive=False, step=0.5)
    solution = expint.probsolve_ivp(f, 0, 1, np.ones(SIZE), **options)
    before = solution(0.4).mean
    PARAMETERS["k"] = 2.0
    np.testing.assert_array_equal(solution(0.4).mean, before)
    with pytest.raises(RuntimeError, match=CHANGED):
        solution.kalman_posterior.transition.rate @ np.ones(SIZE)


@each_form
def test_what_was_stored_as_matrices_is_independent(form):
    solution = solve(form, calibration="local")
    before, data = solution(0.4).mean, pickle.dumps(solution)
    PARAMETERS["k"] = 2.0
    np.testing.assert_allclose(pickle.loads(data)(0.4).mean, before, atol=1e-4)


@each_form
def test_what_was_stored_as_functions_notices_a_change(form, monkeypatch):
    monkeypatch.setattr(storage, "_LARGEST_STORED_JACOBIAN", 0)
    solution = solve(form)
    data = pickle.dumps(solution)
    opened = pickle.loads(data)
    np.testing.assert_array_equal(opened(0.4).mean, solution(0.4).mean)
    PARAMETERS["k"] = 2.0
    for read in (lambda: opened(0.4), lambda: pickle.loads(data)):
        with pytest.raises(RuntimeError, match=CHANGED):
            read()


@each_form
@pytest.mark.parametrize("noise", [1e-15, 1e-11])
def test_a_function_need_not_be_reproducible(form, noise):
    expected = solve(form)(0.4).mean
    PARAMETERS["noise"] = noise
    solution = solve(form)
    np.testing.assert_allclose(solution(0.4).mean, expected, atol=1e-3)
    PARAMETERS["k"] = 2.0
    with pytest.raises(RuntimeError, match=CHANGED):
        solution(0.4)


def test_the_stats_count_every_call_of_the_solve():
    assert solve("f").stats.f_evaluations == PARAMETERS["calls"]


@pytest.mark.parametrize("is_matrix_free", [False, True])
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("keyword", ["linear_part", "df"])
def test_arrays_are_copied(keyword, is_sparse, is_matrix_free):
    form = scipy.sparse.csr_array if is_sparse else lambda matrix: matrix.toarray()
    L = form(scipy.sparse.diags(np.linspace(1, 2, 12)) @ stencil(12))
    mass, y0 = form(scipy.sparse.identity(12) + stencil(12) / 6), np.linspace(0, 1, 12)
    times, atol = np.array([0.3, 0.7]), np.full(12, 1e-2)
    options = dict(method="expint", mass_matrix=mass, save_at=times, atol=atol)
    options[keyword] = L if keyword == "linear_part" else lambda t, y: L
    arguments = expint.probsolve_ivp, lambda t, y: L @ y + np.cos(t), 0, 1, y0
    run = without_matrices if is_matrix_free else lambda solve, *a, **k: solve(*a, **k)
    expected, solution = read(run(*arguments, **options), 0.4), run(*arguments, **options)
    for array in (L, mass, y0, times, atol):
        (array.data if scipy.sparse.issparse(array) else array)[...] = np.nan
    np.testing.assert_array_equal(read(solution, 0.4), expected)
    np.testing.assert_array_equal(solution(0.0).mean, np.linspace(0, 1, 12))
    np.testing.assert_array_equal(solution.locations, [0.3, 0.7])


def read(solution, t):
    return np.array([solution(t).mean, solution([t]).std[0], solution.derivatives.mean[-1]])


def in_threads(function, arguments):
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(function, arguments))
    finally:
        sys.setswitchinterval(interval)


def assert_threads_agree(build, times):
    serial, shared = build(), build()
    expected = [read(serial, t) for t in times]
    np.testing.assert_array_equal(in_threads(lambda t: read(shared, t), times), expected)


@pytest.mark.parametrize("name", SOLUTIONS)
def test_threads_read_every_structure(name):
    assert_threads_agree(SOLUTIONS[name], 2 * TIMES)


@each_form
def test_threads_read_a_solution_that_calls_functions(form):
    assert_threads_agree(lambda: solve(form), np.linspace(0.1, 1.1, 8))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_threads_share_a_factorization(form):
    rng = np.random.default_rng(0)
    factors, sides = Factors(form(rng.normal(size=(200, 200)))), rng.normal(size=(100, 200, 8))
    expected = [factors.solve(side) for side in sides]
    np.testing.assert_array_equal(in_threads(factors.solve, sides), expected)
