"""One object of each kind that pickles, and what can be read from it.

Run as a script, this freezes those that the current format has no fixture of. A fixture never
changes.
"""

import importlib
import pathlib
import pickle
import sys
import warnings

import numpy as np
import scipy.sparse
import scipy.stats
from probnum import diffeq, randvars
from probnum.problems import InitialValueProblem
from scipy.sparse.linalg import LinearOperator

import probnum_expint as expint
from probnum_expint.operators import coupled, fourier, laplacian, second_order
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.small import MATRICES, field, solve, start
from tests.support.problems.standard import stencil

DATA = pathlib.Path(__file__).parents[1] / "data"
TIMES = [0.3, 0.7, 1.5]
DENSE = MATRICES["dense"]
SPARSE = scipy.sparse.diags(np.linspace(1, 2, 9)) @ stencil(9)
MASS = scipy.sparse.identity(9) + stencil(9) / 6


def solve_with_a_jump():
    def replace(state):
        state.rv = 0.5 * state.rv
        return state

    rule = diffeq.stepsize.ConstantSteps(0.25)
    solver = expint.ExponentialODEFilter(
        steprule=rule, prior_process=expint.IOUPProcess(DENSE, 0.0, 2)
    )
    jump = diffeq.callbacks.DiscreteCallback(replace, lambda state: state.t == 0.5)
    return solver.solve(InitialValueProblem(field(DENSE), 0.0, 1.0, start(3)), callbacks=jump)


def solve_whole(L, y0, **options):
    return expint.probsolve_ivp(lambda t, y: L @ y - y**3, 0, 1, y0, method="expint", **options)


def wave(boundary):
    return coupled([[0, 1], [laplacian(3, 1.0, boundary), 0]])


SOLUTIONS = {
    **{name: lambda L=L: solve(L) for name, L in MATRICES.items()},
    "sparse": lambda: solve(scipy.sparse.csr_array(MATRICES["sine"])),
    "constant": lambda: solve(MATRICES["block-diagonal"], diffusion_model="constant"),
    "block-diagonal symmetric": lambda: solve(np.kron(np.eye(2), [[-2.0, 1], [1, -3]])),
    "block-diagonal skew": lambda: solve(np.kron(np.diag([1.0, 2]), [[0.0, 1], [-1, 0]])),
    "sine-fourier": lambda: solve(laplacian((2, 2), 1.0, ["dirichlet", "periodic"])),
    "fourier blocks": lambda: solve(wave("periodic")),
    "cosine blocks": lambda: solve(wave("neumann")),
    "opaque": lambda: solve(LinearOperator((3, 3), lambda y: DENSE @ y)),
    "complex": lambda: solve(1j * MATRICES["symmetric"], quadrature_nodes=3),
    "rosenbrock": lambda: solve(DENSE, method="expint-rosenbrock"),
    "wiener": lambda: solve(MATRICES["scalar"], method="EKL", dense_output=False),
    "saved": lambda: solve(MATRICES["scalar"], dense_output=False, save_at=TIMES[:2]),
    "adaptive": lambda: solve(DENSE, adaptive=True),
    "measured grid": lambda: solve(wave("periodic"), calibration="global"),
    "measured general": lambda: solve(1j * DENSE, method="EKL", calibration="global"),
    "measured and saved": lambda: solve(
        DENSE, adaptive=True, dense_output=False, save_at=TIMES[:2]
    ),
    "jump": solve_with_a_jump,
    "split Rosenbrock": lambda: solve_whole(DENSE, start(3)),
    "complex split Rosenbrock": lambda: solve_whole(1j * DENSE, start(3)),
    "interleaved": lambda: solve(scipy.sparse.kron(stencil(5), np.diag([1.0, 2]))),
    "matrix-free": lambda: without_matrices(solve, SPARSE),
    "mass": lambda: without_matrices(solve, SPARSE, mass_matrix=MASS, calibration="global"),
    "matrix-free Rosenbrock": lambda: without_matrices(
        solve_whole, DENSE, start(3), calibration="local"
    ),
    "local split Rosenbrock": lambda: solve_whole(DENSE, start(3), calibration="local"),
    "measured Rosenbrock": lambda: solve(DENSE, method="expint-rosenbrock", adaptive=True),
    "measured symmetric": lambda: solve(MATRICES["symmetric"], adaptive=True),
    "measured matrix-free Rosenbrock": lambda: without_matrices(solve_whole, SPARSE, start(9)),
    "dense mass": lambda: solve(SPARSE, mass_matrix=MASS.toarray()),
    "Rosenbrock with a mass": lambda: solve_whole(SPARSE, start(9), mass_matrix=MASS),
    "matrix-free Rosenbrock with a mass": lambda: without_matrices(
        solve_whole, SPARSE, start(9), mass_matrix=MASS
    ),
    "sparse mass": lambda: without_matrices(
        solve, stencil(14), mass_matrix=scipy.sparse.identity(14) + stencil(14) / 6
    ),
    "collocation": lambda: solve_whole(DENSE, start(3), algo_order="auto"),
    "complex collocation with a mass": lambda: solve_whole(
        1j * SPARSE, start(9), algo_order="auto", mass_matrix=MASS, atol=np.linspace(0.01, 0.1, 9)
    ),
    "saved collocation": lambda: solve_whole(
        DENSE, start(3), algo_order="auto", dense_output=False, save_at=TIMES[:2]
    ),
    "Adams": lambda: solve(wave("periodic"), adaptive=True, algo_order="auto"),
    "Adams without L": lambda: solve_whole(DENSE, start(3), algo_order="auto"),
    "saved Adams": lambda: solve(
        DENSE, adaptive=True, algo_order="auto", dense_output=False, save_at=TIMES[:2]
    ),
    "second order": lambda: solve(second_order(np.diag([3.0, 4, 5, 6, 7]) + 1)),
    "globally controlled": lambda: solve(DENSE, adaptive=True, error_control="global"),
}


