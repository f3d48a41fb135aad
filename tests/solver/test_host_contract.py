"""What existing probnum code expects of a solver and its solution."""

import dataclasses

import numpy as np
import pytest
from probnum import diffeq, filtsmooth, randvars
from probnum.diffeq import odefilter, stepsize
from probnum.diffeq.odefilter import approx_strategies, init_routines
from probnum.problems import InitialValueProblem
from probnum.randprocs import markov

import probnum_expint as expint
from tests.support.problems.small import MATRICES, field, reference, solve, start
from tests.support.references.dense_filter import assert_same_gaussians, drift_and_dispersion

L = MATRICES["dense"]
IVP = InitialValueProblem(field(L), 0.0, 1.0, start(3))


def make_filter(cls=expint.ExponentialODEFilter, **parts):
    defaults = dict(
        steprule=stepsize.ConstantSteps(0.125),
        prior_process=expint.IOUPProcess(L, 0.0, 2),
        information_operator=expint.SemilinearResidual(2, 3),
        approx_strategy=expint.EKL(),
    )
    return cls(**(defaults | parts))


class GivenState(init_routines.InitializationRoutine):
    def __init__(self, rv):
        super().__init__(is_exact=True, requires_jax=False)
        self.rv = rv

    def __call__(self, *, ivp, prior_process):
        return self.rv


@pytest.mark.parametrize(
    ("ours", "base"),
    [
        (expint.IOUPTransition, markov.integrator.IntegratorTransition),
        (expint.IOUPTransition, markov.continuous.LTISDE),
        (expint.IOUPProcess, markov.MarkovProcess),
        (expint.SemilinearResidual, odefilter.information_operators.ODEResidual),
        (expint.EKL, approx_strategies.ApproximationStrategy),
        (expint.RosenbrockSteps, stepsize.StepRule),
        (expint.ExponentialODEFilter, odefilter.ODEFilter),
        (expint.ExponentialSolution, odefilter.ODEFilterSolution),
        (expint.SolverError, RuntimeError),
    ],
)
def test_real_subclasses(ours, base):
    assert issubclass(ours, base)


def test_lists_of_states(solver):
    solution = solve(L, **solver)
    count, states = len(solution.locations), solution.states
    for listed in (states, solution.derivatives, solution[:], solution(solution.locations)):
        assert isinstance(listed, randvars._RandomVariableList)
        assert len(listed) == len(list(listed)) == len(solution) == count
        assert listed.shape == listed.mean.shape == listed.std.shape == (count, 3)
        assert listed.cov.shape == (count, 3, 3)
    np.testing.assert_array_equal(states.mean[0], start(3))
    np.testing.assert_allclose([rv.mean for rv in solution], states.mean)
    np.testing.assert_allclose([rv.std for rv in reversed(states)], states.std[::-1])
    np.testing.assert_allclose(solution[1:5:2].cov, states.cov[1:5:2])
    first_two = list(states[:2])
    assert len(first_two + states) == len(states + first_two) == count + 2
    with pytest.raises(IndexError):
        solution[count]
    with pytest.raises(TypeError, match="read-only"):
        states.append(states[0])


@pytest.mark.filterwarnings("ignore:probnum adds two")
def test_marginals_are_ordinary_normals(solver):
    rv = solve(L, **solver)(0.4)
    assert type(rv) is randvars.Normal
    assert isinstance(rv.cov, np.ndarray)
    np.testing.assert_allclose(rv.cov_cholesky @ rv.cov_cholesky.T, rv.cov, rtol=1e-9)
    np.testing.assert_array_equal(rv.cov_cholesky, np.tril(rv.cov_cholesky))
    np.testing.assert_allclose((2 * rv + 1).mean, 2 * rv.mean + 1)
    np.testing.assert_allclose((rv - rv).var, 2 * rv.var)
    np.testing.assert_allclose((L @ rv).cov, L @ rv.cov @ L.T)
    assert rv[1].std == pytest.approx(rv.std[1])
    assert rv.logpdf(rv.mean) > rv.logpdf(rv.mean + rv.std)


def test_complex_marginals_support_affine_arithmetic():
    rv = solve(1j * L)(0.4)
    changed = (1 - 2j * rv + 3) / 4
    np.testing.assert_allclose(changed.mean, 1 - 0.5j * rv.mean)
    np.testing.assert_allclose(changed.std, rv.std / 2)
    np.testing.assert_allclose(changed.cov, rv.cov / 4)


def test_full_states_and_projections(solver):
    solution = solve(L, **solver)
    posterior = solution.kalman_posterior
    assert isinstance(posterior, filtsmooth.gaussian.SmoothingPosterior)
    assert isinstance(posterior.filtering_posterior, filtsmooth.gaussian.FilteringPosterior)
    assert posterior.transition.num_derivatives == 2
    assert posterior.diffusion_model(0.0) == posterior.diffusion_model[0]
    np.testing.assert_allclose(posterior.states.mean @ solution.proj_to_y.T, solution.states.mean)
    np.testing.assert_allclose(
        (solution.proj_to_dy @ posterior[2]).cov, solution.derivatives[2].cov
    )
    filtered = solve(L, dense_output=False, **solver)
    assert filtered.filtering_solution is filtered
    np.testing.assert_array_equal(filtered.states.mean, solution.filtering_solution.states.mean)


