"""Errors that halving the step does not show. Each solve is right, or says what is wrong."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from probnum_expint import CalibrationWarning, probsolve_ivp
from probnum_expint._methods.filters.checks.probes import TrialProbes
from tests.support.problems.standard import CASES, stencil

pytestmark = pytest.mark.filterwarnings(
    "error::probnum_expint.CalibrationWarning", "ignore::probnum_expint.LargeErrorWarning"
)

WAYS = {
    "default": lambda L: {},
    "auto": lambda L: dict(algo_order="auto"),
    "linear part": lambda L: dict(linear_part=L),
    "order 4": lambda L: dict(linear_part=L, algo_order=4),
}
each_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def solve(f, tmax, y0, tolerance, **options):
    return probsolve_ivp(f, 0, tmax, y0, method="expint", atol=tolerance, rtol=tolerance, **options)


def assert_right(marginal, truth, tolerance):
    allowed = np.maximum(marginal.std, tolerance * (1 + np.abs(truth)))
    assert (np.abs(marginal.mean - truth) < 10 * allowed).all()


@each_way
@pytest.mark.parametrize(("start", "size"), [(0.0, 1), (283.0, 1), (10.0, 1500)])
def test_a_peak_between_two_linear_stretches(way, start, size):
    """Only the last body melts. Its time to reach a temperature is an integral."""

    def speed(T, melts=1):
        return (start + 50 - T) / (1 + melts * 30 * np.exp(-((T - start - 27) ** 2)))

    def time_to(T):
        return quad(lambda s: 1 / speed(s), start, T, points=[start + 27])[0]

    melts = np.arange(size) == size - 1
    solution = solve(lambda t, T: speed(T, melts), 6, np.full(size, start), 1e-6, **way(-1.0))
    truth = brentq(lambda T: time_to(T) - 3.5, start + 28, start + 49.9)
    # One body among 1500 may be off by 39 tolerances, and after the peak by 31 times more.
    assert abs(solution(3.5).mean[-1] - truth) < max(3 * solution(3.5).std[-1], 1e-5 * truth) < 0.2


@pytest.mark.parametrize("linear_part", [None, -1.0])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("start", [0.0, 10.0])
@pytest.mark.parametrize("point", np.linspace(20, 40, 9))
@pytest.mark.slow
def test_a_peak_at_a_loose_tolerance(point, start, order, linear_part):
    """Its flank raises the error of one step a little, or noise from tiny first steps does."""

    def f(t, T):
        return (65 - T) / (1 + 20 * (np.arange(8) == 3) * np.exp(-((T - point) ** 2)))

    y0, times = np.full(8, start), np.linspace(0.5, 4, 8)
    truth = solve_ivp(f, (0, 4), y0, t_eval=times, rtol=1e-7, max_step=0.02).y.T
    options = dict(algo_order=order, linear_part=linear_part, atol=1e-8, rtol=1e-2)
    assert_right(probsolve_ivp(f, 0, 4, y0, method="expint", **options)(times), truth, 1e-2)


@pytest.mark.parametrize("order", [2, 4, "auto"])
def test_a_mass_leaves_a_stiff_stop_again(order):
    rate, damping = 3000.0, 200.0

    def f(t, y):
        return np.array(
            [y[1], -float(y[0] < 0) * ((rate**2 + damping**2) * y[0] + 2 * damping * y[1])]
        )

    speed = np.exp(-damping * np.pi / rate)
    truth = np.array([speed * (1 - np.pi / rate), speed])
    assert_right(solve(f, 2, [1, -1], 1e-6, algo_order=order)[-1], truth, 1e-5)


@pytest.mark.parametrize("name", ["Burgers", "Robertson", "zoo lotkavolterra", "Allen-Cahn"])
def test_the_walk_costs_little_on_smooth_problems(monkeypatch, name):
    walking = CASES[name]().solve(1e-4).stats
    monkeypatch.setattr(TrialProbes, "_along_path", lambda *arguments: None)
    blind = CASES[name]().solve(1e-4).stats
    assert walking.steps == blind.steps
    assert walking.f_evaluations < 1.05 * blind.f_evaluations


@each_way
@pytest.mark.parametrize(("base", "others"), [(0, 0), (1, 0), (0, 30)])
def test_growth_from_below_the_tolerance(way, base, others):
    """Logistic growth away from ``base``, perhaps beside larger components that decay."""

    def f(t, y):
        return np.append((y[0] - base) * (1 + base - y[0]), -0.1 * y[1:])

    y0 = np.append(base + 1e-9, np.full(others, 1e-3))
    solution = solve(f, 300, y0, 1e-2, **way(-0.1))
    for t in (12.0, 30.0, 300.0):
        assert solution(t).mean[0] - base == pytest.approx(1 / (1 + 1e9 * np.exp(-t)), abs=0.03)


def test_an_oscillation_that_grows_from_below_the_tolerance():
    def f(t, y):
        return (0.2 - y @ y) * y + 3 * np.array([-y[1], y[0]])

    final = solve(f, 130, [1e-8, 0], 1e-3, algo_order="auto")[-1]
    assert np.linalg.norm(final.mean) == pytest.approx(0.2**0.5, abs=0.01)


@pytest.mark.parametrize("pairs", [1, 40])
@pytest.mark.parametrize("fault", ["diagonal", "too stiff", "transposed"])
@pytest.mark.parametrize("options", [{}, dict(algo_order="auto"), dict(calibration="local")])
def test_a_wrong_jacobian_is_replaced(as_if_nonlinear, pairs, fault, options):
    exchange = sparse.block_diag([1e5 * np.array([[-1.0, 2], [1, -2]])] * pairs, "csr")
    loss = np.tile([0, 3.0], pairs)
    wrong = {"diagonal": sparse.diags(exchange.diagonal()), "transposed": exchange.T}
    wrong = wrong.get(fault, exchange - 1e6 * sparse.identity(2 * pairs))
    y0 = np.tile([2.0, 1.0], pairs)
    solution = solve(
        lambda t, y: exchange @ y - loss * y, 2, y0, 1e-3, df=lambda t, y: wrong, **options
    )
    assert solution.stats.ignored_df
    np.testing.assert_allclose(solution[-1].mean, y0 * np.exp(-2), atol=3e-3)


@pytest.mark.parametrize("name", ["Robertson", "POLLU", "CUSP", "Van der Pol", "E5"])
def test_a_right_jacobian_is_kept(name):
    assert not CASES[name]().solve(1e-3, algo_order="auto").stats.ignored_df


def test_fixed_steps_keep_a_wrong_jacobian_and_warn():
    options = dict(df=lambda t, y: [[-1e6]], adaptive=False, step=0.1, calibration="global")
    with pytest.warns(CalibrationWarning, match="Jacobian disagrees"):
        solve(lambda t, y: np.cos(y), 1, 0.0, 1e-2, linearization="EKL", **options)


@pytest.mark.parametrize("options", [{}, dict(linear_part=-0.3)])
@pytest.mark.parametrize("periods", [1, 2, 4])
def test_an_input_whose_period_divides_a_fixed_step(options, periods):
    def run(step):
        fixed = dict(adaptive=False, step=step, calibration="global", **options)
        return solve(lambda t, y: np.sin(2 * np.pi * t + 1) - 0.3 * y + 9, 20, 30.0, 1.0, **fixed)

    with pytest.warns(UserWarning) as caught:
        run(periods)
    assert any("period divides the step" in str(each.message) for each in caught)
    assert run(0.125).states.std.max() < 0.01  # and no warning


def stiff_linear_parts():
    ends = np.isin(np.arange(40), [0, 39])
    penalized = sparse.csr_array(20 * stencil(40, "neumann") - sparse.diags(1e17 * ends))
    inner = scipy_expm(20 * stencil(38), np.ones(38))
    yield penalized, 1.0 - ends, np.pad(inner, 1)
    fast = np.array([[-3e12, 1e12, 0], [3e12, -1e12 - 1, 0], [0, 1, 0]])
    left = np.exp(-0.75 * 4)
    yield fast, np.array([0.25, 0.75, 0]), np.array([left / 4, 3 * left / 4, 1 - left])


def scipy_expm(matrix, y0):
    return sparse.linalg.expm_multiply(4 * sparse.csc_matrix(matrix), y0)


@pytest.mark.parametrize(("L", "y0", "truth"), list(stiff_linear_parts()))
def test_rounding_in_a_very_stiff_linear_part(L, y0, truth):
    assert_right(solve(lambda t, y: L @ y, 4, y0, 1e-7, linear_part=L)[-1], truth, 1e-7)
    with pytest.warns(CalibrationWarning, match="rounding moves its slow modes"):
        solve(lambda t, y: L @ y, 4, y0, 1e-7, linear_part=L, adaptive=False, step=0.5)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_a_titration_does_not_run_on_below_zero(tolerance):
    """Two pools are fed into a fast reaction, until the smaller one runs out."""
    feeds = np.linspace(0.5, 1.5, 30)

    def f(t, y):
        acid, base = y.reshape(2, -1)
        return np.append(feeds - 1e7 * acid * base, -1e7 * acid * base)

    solution = solve(f, 3, np.repeat([0.0, 1.0], 30), tolerance)
    assert solution.states.mean.min() > -1e-3 * tolerance
    assert_right(solution[-1], np.append(3 * feeds - 1, 0 * feeds), tolerance)


@pytest.mark.parametrize("seed", [1e-9, 1e-14, 1e-22])
@pytest.mark.parametrize("stages", [1, 2])
def test_a_seed_that_dips_before_it_grows(seed, stages):
    """A culture, with or without a stage of spores, whose food is still flowing in."""

    def f(t, y):
        food, cells, spores = y
        born = 5 * food * cells
        return np.array([1 - food - born, 0, 0]) + (
            [0, born - 2 * cells, 0]
            if stages == 1
            else [0, 9 * spores - 2 * cells, born - 9 * spores]
        )

    times, y0 = np.linspace(1, 60, 30), [0, seed, 0]
    truth = solve_ivp(f, (0, 60), y0, "LSODA", times, rtol=1e-9, atol=1e-40).y.T
    states = solve(f, 60, y0, 1e-3, algo_order="auto")(times)
    assert truth[-1, 1] > 0.1
    assert_right(states, truth, 1e-3)
    assert states.std.max() < 0.05


@pytest.mark.parametrize("order", [2, "auto"])
@pytest.mark.parametrize("stops", [None, [3]])
def test_a_jacobian_that_goes_wrong_later(order, stops):
    def f(t, y):
        return np.array([(1e4 if t < 3 else 1) * (np.cos(t) - y[0]), y[0] - y[1]])

    options = dict(algo_order=order, time_stops=stops)
    found = solve(f, 6, [1, 0], 1e-3, df=lambda t, y: [[-1e4, 0], [1, -1]], **options)
    assert found.stats.ignored_df
    assert_right(found[-1], solve(f, 6, [1, 0], 1e-7, algo_order=5, time_stops=3)[-1].mean, 1e-3)


@pytest.mark.parametrize(("rate", "is_wrong"), [(-1e12, True), (2j, False)])
def test_a_complex_jacobian_may_be_rough_but_not_too_stiff(rate, is_wrong):
    def f(t, y):
        return (1j - 0.1 + 1j * abs(y) ** 2) * y

    found = solve(f, 6, 1 + 0j, 1e-4, df=lambda t, y: np.array([[rate]], complex))
    assert found.stats.ignored_df == is_wrong
    assert_right(found[-1], np.exp(6j - 0.6 + 5j * (1 - np.exp(-1.2))), 1e-4)


@pytest.mark.parametrize("tmax", [1e9, 1e13, 1e14])
def test_an_equilibrium_over_more_time_constants_than_floats_resolve(tmax):
    def f(t, y):
        return (3e5 * y[1] - 1e9 * y[0]) * np.array([1, -1])

    states = solve(f, tmax, [1, 0], 1e-6)(np.linspace(1, tmax, 30))
    assert_right(states, np.array([3e5, 1e9]) / (1e9 + 3e5), 1e-6)
    assert states.std.max() < 1e-2


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_a_tank_that_empties_in_finite_time(tolerance):
    times = np.linspace(0.1, 10, 30)
    found = solve(lambda t, y: -0.8 * np.maximum(y, 0) ** 0.5, 10, 1, tolerance, algo_order="auto")
    assert_right(found(times), np.maximum(1 - 0.4 * times[:, None], 0) ** 2, tolerance)