def read_solution(solution):
    posterior = solution.kalman_posterior
    return dict(
        locations=solution.locations,
        mean=solution(TIMES).mean,
        cov=solution(TIMES).cov,
        filtered=solution.filtering_solution.derivatives.std,
        diffusion=posterior.diffusion_model(solution.locations),
        drift=posterior.transition.drift_matrix,
        steps=solution.stats.steps,
    )


def coupled_to_all(t, y):
    """Its Jacobian is full, and too large to be stored as a matrix."""
    return -y - y.mean() ** 3


def all_coupling_product(y):
    return -y - y.mean()


def all_coupling(t=None, y=None):
    return LinearOperator((2001, 2001), all_coupling_product, dtype=float)


def solve_without_tables(f=coupled_to_all, **options):
    """The stored state holds the user's functions."""
    options |= dict(method="expint", atol=np.linspace(0.1, 0.2, 2001), rtol=0.1, step=0.125)
    return expint.probsolve_ivp(f, 0, 0.125, 1 + start(2001), calibration="local", **options)


def read_sparsely(solution):
    states = solution([0.05, 0.1])
    return dict(mean=states.mean[:, ::500], steps=solution.stats.steps)


def used(operator):
    """An operator with its caches filled."""
    operator @ np.ones(operator.shape[1])
    return operator


def read_operator(operator):
    return dict(matrix=(2 * operator) @ np.eye(operator.shape[1]), end=solve(operator)[-1].mean)


def portable_field(L):
    return expint.SemilinearField(L, np.multiply)


def read_field(f):
    solution = expint.probsolve_ivp(f, 0, 1, start(3), method="expint", adaptive=False, step=0.5)
    return dict(value=f(0.5, start(3)), size=np.shape(f.L), end=solution[-1].mean)


def residual():
    operator = expint.SemilinearResidual(2, 3, DENSE)
    operator.incorporate_ode(InitialValueProblem(portable_field(DENSE), 0.0, 1.0, start(3)))
    operator(0.5, start(9))
    return operator


def read_residual(operator):
    return dict(value=operator(0.2, start(9)), jacobian=operator.jacobian(0.2, start(9)))


def read_part(**part):
    parts = dict(steprule=diffeq.stepsize.ConstantSteps(0.25)) | part
    solver = expint.ExponentialODEFilter(prior_process=expint.IOUPProcess(DENSE, 0.0, 2), **parts)
    ivp = InitialValueProblem(lambda t, y: DENSE @ y + y**2, 0.0, 1.0, start(3))
    return dict(end=solver.solve(ivp)[-1].mean)


