"""Solutions pickle, and those stored by a release open in every later one."""

import copy
import pathlib
import pickle

import joblib
import numpy as np
import pytest
import scipy.sparse
from probnum import diffeq
from probnum.problems import InitialValueProblem
from scipy.sparse.linalg import LinearOperator
from small_problems import MATRICES, field, solve, start

import probnum_expint as expint
from probnum_expint._adapters import storage
from probnum_expint.operators import coupled, laplacian

DATA = pathlib.Path(__file__).parent / "data"
TIMES = [0.3, 0.7, 1.5]


def solve_with_a_jump():
    def replace(state):
        state.rv = 0.5 * state.rv
        return state

    L, rule = MATRICES["dense"], diffeq.stepsize.ConstantSteps(0.25)
    solver = expint.ExponentialODEFilter(steprule=rule, prior_process=expint.IOUPProcess(L, 0.0, 2))
    jump = diffeq.callbacks.DiscreteCallback(replace, lambda state: state.t == 0.5)
    return solver.solve(InitialValueProblem(field(L), 0.0, 1.0, start(3)), callbacks=jump)


EXAMPLES = {
    "sparse": lambda: solve(scipy.sparse.csr_array(MATRICES["sine"])),
    "blocks": lambda: solve(MATRICES["block-diagonal"], diffusion_model="constant"),
    "operator": lambda: solve(coupled([[0, 1], [laplacian(3, 1.0, "periodic"), 0]])),
    "opaque": lambda: solve(LinearOperator((3, 3), lambda y: MATRICES["dense"] @ y)),
    "complex": lambda: solve(1j * MATRICES["symmetric"], quadrature_nodes=3),
    "rosenbrock": lambda: solve(MATRICES["dense"], method="expint-rosenbrock"),
    "wiener": lambda: solve(MATRICES["scalar"], method="EKL", dense_output=False),
    "saved": lambda: solve(MATRICES["scalar"], dense_output=False, save_at=TIMES[:2]),
    "jump": solve_with_a_jump,
}


def readings(solution):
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


def assert_reads(solution, expected):
    for name, value in readings(solution).items():
        np.testing.assert_allclose(value, expected[name], rtol=1e-9, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("name", EXAMPLES)
def test_round_trip(name):
    solution = EXAMPLES[name]()
    for restored in (pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution)):
        assert_reads(restored, readings(solution))
        if solution.filtering_solution is not solution:
            ours, theirs = (s.sample(np.random.default_rng(0), TIMES) for s in (solution, restored))
            np.testing.assert_allclose(theirs, ours, rtol=1e-12)


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_stored_format_opens(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    assert stored
    for solution, expected in stored.values():
        assert_reads(solution, expected)


def test_a_pickle_names_no_private_module():
    data = pickle.dumps([build() for build in EXAMPLES.values()])
    assert b"format_version" in data
    assert b"probnum_expint." not in data
    assert b"scipy" not in data


def test_parts_of_a_solution():
    solution = EXAMPLES["rosenbrock"]()
    expected = solution.kalman_posterior.states.std
    restored = pickle.loads(pickle.dumps(solution.kalman_posterior))
    np.testing.assert_allclose(restored.states.std, expected, rtol=1e-12)
    with pytest.raises(TypeError, match="Store the solution"):
        pickle.dumps(solution.states)


def test_a_newer_format_is_refused():
    state = EXAMPLES["sparse"]().__getstate__() | {"format_version": 99}
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        expint.ExponentialSolution.__new__(expint.ExponentialSolution).__setstate__(state)


def test_solutions_of_lambdas_return_from_other_processes():
    def task(rate):
        return joblib.delayed(expint.probsolve_ivp)(
            lambda t, y: 1 - rate * y, 0, 1, 0.0, method="expint", linear_part=-rate
        )

    rates = np.array([1.0, 50.0])
    solutions = joblib.Parallel(n_jobs=2)(task(rate) for rate in rates)
    found = [solution(0.3).mean[0] for solution in solutions]
    np.testing.assert_allclose(found, (1 - np.exp(-0.3 * rates)) / rates)


if __name__ == "__main__":  # writes the fixture of a new format; existing ones never change
    with (DATA / f"format_{storage.FORMAT_VERSION}.pickle").open("xb") as file:
        solutions = {name: build() for name, build in EXAMPLES.items()}
        pickle.dump({name: (s, readings(s)) for name, s in solutions.items()}, file, protocol=4)
