"""An uncertain y0 widens the error bars as the flow of the ODE does."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from probnum import linops, randvars
from probnum.diffeq import stepsize
from probnum.diffeq.odefilter import init_routines
from probnum.problems import InitialValueProblem

import probnum_expint as expint
from probnum_expint import CalibrationWarning, SemilinearField, SolverError, probsolve_ivp
from tests.support.problems.carried import predators, settings

SETTINGS = settings()
TIGHT = dict(method="expint", algo_order="auto", atol=1e-7, rtol=1e-7)


def uncertain(setting):
    """A y0 of rank two or less, and its factors."""
    size = len(setting.y0)
    rows = 0.01 * np.abs(setting.y0) * np.cos(np.outer([0, 2], np.arange(size)) * np.pi / size)
    return randvars.Normal(setting.y0, rows.T @ rows), rows


def linearized(setting, rows, times):
    changes = [setting.exact(times, setting.y0 + 1e-4 * row) for row in rows]
    return np.linalg.norm((changes - setting.exact(times)) / 1e-4, axis=0)


@pytest.mark.parametrize("name", [name for name in SETTINGS if name != "complex"])
def test_every_method_carries_an_uncertain_start(name):
    setting = SETTINGS[name]
    (y0, rows), times = uncertain(setting), np.linspace(0, setting.tmax, 6)
    expected, seen = linearized(setting, rows, times), []
    solution = setting.solve(y0)
    options = dict(save_at=times, dense_output=False, on_save=lambda t, x: seen.append(x.std))
    saved = pickle.loads(pickle.dumps(setting.solve(y0, **options)))
    for found in (solution(times).std, saved.states.std, seen):
        np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.02 * expected.max())
    assert solution.stats.f_evaluations < 6.5 * setting.solve().stats.f_evaluations


def test_a_linear_problem_gets_its_exact_covariance():
    matrix, covariance = np.array([[-0.1, 2.0], [-1.0, -0.3]]), np.array([[4.0, 1.0], [1.0, 2.0]])
    y0 = randvars.Normal(np.zeros(2), covariance)  # The solve itself stays at rest.
    solution = probsolve_ivp(lambda t, y: matrix @ y, 0, 3, y0, **TIGHT)
    flow = scipy.linalg.expm(3 * matrix)
    np.testing.assert_allclose(solution[-1].cov, flow @ covariance @ flow.T, rtol=1e-5)
    slopes = np.diag(matrix @ flow @ covariance @ flow.T @ matrix.T)
    np.testing.assert_allclose(solution.derivatives.var[-1], slopes, rtol=1e-4)
    paths = solution.sample(0, [0, 3], 4000)
    np.testing.assert_allclose(paths[:, 0] @ flow.T, paths[:, 1], atol=1e-4)
    np.testing.assert_allclose(np.cov(paths[:, 0].T), covariance, rtol=0.15)
    square = solution.observe(lambda t, y: y[0] ** 2, 0.0)
    assert (square.mean, square.var) == pytest.approx((4, 32), rel=0.2)


def test_a_matrix_free_filter_with_local_bars_carries_it_too():
    size = 120
    rates = np.linspace(1, 2, size)
    matrix = scipy.sparse.diags([rates[1:], -2 * rates, 0.5 * rates[1:]], [-1, 0, 1]).tocsr()
    field, mode = SemilinearField(matrix, lambda t, u: np.cos(t) + 0 * u), 0.01 * np.sin(rates)
    y0 = randvars.Normal(rates, np.outer(mode, mode))
    options = dict(method="expint", algo_order=3, atol=1e-5, rtol=1e-5, calibration="local")
    solution = probsolve_ivp(field, 0, 1, y0, **options)
    assert solution.stats.structure == "matrix-free"
    expected = np.abs(scipy.linalg.expm(matrix.toarray()) @ mode)
    np.testing.assert_allclose(solution[-1].std, expected, rtol=0.01)


def test_components_may_have_any_units():
    deviations = np.array([1e-12, 1e3, 0.0])
    y0 = randvars.Normal(np.array([1e-10, 1e5, 1.0]), np.diag(deviations**2))
    solution = probsolve_ivp(lambda t, y: -y, 0, 1, y0, **TIGHT | dict(atol=1e-20))
    np.testing.assert_allclose(solution[-1].std[:2], deviations[:2] / np.e, rtol=1e-3)


@pytest.mark.parametrize("kind", ["low rank", "diagonal"])
def test_a_large_operator_is_never_formed(kind, memory_limit):
    size = 20_000
    factor = linops.Matrix(np.random.default_rng(0).normal(size=(size, 2)))
    covariance, variances = factor @ factor.T, (factor.A**2).sum(axis=1)
    if kind == "diagonal":
        variances = np.eye(1, size, 7)[0]
        covariance = linops.Scaling(variances)
    memory_limit(2e8)
    y0 = randvars.Normal(np.ones(size), covariance)
    options = dict(method="expint", adaptive=False, step=0.5)
    solution = probsolve_ivp(SemilinearField(-1.0, lambda t, y: 0 * y), 0, 1, y0, **options)
    np.testing.assert_allclose(solution[-1].var, variances / np.e**2, rtol=1e-8, atol=1e-20)


def test_the_uncertainty_goes_on_over_pieces_without_more_solves():
    setting = SETTINGS["grid"]
    (state, rows), work = uncertain(setting), []
    for t in range(4):
        solution = setting.solve(state, t, t + 1)
        state = solution[-1]
        work.append(solution.stats.f_evaluations)
    np.testing.assert_allclose(state.std, linearized(setting, rows, [4])[0], rtol=0.03)
    assert work[-1] < 1.5 * work[0]


@pytest.mark.parametrize("mean", [-0.01, 0.01])
def test_a_failure_at_the_start_keeps_the_start(mean):
    with np.errstate(invalid="ignore"):
        result = expint.solve_ivp(lambda t, y: np.sqrt(y), (0, 1), randvars.Normal(mean, 0.01))
    assert result.status == -1 and result.y_std.ravel() == pytest.approx([0.1])


@pytest.mark.parametrize("options", [{}, dict(save_at=[10], dense_output=False)])
def test_an_interrupt_keeps_the_uncertainty(options):
    setting = SETTINGS["adams"]
    y0, rows = uncertain(setting)

    def f(t, y):
        if t > 5:
            raise KeyboardInterrupt
        return predators(t, y)

    with pytest.raises(KeyboardInterrupt) as caught:
        setting.solve(y0, f=f, **options)
    part, t = caught.value.partial_solution, caught.value.t
    assert t > 3.5
    np.testing.assert_allclose(part[-1].std, linearized(setting, rows, [t])[0], rtol=0.05)


def test_the_time_of_an_event_is_uncertain_too():
    def half(t, y):
        return y[0] - 0.5

    half.terminal = True
    y0 = randvars.Normal(1.0, 0.01**2)
    result = expint.solve_ivp(lambda t, y: -y, (0, np.inf), y0, events=half, rtol=1e-7)
    assert result.t_events_std[0] == pytest.approx([0.01], rel=0.01)
    assert result.y_std[0, 0] == pytest.approx(0.01) and result.y_std[0, -1] < 1e-5


@pytest.mark.filterwarnings("error")
def test_resets_carry_the_uncertainty_without_a_warning():
    def ground(t, y):
        return y[0]

    ground.direction, ground.reset = -1, lambda t, y: [0, -0.9 * y[1]]
    y0 = randvars.Normal(np.array([1.0, 0]), np.diag([1e-6, 0]))
    solution = probsolve_ivp(lambda t, y: [y[1], -9.81], 0, 2, y0, events=ground, **TIGHT)
    times = solution.t_events[0]  # They grow with the root of the height.
    np.testing.assert_allclose(solution.t_events_std[0], 1e-3 * times / 2, rtol=1e-3)


def test_a_start_at_a_ridge_warns_and_one_that_blows_up_fails():
    with pytest.warns(CalibrationWarning, match=r"far from linear.*samples="):
        probsolve_ivp(lambda t, y: y - y**3, 0, 9, randvars.Normal(0.01, 0.1**2), **TIGHT)
    with pytest.raises(SolverError, match="uncertainty of y0") as caught:
        probsolve_ivp(lambda t, y: y**2, 0, 1.5, randvars.Normal(0.5, 0.2**2), **TIGHT)
    part = caught.value.partial_solution
    assert part(0.1).std == pytest.approx(0.2 / 0.95**2, rel=0.02)
    with pytest.raises(ValueError, match="beyond"):
        part(1.45).std.sum()


def test_a_solve_that_keeps_only_late_times_still_warns():
    y0, options = (
        randvars.Normal(np.array([0.6, 0.5]), 0.055**2 * np.eye(2)),
        dict(dense_output=False),
    )
    with pytest.warns(CalibrationWarning, match="far from linear"):
        found = probsolve_ivp(
            lambda t, y: y * (1 - y - 2 * y[::-1]), 0, 50, y0, save_at=[50], **options, **TIGHT
        )
    assert found.locations.tolist() == [50]


def test_a_maximum_and_a_threshold_are_averaged_over_the_inputs():
    modes = 0.01 * np.cos(np.pi * np.outer(np.arange(1, 11), np.arange(40) + 0.5) / 40)
    y0 = randvars.Normal(np.ones(40), modes.T @ modes)
    solution = probsolve_ivp(lambda t, y: 0 * y, 0, 1, y0, **TIGHT)
    draws = 1 + np.random.default_rng(1).normal(size=(5000, 10)) @ modes
    for g in (lambda t, y: y.max(), lambda t, y: y.std(), lambda t, y: y[3] > 1.03):
        found, values = solution.observe(g, 1.0), [g(1.0, y) for y in draws]
        assert found.mean == pytest.approx(np.mean(values), abs=0.15 * np.std(values))
        assert found.std == pytest.approx(np.std(values), rel=0.2)


class Spread(init_routines.Stack):
    def __call__(self, *, ivp, prior_process):
        state = super().__call__(ivp=ivp, prior_process=prior_process)
        return randvars.Normal(state.mean, state.cov + np.diag(np.tile([1e-6, 0, 0], 2)))


@pytest.mark.filterwarnings("ignore:Single states")
@pytest.mark.parametrize("calibration", ["local", "global"])
def test_the_filter_and_its_routines_carry_uncertainty(calibration):
    def solver(**options):
        rule = expint.RosenbrockSteps(stepsize.ConstantSteps(0.02))
        prior = expint.IOUPProcess(0.0, 0.0, 2, 2)
        parts = dict(steprule=rule, prior_process=prior, calibration=calibration)
        return expint.ExponentialODEFilter(**parts, **options)

    setting = SETTINGS["filter"]
    expected = linearized(setting, 1e-3 * np.eye(2), [1.0])[0]
    certain = InitialValueProblem(predators, 0.0, 1.0, setting.y0)
    wide = InitialValueProblem(predators, 0.0, 1.0, randvars.Normal(setting.y0, 1e-6 * np.eye(2)))
    for solution in (
        solver().solve(wide),
        solver(init_routine=Spread()).solve(certain),
        setting.solve(tmax=1, algo_order=2, atol=1e-5, rtol=1e-5, init_routine=Spread()),
    ):
        np.testing.assert_allclose(solution[-1].std, expected, rtol=0.05)
    with pytest.raises(TypeError, match="y0 is a random variable"):
        next(solver().solution_generator(wide))


@pytest.mark.parametrize(
    "covariance",
    [[[1.0, 2.0], [2.0, 1.0]], [[-1.0, 0], [0, 1.0]], [[1.0, 0.5], [0, 1.0]], [[0, 1.0], [1.0, 0]]],
)
def test_what_is_no_covariance_is_refused(covariance):
    y0 = randvars.Normal(np.ones(2), np.array(covariance))
    with pytest.raises(ValueError, match=r"covariance of y0 is not .*positive semi-definite"):
        SETTINGS["adams"].solve(y0)