def read_stats(stats):
    counts = stats.steps, stats.rejected_steps, stats.f_evaluations, stats.jacobian_evaluations
    return dict(counts=counts, structure=stats.structure)


def raised(action):
    try:
        action()
    except (MemoryError, expint.SolverError) as error:
        return error
    raise AssertionError("nothing was raised")


def read_full_states(posterior):
    return dict(mean=posterior(TIMES).mean, std=posterior.states.std)


def with_events(**options):
    def timer(t, y):
        return t - 0.4 + 0.01 * y[0]

    timer.reset = lambda t, y: y / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", expint.InconsistentInitialValueWarning)
        return solve_whole(DENSE, start(3), events=timer, jumps=[(0.7, timer.reset)], **options)


def read_events(solution):
    found = dict(times=solution.t_events, stds=solution.t_events_std, states=solution.y_events)
    return found | dict(mean=solution(TIMES).mean, std=solution(TIMES).std)


def solve_with_a_switch():
    field = expint.SemilinearField(-1.0, lambda t, y: 1e7 * t**8 * (np.cos(t) - y))
    return expint.probsolve_ivp(field, 0, 3, [1.0], method="expint", atol=1e-5, rtol=1e-5)


def solve_linear_f():
    options = dict(method="expint", algo_order="auto")
    return expint.probsolve_ivp(
        lambda t, y: [y[1], np.sin(t) - 900 * y[0]], 0, 3, [1, 0], **options
    )


def read_choice(solution):
    stats = solution.stats
    return read_events(solution) | dict(method=stats.method, switched_at=stats.switched_at or 0)


def solve_backwards():
    options = dict(events=lambda t, y: y[0] - 2, dense_output=True)
    return expint.solve_ivp(lambda t, y: -y, (2, 0), [1.0], **options)


def read_backwards(result):
    return read_events(result.posterior) | dict(t=result.t, y=result.y_std, dense=result.sol(TIMES))


def observations():
    return expint.inference.Observations(TIMES[:2], [[0.5, np.nan], [0.1, 0.2]], 0.1, np.eye(2, 3))


def fit_result():
    def model(theta):
        return InitialValueProblem(portable_field(-theta[0]), 0.0, 1.0, start(3))

    return expint.inference.fit(model, [1.0], expint.inference.Observations(0.5, 0.3, 0.1, 0))


def read_fit(result):
    scalars = result.converged, result.misfit, result.log_likelihood, result.solves
    moments = dict(estimate=result.parameters.mean, spread=result.parameters.cov)
    return dict(scalars=scalars, message=result.message, end=result.solution[-1].mean, **moments)


def named_decay(p):
    return InitialValueProblem(portable_field(-p["rate"]), 0.0, 1.0, np.array([p["first"]]))


def squared(t, y, p):
    return y[:, 0] ** 2


def named_observations():
    t, values = [0.2, 0.5, 0.7, 1.0], [0.7, 0.35, 0.26, 0.13]
    return expint.inference.Observations(t, values, "sigma", squared, log=True, name="square")


def named_fit():
    parameter = expint.inference.Parameter
    theta0 = dict(rate=parameter(0.5, log=True), first=parameter(0.9, (0, 0.95)), sigma=1.0)
    return expint.inference.fit({"a": named_decay}, theta0, {"a": named_observations()})


def read_named_fit(result):
    """A prediction solves anew, so its last digits may change with the solver."""
    numbers = dict(estimates=[*result.estimates.values()], std=[*result.std.values()])
    ends = dict(end=result.solution["a"][-1].mean, band=result.predict(0.5).std.round(2))
    return dict(bounds=str(result.at_bounds), starts=result.starts_at_best, **numbers, **ends)


def solve_from_a_normal(**options):
    y0 = randvars.Normal(start(3), 1e-4 * np.diag([1.0, 2, 0]))
    return solve_whole(DENSE, y0, algo_order="auto", jumps=[(0, np.add)], **options)


def propagated(**options):
    parameters = dict(rate=scipy.stats.gamma(100, scale=0.01), first=1.0)
    return expint.inference.propagate(named_decay, parameters, **options)


def read_marginals(solution):
    squares = solution.observe(lambda t, y: y @ y, TIMES[:2])
    return dict(mean=solution(TIMES[:2]).mean, std=solution(TIMES[:2]).std, squares=squares.std)


