"""A failed solve says when and why, and keeps what it had."""

import pickle

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem

from probnum_expint import ExponentialODEFilter, IOUPProcess, SolverError, probsolve_ivp


def failure(f, message, y0=1.0, tmax=2.0, **options):
    with pytest.raises(SolverError, match=message) as caught:
        probsolve_ivp(f, 0.0, tmax, y0, **({"linear_part": -1.0} | options))
    error, partial = caught.value, caught.value.partial_solution
    assert f"t={error.t}" in str(error)
    assert partial.locations[-1] == error.t
    assert np.isfinite(partial.states.mean).all()
    assert np.isfinite(partial.states.std).all()
    return error


def nan_after_one(t, y):
    return np.sin(t) - y if t <= 1 else np.nan * y


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("steps", [dict(atol=1e-5, rtol=1e-5), dict(adaptive=False, step=0.03)])
def test_f_turns_nan(solver, steps, order, diffusion):
    options = dict(algo_order=order, diffusion_model=diffusion, **steps, **solver)
    error = failure(nan_after_one, "f returned NaN", **options)
    partial = error.partial_solution
    assert 0.97 < error.t <= 1
    assert partial.stats.steps + partial.stats.rejected_steps < 1000
    t = np.append(partial.locations, 0.5)
    exact = 1.5 * np.exp(-t) + (np.sin(t) - np.cos(t)) / 2
    np.testing.assert_allclose(partial(t).mean[:, 0], exact, atol=1e-4)
    assert np.isfinite(partial.sample(np.random.default_rng(0), size=2)).all()


@pytest.mark.parametrize("ulps", range(1, 7))
def test_a_constant_diffusion_does_not_crawl_on_rounding_errors(solver, ulps):
    options = dict(algo_order=4, diffusion_model="constant", atol=1e-5, rtol=1e-5, **solver)
    y0 = 1 + ulps * np.finfo(float).eps
    error = failure(nan_after_one, "f returned NaN", y0, calibration="local", **options)
    assert 0.999 < error.t <= 1
    assert error.partial_solution.stats.rejected_steps < 150


@pytest.mark.parametrize("first_bad_time", [0.0, 1e-300])
def test_f_is_nan_from_the_start(solver, first_bad_time):
    error = failure(
        lambda t, y: np.nan * y if t >= first_bad_time else -y, "f returned NaN", **solver
    )
    assert error.partial_solution.states.mean.tolist() == [[1.0]]


@pytest.mark.parametrize("jump", [0.31, 0.5863636363636364, 1.0, 1.83])
@pytest.mark.parametrize("order", [2, 4])
def test_a_constant_diffusion_stays_bounded_across_a_discontinuity_or_fails(solver, order, jump):
    options = dict(algo_order=order, atol=1e-5, rtol=1e-5, diffusion_model="constant", **solver)
    options["calibration"] = "local"
    try:
        solution = probsolve_ivp(lambda t, y: (t > jump) - y, 0, 2, 1.0, linear_part=-1, **options)
    except SolverError as error:
        assert 'diffusion_model="dynamic"' in str(error)
        solution = error.partial_solution
    steps = solution.locations
    t = np.append(steps, (steps[1:] + steps[:-1]) / 2)
    exact = np.exp(-t) + (t > jump) * (1 - np.exp(jump - t))
    # Each update may reach 100 tolerances, and the few at the jump add up. Without that bound
    # the error is 1e5 at order 4, and without the one on smoothing 1e13.
    np.testing.assert_allclose(solution(t).mean[:, 0], exact, rtol=0, atol=1e-2)


def test_df_turns_nan():
    def df(t, y):
        return [[np.nan if t > 1 else -1]]

    failure(lambda t, y: -y, "df returned NaN", df=df, method="expint-rosenbrock")


def test_a_trial_step_outside_the_domain_of_f_is_retried(solver):
    def f(t, y):
        return -y * y if y[0] > 0 else np.nan * y

    solution = probsolve_ivp(f, 0, 9, 1.0, step=9.0, linear_part=0, atol=1e-5, rtol=1e-5, **solver)
    assert solution[-1].mean[0] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.filterwarnings("ignore:overflow encountered in square")  # in f, past the pole
@pytest.mark.slow
def test_blow_up_in_finite_time(solver, order, tolerance):
    options = dict(algo_order=order, atol=tolerance, rtol=tolerance, **solver)
    error = failure(lambda t, y: y**2, "underflowed.*blows up", **options)
    assert error.t == pytest.approx(1, abs=10 * tolerance)
    assert error.partial_solution(0.5).mean[0] == pytest.approx(2, rel=10 * tolerance)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("method", ["expint", "EKL"])
def test_fixed_steps_overflow(method, diffusion):
    options = dict(method=method, adaptive=False, step=0.01, diffusion_model=diffusion)
    failure(lambda t, y: -1e6 * y, "overflowed.*smaller step", **options)


@pytest.mark.parametrize("L", [800.0, np.array([[800.0, 1.0], [0.0, 700.0]])])
@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
def test_the_exponential_overflows(method, L):
    options = dict(method=method, linear_part=L, adaptive=False, step=1.0)
    failure(lambda t, y: np.dot(L, y), "overflowed", y0=[1, 1], **options)


@pytest.mark.parametrize("steps", [dict(atol=1e-8, rtol=1e-8), dict(adaptive=False, step=0.01)])
def test_max_steps(solver, steps):
    error = failure(lambda t, y: np.cos(y), "max_steps=5", max_steps=5, **steps, **solver)
    assert len(error.partial_solution) == 6


def test_exactly_max_steps_are_allowed():
    options = dict(method="expint", adaptive=False, step=0.1, max_steps=10)
    assert probsolve_ivp(lambda t, y: -y, 0, 1, 1, **options).stats.steps == 10


@pytest.mark.parametrize("dense_output", [True, False])
def test_a_partial_solution_holds_the_saved_times_and_the_last_step(dense_output):
    options = dict(method="expint", adaptive=False, step=0.25, dense_output=dense_output)
    error = failure(nan_after_one, "NaN", save_at=[0.1, 1.5], **options)
    assert error.partial_solution.locations.tolist() == [0.1, 1.0]


def test_the_limits_of_probnums_step_rule():
    rule = stepsize.AdaptiveSteps(0.1, 1e-9, 1e-9, minstep=0.05)
    solver = ExponentialODEFilter(steprule=rule, prior_process=IOUPProcess(-1.0))
    with pytest.raises(SolverError, match="minimum step-size"):
        list(solver.solution_generator(InitialValueProblem(lambda t, y: y**2, 0, 1, np.ones(1))))


@pytest.mark.parametrize("kind", [KeyError, RuntimeError, FloatingPointError, StopIteration])
@pytest.mark.parametrize("from_time", [0.0, 1e-9, 0.5])
def test_the_users_exception_arrives_unchanged(solver, kind, from_time):
    raised = kind("mine")

    def f(t, y):
        if t >= from_time:
            raise raised
        return -y

    with pytest.raises(kind) as caught:
        probsolve_ivp(f, 0, 1, 1.0, linear_part=-1.0, **solver)
    assert caught.value is raised


def test_the_error_pickles():
    error = failure(nan_after_one, "NaN", method="expint")
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.t) == (str(error), error.t)
    np.testing.assert_array_equal(
        copy.partial_solution.states.std, error.partial_solution.states.std
    )


def test_extrapolation_that_overflows_is_an_error():
    solution = probsolve_ivp(lambda t, y: y, 0, 1, 1.0, method="expint", linear_part=1.0)
    with pytest.raises(FloatingPointError, match="overflows"):
        solution(1e4)