def test_evaluation_in_any_order_and_not_left_of_t0(solver):
    solution, times = solve(L, **solver), [0.9, 0.1, 2.0, 0.1]
    np.testing.assert_allclose(solution(times).mean, [solution(t).mean for t in times])
    assert solution(np.array(0.1)).shape == (3,)
    with pytest.raises(NotImplementedError, match="left of t0"):
        solution([0.5, -0.1])
    with pytest.raises(NotImplementedError, match="left of t0"):
        solution.sample(np.random.default_rng(0), [-0.1])


def test_a_solver_can_be_used_again():
    solver = make_filter(steprule=stepsize.AdaptiveSteps(0.1, 1e-4, 1e-4))
    first = solver.solve(IVP)
    solver.solve(dataclasses.replace(IVP, y0=-IVP.y0, tmax=0.3))
    np.testing.assert_array_equal(solver.solve(IVP).states.std, first.states.std)


def test_generator_and_manual_steps_agree_with_solve():
    solver = make_filter()
    solution = solver.solve(IVP, stop_at=iter([0.3]))
    filtered = solution.kalman_posterior.filtering_posterior.states
    states = list(solver.solution_generator(IVP, stop_at=[0.3]))
    assert all(isinstance(state, diffeq.ODESolverState) for state in states)
    assert [state.t for state in states] == solution.locations.tolist()
    np.testing.assert_allclose([state.rv.cov for state in states], filtered.cov)
    assert states[1].error_estimate.shape == states[1].reference_state.shape == (3,)

    rebuilt = solver.rvlist_to_odesol([s.t for s in states], [s.rv for s in states])
    np.testing.assert_allclose(solver.postprocess(rebuilt).states.std, solution.states.std)
    with pytest.raises(ValueError, match="consecutive"):
        solver.rvlist_to_odesol(None, [states[0].rv, states[2].rv])

    first = solver.attempt_step(solver.initialize(IVP), 0.125)
    copied = diffeq.ODESolverState(IVP, first.t, randvars.Normal(first.rv.mean, first.rv.cov))
    for state in (first, copied):
        second, _ = solver.perform_full_step(state, 0.125)
        np.testing.assert_allclose(second.rv.mean, filtered.mean[2])
        np.testing.assert_allclose(second.rv.std, filtered.std[2], rtol=1e-6)


def test_a_manual_step_has_the_length_asked():
    solver = make_filter()
    state, dt = solver.perform_full_step(solver.initialize(IVP), 0.05)
    assert (state.t, dt) == (0.05, 0.125)
    assert solver.perform_full_step(state, dt)[0].t == 0.175


def replace_at_half(replacement, in_place=True):
    def replace(state):
        if not in_place:
            return dataclasses.replace(state, rv=replacement(state.rv))
        state.rv = replacement(state.rv)
        return state

    return diffeq.callbacks.DiscreteCallback(replace, lambda state: state.t == 0.5)


JUMPS = {
    "shifted": (lambda rv: rv + np.linspace(0, 1, 9), "dense"),
    "certain": (lambda rv: randvars.Normal(-rv.mean, np.zeros((9, 9))), "dense"),
    "scaled": (lambda rv: 0.5 * rv, "dense + general"),
    "noisy": (lambda rv: randvars.Normal(rv.mean, 1e-4 * (np.eye(9) + 0.5)), "dense + general"),
}


@pytest.mark.parametrize("in_place", [True, False])
@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
@pytest.mark.parametrize("jump", JUMPS)
def test_a_callbacks_jump_splits_the_posterior(jump, method, in_place):
    replacement, structure = JUMPS[jump]
    solver = make_filter()
    if method == "expint-rosenbrock":
        rule, structure = expint.RosenbrockSteps(solver.steprule), "general"
        solver = make_filter(steprule=rule, approx_strategy=None)
    solution = solver.solve(IVP, callbacks=replace_at_half(replacement, in_place))
    assert solution.stats.structure == structure

    before, early = solver.solve(dataclasses.replace(IVP, tmax=0.5)), [0.125, 0.3, 0.49]
    assert_same_gaussians(solution(early), before(early).mean, before(early).cov)
    rv, grid = replacement(before.kalman_posterior[-1]), solution.locations[4:]
    after = reference(
        L, solution, method, grid=grid, initial=rv.mean, covariance=rv.cov, extra=[0.7]
    )
    assert_same_gaussians(solution.kalman_posterior(after.times), *after.smoothed)

    times = [0.3, 0.49, 0.5, 0.7, 1.0]
    samples = solution.sample(np.random.default_rng(0), times, 5000)
    spread = (samples - solution(times).mean).std(axis=0)
    np.testing.assert_allclose(spread, solution(times).std, rtol=0.06, atol=1e-14)