def marked_observations():
    marks = dict(before=[True, False], lower_limit=[0.1, 0.3])
    return expint.inference.Observations(TIMES[:2], [0.5, 0.1], 0.1, [2], **marks)


def solve_on_a_grid():
    def model(grid):
        return [0.1 * grid.laplacian, -1], None, [1 + np.sin(np.pi * grid.points[0] / 2), 1]

    grid = expint.pde.Grid((0, 1), 12, ("dirichlet", "neumann"), values=1)
    return expint.pde.solve_pde(model, (0, 1.5), grid, save_at=TIMES, dense_output=False)


def solve_on_levels():
    def model(level):
        n = 2**level
        middle = scipy.sparse.identity(n - 1, format="csr")[[n // 2 - 1]]
        return 0.1 * n**2 * stencil(n - 1), None, np.ones(n - 1), {"observe": middle}

    levels = expint.pde.Levels(4)
    return expint.pde.solve_pde(model, (0, 1.5), levels, save_at=TIMES, dense_output=False)


def read_pde(solution):
    """Later releases may refine the floors of the deviation, but not what was measured."""
    assert (solution().std >= abs(solution.error_estimate(part="space"))).all()
    return dict(mean=solution().mean, error=solution.error_estimate(), grid=repr(solution.grid))


def public_callables():
    names = ["EKL", "ExponentialODEFilter", "ExponentialSolution", "IOUPProcess", "IOUPTransition"]
    names += ["RosenbrockSteps", "SemilinearField", "SemilinearResidual", "SolverError"]
    names += ["probsolve_ivp", "register", "set_memory_limit", "unregister"]
    return [getattr(expint, name) for name in names]


# name: (build, read)
EXAMPLES = {
    **{name: (build, read_solution) for name, build in SOLUTIONS.items()},
    "laplacian": (lambda: laplacian((2, 2), 0.5, ["neumann", "periodic"]), read_operator),
    "used fourier": (lambda: used(fourier(lambda k: 1j * k - k**2, 4)), read_operator),
    "used coupled": (lambda: used(wave("dirichlet")), read_operator),
    "dense field": (lambda: portable_field(DENSE), read_field),
    "scalar field": (lambda: portable_field(-2), read_field),
    "sparse field": (lambda: portable_field(scipy.sparse.csr_matrix(DENSE)), read_field),
    "spectral field": (
        lambda: expint.SemilinearField(laplacian(3, 1.0, "periodic"), np.multiply, spectral=True),
        read_field,
    ),
    "operator field": (lambda: portable_field(used(laplacian(3))), read_field),
    "EKL": (lambda: expint.EKL(laplacian(3)), lambda part: read_part(approx_strategy=part)),
    "plain EKL": (expint.EKL, lambda part: read_part(approx_strategy=part)),
    "residual": (residual, read_residual),
    "linearized residual": (lambda: expint.EKL()(residual()), read_residual),
    "RosenbrockSteps": (
        lambda: expint.RosenbrockSteps(diffeq.stepsize.ConstantSteps(0.2), every=2),
        lambda part: read_part(steprule=part),
    ),
    "stats": (lambda: solve(DENSE, method="expint-rosenbrock").stats, read_stats),
    "smoothed states": (lambda: solve(DENSE).kalman_posterior, read_full_states),
    "filtered states": (
        lambda: solve(DENSE).filtering_solution.kalman_posterior,
        read_full_states,
    ),
    "diffusion": (
        lambda: solve(DENSE).kalman_posterior.diffusion_model,
        lambda model: dict(values=model(np.array([0.0, *TIMES])), locations=model.locations),
    ),
    "SolverError": (
        lambda: raised(lambda: solve(DENSE, max_steps=2)),
        lambda error: dict(t=error.t, message=str(error), **read_solution(error.partial_solution)),
    ),
    "memory error": (
        lambda: raised(lambda: solve(laplacian(40_000), method="EKL")),
        lambda error: dict(
            message=str(error), kinds=[isinstance(error, k) for k in (MemoryError, ValueError)]
        ),
    ),
    "observations": (
        observations,
        lambda data: dict(likelihood=expint.inference.log_likelihood(solve(DENSE), data)),
    ),
    "conditioned": (
        lambda: expint.inference.condition(solve(DENSE), observations()),
        read_full_states,
    ),
    "fit": (fit_result, read_fit),
    "named fit": (named_fit, read_named_fit),
    "named observations": (
        named_observations,
        lambda data: dict(name=data.name, log=data.log, noise=data.noise_std[0], t=data.t),
    ),
    "parameter": (
        lambda: expint.inference.Parameter(0.5, (0.1, 2), log=True),
        lambda found: dict(numbers=[found.start, *found.bounds, found.log, found.fixed]),
    ),
    "profile": (
        lambda: named_fit().profile("sigma"),
        lambda found: dict(name=found.name, interval=found.interval, values=found.values),
    ),
    "observed components": (
        lambda: expint.inference.Observations(TIMES[:2], [0.5, 0.1], [0.1, 0.2], [2]),
        lambda data: dict(likelihood=expint.inference.log_likelihood(solve(DENSE), data)),
    ),
    "conditioned with measured bars": (
        lambda: expint.inference.condition(solve(DENSE, adaptive=True), observations()),
        read_full_states,
    ),
    "events": (lambda: with_events(), read_events),
    "events of a filter": (lambda: with_events(linear_part=DENSE), read_events),
    "DAE": (lambda: with_events(mass_matrix=np.diag([1.0, 1, 0])), read_events),
    "result of solve_ivp": (solve_backwards, read_backwards),
    "compact history": (
        lambda: solve(laplacian(1000), save_at=[1.0], algo_order=1, step=0.65, time_stops=None),
        read_sparsely,
    ),
    "differences of f": (solve_without_tables, read_sparsely),
    "products of df": (
        lambda: solve_without_tables(lambda t, y: all_coupling_product(y), df=all_coupling),
        read_sparsely,
    ),
    "products of L": (
        lambda: solve_without_tables(expint.SemilinearField(all_coupling(), np.multiply)),
        read_sparsely,
    ),
    "switch of method": (solve_with_a_switch, read_choice),
    "linear f": (solve_linear_f, read_choice),
    "uncertain start": (solve_from_a_normal, read_marginals),
    "saved times of an uncertain start": (
        lambda: solve_from_a_normal(save_at=TIMES[:2], dense_output=False),
        read_marginals,
    ),
    "uncertain parameters": (propagated, read_marginals),
    "Monte Carlo": (lambda: propagated(samples=3, rng=0), read_marginals),
    "marginal": (lambda: solve_from_a_normal()[-1], lambda x: dict(mean=x.mean, cov=x.cov)),
    "observed": (
        lambda: solve(DENSE).observe(np.multiply),
        lambda found: dict(mean=found.mean, std=found.std),
    ),
    "marked observations": (
        marked_observations,
        lambda data: dict(before=data.before, censored=data.is_censored, known=data.known_values),
    ),
    "optimum": (
        lambda: named_fit().optima[0],
        lambda x: dict(numbers=[*x.estimates.values(), *x[1:]]),
    ),
    "PDE": (solve_on_a_grid, read_pde),
    "PDE on levels": (solve_on_levels, read_pde),
    "callables": (
        public_callables,
        lambda found: dict(same=[a is b for a, b in zip(found, public_callables())]),
    ),
}


# The older fixtures hold functions of the tests, under the names that their files had then.
sys.modules["stored_examples"] = sys.modules[__name__]
sys.modules["small_problems"] = importlib.import_module("tests.support.problems.small")


def frozen_files(version):
    return sorted(DATA.glob(f"objects_{version}*.pickle"))


def frozen_examples(version):
    """name: (the pickle, what was read from the object)"""
    parts = (pickle.loads(path.read_bytes()) for path in frozen_files(version))
    return {name: entry for part in parts for name, entry in part.items()}


def freeze():
    version = SOLUTIONS["scalar"]().__getstate__()["format_version"]
    known, frozen = frozen_examples(version), {}
    for name, (build, read) in EXAMPLES.items():
        if name not in known:
            example = build()
            frozen[name] = pickle.dumps(example, protocol=4), read(example)
    suffix = f"_{len(frozen_files(version)) + 1}" if known else ""
    with (DATA / f"objects_{version}{suffix}.pickle").open("xb") as file:
        pickle.dump(frozen, file, protocol=4)


if __name__ == "__main__":
    # The module is imported again, so that the pickles do not name __main__.
    importlib.import_module("tests.support.stored_examples").freeze()
