"""DAEs of index 1 against references without constraints."""

import pickle
import tracemalloc
from functools import cache, partial

import numpy as np
import pytest
from probnum.problems import InitialValueProblem
from scipy import linalg, sparse

from probnum_expint import InconsistentInitialValueWarning, probsolve_ivp, solve_ivp
from probnum_expint.inference import Observations, fit
from tests.support.problems.daes import (
    OTHERS,
    STANDARD,
    amplifier,
    differences,
    electrolyte,
    error_over_deviation,
    fisher,
    pendulum,
    rectifier,
)

pytestmark = [
    pytest.mark.filterwarnings("error::probnum_expint.InconsistentInitialValueWarning"),
    pytest.mark.filterwarnings("error::probnum_expint.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:dae_problems"),
]
SMALLER = {
    "amplifier": partial(amplifier, 0.015),
    "Fisher, 2-D": partial(fisher, 17),
    "electrolyte": partial(electrolyte, n=30),
    "switched electrolyte": partial(electrolyte, 2.1, 30),
}
PROBLEMS = STANDARD | OTHERS | SMALLER
SECOND_IS_ALGEBRAIC = np.diag([1.0, 0])


@cache
def problem(name):
    dae = PROBLEMS[name]()
    return dae, dae.reference(dae.times)


def solve(f, y0, tmax=1, mass_matrix=SECOND_IS_ALGEBRAIC, **options):
    usual = dict(method="expint", algo_order="auto", atol=1e-6, rtol=1e-6, mass_matrix=mass_matrix)
    return probsolve_ivp(f, 0, tmax, y0, **usual | options)


def assert_covered(states, truth, largest=1e-5):
    errors = np.abs(states.mean - truth)
    assert errors.max() < largest
    assert errors.max() < 3 * states.std.max() + 1e-12