def test_a_callback_that_changes_nothing_keeps_the_smoothing():
    copy = replace_at_half(lambda rv: randvars.Normal(rv.mean.copy(), rv.cov.copy()))
    watched, plain = make_filter().solve(IVP, callbacks=[copy]), make_filter().solve(IVP)
    np.testing.assert_array_equal(watched.states.std, plain.states.std)


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (lambda rv: rv[:3], r"shape \(9,\)"),
        (lambda rv: rv + np.nan, "NaN"),
        (lambda rv: randvars.Normal(rv.mean, -np.eye(9)), "positive semi-definite"),
    ],
)
def test_a_callbacks_bad_state_is_refused(replacement, message):
    with pytest.raises(ValueError, match=message):
        make_filter().solve(IVP, callbacks=replace_at_half(replacement))


@pytest.mark.parametrize(
    "name", ["Stack", "StackWithJacobian", "NonProbabilisticFit", "NonProbabilisticFitWithJacobian"]
)
def test_probnums_initialization_routines(solver, name):
    solution = solve(L, init_routine=getattr(init_routines, name)(), step=0.05, **solver)
    accurate = solve(L, step=0.01, algo_order=4)
    np.testing.assert_allclose(solution[-1].mean, accurate[-1].mean, atol=2e-3)


def test_an_uncertain_initial_state_gives_the_dense_posterior(solver):
    solution = solve(L, init_routine=init_routines.Stack(scale_cholesky=2.0), **solver)
    covariance = np.diag(np.tile([0.0, 0.0, 4.0], 3))
    expected = reference(L, solution, covariance=covariance, extra=[0.1], **solver)
    assert_same_gaussians(solution.kalman_posterior(expected.times), *expected.smoothed)


@pytest.mark.parametrize("strategy", [expint.EKL, approx_strategies.EK1])
def test_our_parts_inside_probnums_filter(strategy):
    ours = make_filter(approx_strategy=strategy(), with_smoothing=False).solve(IVP)
    routine = GivenState(ours.kalman_posterior[0])
    routine.rv.precompute_cov_cholesky()
    parts = dict(approx_strategy=strategy(), init_routine=routine)
    theirs = make_filter(odefilter.ODEFilter, **parts).solve(IVP).filtering_solution
    assert_same_gaussians(theirs.states, ours.states.mean, ours.states.cov)


@pytest.mark.parametrize(
    "prior",
    [
        markov.integrator.IntegratedWienerProcess(0.0, 2, 3),
        markov.integrator.IntegratedOrnsteinUhlenbeckProcess(1.5, 0.0, 2, 3),
    ],
)
def test_probnums_priors_inside_our_filter(prior):
    solution = make_filter(prior_process=prior).solve(IVP)
    rate = prior.transition.drift_matrix[2::3, 2::3]
    expected = reference(L, solution, rate=lambda t, y: rate)
    assert_same_gaussians(solution.kalman_posterior.states, *expected.smoothed)


def regression(ivp, prior, grid):
    problem = odefilter.utils.ivp_to_regression_problem(
        ivp, grid, expint.SemilinearResidual(2, 3), expint.EKL(), exclude_initial_condition=True
    )
    return filtsmooth.gaussian.Kalman(prior).filtsmooth(problem)[0]


def test_our_parts_inside_probnums_kalman_smoother():
    ivp = dataclasses.replace(IVP, f=expint.SemilinearField(L, lambda t, y: np.sin(y)))
    ours = make_filter(diffusion_model=markov.continuous.ConstantDiffusion()).solve(ivp)
    prior = expint.IOUPProcess(L, 0.0, 2, initrv=ours.kalman_posterior[0])
    theirs = regression(ivp, prior, ours.locations[1:])
    states, scale = ours.kalman_posterior.states[1:], ours.kalman_posterior.diffusion_model(0.5)
    assert_same_gaussians(theirs.states, states.mean, states.cov / scale)


def test_kalman_cannot_pass_time_so_a_time_dependent_field_is_refused():
    with pytest.raises(ValueError, match="f depends on t"):
        regression(IVP, expint.IOUPProcess(L, 0.0, 2), [0.5, 1.0])


def test_the_prior_as_an_sde_and_a_process():
    process = expint.IOUPProcess(L, num_derivatives=2, diffuse=True)
    drift, dispersion = drift_and_dispersion(L, 2)
    np.testing.assert_array_equal(process.transition.drift_function(0, np.eye(9)[5]), drift[:, 5])
    np.testing.assert_array_equal(process.transition.dispersion_matrix, dispersion)
    np.testing.assert_array_equal(process.initrv.cov, 1e6 * np.eye(9))
    assert process.sample(np.random.default_rng(0), np.linspace(0, 1, 4), size=2).shape == (2, 4, 9)


def test_the_priors_cache_is_bounded():
    transition = expint.IOUPTransition(-1.0)
    first = transition.discretise(1.0)
    assert transition.discretise(1.0) is first
    for dt in range(2, 60):
        transition.discretise(dt)
    assert transition.discretise(1.0) is not first