@pytest.mark.parametrize("options", [{}, dict(algo_order=2, df=None)], ids=["auto", "plain"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_errors_and_their_bars(name, options):
    dae, truth = problem(name)
    states = dae.solve(**options)(dae.times)
    assert dae.error(states.mean, truth) < 2e-5
    is_resolved = np.array([dae.error(*pair) > 1e-10 for pair in zip(states.mean, truth)])
    ratios = error_over_deviation(states, truth)[is_resolved]
    assert 0.3 < np.median(ratios) < 1.5
    assert ratios.max() < 3


@pytest.mark.parametrize("name", ["pendulum", "switched electrolyte", "rectifier", "adsorption"])
def test_algebraic_components_have_true_bars_between_the_steps(name):
    dae = problem(name)[0]
    solution, is_algebraic = dae.solve(1e-4), dae.mass.diagonal() == 0
    times = solution.locations[:-1] + 0.37 * np.diff(solution.locations)
    states, truth = solution(times), dae.reference(times)
    errors = np.linalg.norm((states.mean - truth)[:, is_algebraic], axis=1)
    ratios = (errors / np.linalg.norm(states.std[:, is_algebraic], axis=1))[errors > 1e-9]
    assert 0.5 < np.median(ratios) < 1.5
    assert np.mean(ratios < 3) > 0.95


@pytest.mark.parametrize("name", ["Robertson", "amplifier", "pendulum", "electrolyte"])
def test_the_constraints_hold_at_the_steps(name):
    dae = problem(name)[0]
    solution, left = dae.solve(), linalg.null_space(sparse.csr_array(dae.mass).toarray().T).T
    for t, y in zip(solution.locations, solution.states.mean):
        one_tolerance = np.abs(left) @ (abs(dae.df(t, y)) @ (1e-6 * (dae.scale + np.abs(y))))
        assert (np.abs(left @ dae.f(t, y)) < 0.2 * one_tolerance).all()


def test_the_amplifier_reaches_its_published_value():
    final = amplifier().solve(1e-5, save_at=[0.2], dense_output=False)[-1]
    assert_covered(final[[0, 7]], [-0.5562145012262709e-2, 1.236995868091548], 1e-4)


@pytest.mark.parametrize("order", range(1, 9))
def test_each_order(order):
    dae = pendulum()
    assert_covered(dae.solve(algo_order=order, tmax=2)[-1], dae.y0, 1e-4)


@pytest.mark.parametrize("has_df", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_mixed_equations_and_unknowns_in_any_units(seed, has_df):
    dae, rng = pendulum(), np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, 5)
    P, Q = (
        10 ** rng.uniform(-9, 9, (5, 1)) * rng.normal(size=(5, 5)),
        rng.normal(size=(5, 5)) / units,
    )
    final = dae.solve(
        f=lambda t, x: P @ dae.f(t, Q @ x),
        df=(lambda t, x: P @ dae.df(t, Q @ x) @ Q) if has_df else None,
        y0=np.linalg.solve(Q, dae.y0),
        mass_matrix=P @ dae.mass @ Q,
        atol=1e-6 * units,
        tmax=2,
    )[-1]
    errors = np.abs(final.mean - np.linalg.solve(Q, dae.y0)) / units
    assert errors.max() < min(1e-3, 3 * np.max(final.std / units))


@pytest.mark.parametrize("form", ["field", "field without dN", "linear_part"])
def test_a_linear_part(form):
    dae, truth = problem("Fisher, 2-D")
    field = dae.semilinear
    options = {
        "field": dict(f=field),
        "field without dN": dict(f=type(field)(field.L, field.N)),
        "linear_part": dict(linear_part=field.L),
    }
    assert_covered(dae.solve(df=None, **options[form])(dae.times), truth)


@pytest.mark.parametrize("block", ["pairs", "graph Laplacian"])
def test_nothing_dense_is_formed(block):
    """With ``M x = rate x`` and M times ones zero, y is ``x exp(-t) + sin(t)``."""
    size = 3000
    if block == "pairs":
        mass = sparse.kron(sparse.identity(size // 2), [[1, -1], [-1, 1]])
        x, rate = np.tile([1.0, -1], size // 2), 2
    else:
        mass, angle = differences(size).T @ differences(size), 100 * np.pi / size
        x, rate = np.cos(angle * (np.arange(size) + 0.5)), 2 - 2 * np.cos(angle)
    tracemalloc.start()
    final = solve(lambda t, y: rate * (np.sin(t) - y), x, mass_matrix=mass)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 4
    assert_covered(final, x / np.e + np.sin(1))


def test_short_steps_do_not_drown_a_weak_constraint():
    """A farad floats between two leaks of 1e9 ohms, while a pulse of a microsecond passes."""

    def f(t, y):
        return 1e-9 * (np.exp(-1e6 * t) * np.array([2, 0]) - y)

    times = np.linspace(0, 5e-6, 11)
    states = solve(f, [1, 1], 5e-6, np.array([[1.0, -1], [-1, 1]]))(times)
    assert_covered(states, np.exp(-1e6 * times)[:, None])


@pytest.mark.parametrize("mass", [SECOND_IS_ALGEBRAIC, np.array([[1, 1j], [2j, -2]])])
def test_complex_states(mass):
    def f(t, y):
        return 1j * mass @ y + np.array([0, 2 * y[1] - y[0] - np.conj(y[0]) * np.exp(2j * t)])

    final = solve(f, [1 + 0j, 1], 3, mass, atol=[1e-6, 1e-8])[-1]
    assert_covered(final, np.exp(3j))


def test_no_differential_equation_at_all():
    times = np.linspace(0, 3, 50)
    states = solve(lambda t, y: np.sinh(y) - t, [0.0], 3, [[0]])(times)
    assert_covered(states, np.arcsinh(times)[:, None])


@pytest.mark.parametrize("is_after", [lambda t: t > 1, lambda t: t >= 1])
def test_an_algebraic_component_jumps_at_a_stop(is_after):
    times = np.array([0.5, 1 - 1e-9, 1 + 1e-9, 2])
    solution = solve(lambda t, y: [y[1], 3 * is_after(t) - y[0] - y[1]], [0, 0], 2, time_stops=[1])
    rest = 3 * np.exp(1 - times)
    assert_covered(solution(times), np.column_stack([3 - rest, rest]) * (times > 1)[:, None])


def test_events_resets_and_jumps():
    """x' = -z with z^2 = x, so z falls by t / 2. Each change is to x alone."""

    def low(t, y):
        return y[1] - 1

    low.direction, low.reset = -1, lambda t, y: [4, y[1]]
    jumps = [(5, lambda t, y: [9, y[1]])]
    solution = solve(lambda t, y: [-y[1], y[1] ** 2 - y[0]], [4, 2], 6, events=low, jumps=jumps)
    np.testing.assert_allclose(solution.t_events[0], [2, 4], atol=1e-6)
    z = np.array([1.5, 1.9, 3, 2.5])
    assert_covered(solution(np.array([1, 4.2, 5, 6])), np.column_stack([z**2, z]))


def test_the_time_of_an_event_in_an_algebraic_component_has_a_true_bar():
    dae = pendulum()
    solution = dae.solve(1e-4, events=lambda t, y: y[4] - 20, tmax=2)
    exact = dae.solve(1e-11, events=lambda t, y: y[4] - 20, tmax=2).t_events[0]
    np.testing.assert_allclose(dae.reference(exact)[:, 4], 20, rtol=1e-9)
    ratios = np.abs(solution.t_events[0] - exact) / solution.t_events_std[0]
    assert len(ratios) == 4
    assert 0.3 < np.median(ratios) <= ratios.max() < 3


def test_through_solve_ivp_and_backwards():
    result = solve_ivp(
        lambda t, y: [y[1], y[1] - np.cos(t)], (0, -2), [0, 1], mass_matrix=SECOND_IS_ALGEBRAIC
    )
    np.testing.assert_allclose(result.y[:, -1], [np.sin(-2), np.cos(2)], atol=1e-4)


def test_saving_global_control_pickling_and_samples():
    dae, times = pendulum(), np.array([0.7, 2.0])
    whole, truth = dae.solve(1e-4, tmax=2), dae.reference(times)
    saved = dae.solve(1e-4, tmax=2, save_at=times, dense_output=False)
    restored = pickle.loads(pickle.dumps(whole))(times)
    for states in saved.states, restored:
        np.testing.assert_allclose(states.mean, whole(times).mean, atol=1e-12)
        np.testing.assert_allclose(states.std, whole(times).std, rtol=1e-4)
    samples = whole.sample(np.random.default_rng(0), times, 400)
    np.testing.assert_allclose(samples.std(axis=0), whole(times).std, rtol=0.2)
    controlled = dae.solve(1e-3, algo_order=2, tmax=2, error_control="global")
    assert controlled.stats.passes > 1
    assert dae.error(controlled(times).mean, truth) < 1e-3


@pytest.mark.parametrize(("order", "tolerance"), [(2, 3e-2), (2, 1e-2), (7, 1e-2)])
@pytest.mark.parametrize("parts", [(0.01, 1e-3, 1e4), (1e6, 1e-12, 1e11)])
def test_a_diode_closes_although_the_tolerance_is_wider_than_its_knee(parts, order, tolerance):
    dae = rectifier(*parts, tmax=0.03)
    states = dae.solve(tolerance, algo_order=order)(dae.times)
    assert dae.error(states.mean, dae.reference(dae.times)) < 4 * tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_a_titration_keeps_to_the_positive_root(tolerance):
    dae, truth = problem("titration")
    assert dae.error(dae.solve(tolerance, algo_order=2)(dae.times).mean, truth) < 3 * tolerance


def test_rounding_of_terms_that_cancel_does_not_stall_the_solve():
    dae, truth = problem("electrode")
    assert dae.error(dae.solve(1e-11)(dae.times).mean, truth) < 1e-10


def test_a_seed_that_grows_through_a_constraint():
    """An epidemic from 1e-12, whose force of infection is algebraic."""

    def f(t, y):
        return [-y[2] * y[0], y[2] * y[0] - y[1], y[2] - 3 * y[1]]

    final = solve(f, [1, 1e-12, 3e-12], 30, np.diag([1.0, 1, 0]), atol=1e-4, rtol=1e-4)[-1]
    assert 3 * (final.mean[0] - 1) == pytest.approx(np.log(final.mean[0]), abs=1e-2)
    assert final.mean[0] < 0.1


def test_a_fit_of_a_parameter_in_a_constraint():
    def model(p):
        return InitialValueProblem(lambda t, y: [-y[1], y[1] - p[0] * y[0]], 0, 2, np.eye(2)[0])

    times = np.linspace(0.2, 2, 8)
    data = Observations(times, np.outer(np.exp(-1.5 * times), [1, 1.5]), noise_std=0.01)
    with pytest.warns(InconsistentInitialValueWarning):
        result = fit(model, [0.5], data, mass_matrix=SECOND_IS_ALGEBRAIC)
    assert result.parameters.mean[0] == pytest.approx(1.5, abs=1e-3)
