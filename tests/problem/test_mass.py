"""``M y' = f``, against SciPy on the problem with M divided out."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sparse
from probnum import diffeq, problems
from scipy.integrate import solve_ivp

import probnum_expint
from probnum_expint import SemilinearField, operators, probsolve_ivp
from tests.support.error_bars import ratio_and_coverage

TIMES = np.array([0.13, 0.5, 1.0])


def elements(n):
    """Linear finite elements on an uneven mesh, with Fisher's reaction."""
    x = np.linspace(0, 1, n + 2) ** 1.3
    lengths = np.diff(x)
    sides, inverse = lengths[1:-1], 1 / lengths
    M = sparse.diags(
        [sides / 6, (lengths[1:] + lengths[:-1]) / 3, sides / 6], [-1, 0, 1], format="csr"
    )
    L = 0.05 * sparse.diags(
        [1 / sides, -inverse[1:] - inverse[:-1], 1 / sides], [-1, 0, 1], format="csr"
    )
    field = SemilinearField(
        L, lambda t, y: M @ (4 * y * (1 - y)), lambda t, y: M @ sparse.diags(4 - 8 * y)
    )
    return M, field, np.sin(np.pi * x[1:-1]) ** 4


def reference(M, f, y0):
    inverse = np.linalg.inv(sparse.csr_array(M).toarray())
    options = dict(rtol=1e-10, atol=1e-12, t_eval=TIMES)
    return solve_ivp(lambda t, y: inverse @ f(t, y), (0, 1), y0, "LSODA", **options).y.T


def check(solution, truth):
    states = pickle.loads(pickle.dumps(solution))(TIMES)
    assert np.abs(states.mean - truth).max() < 2e-4
    assert 0.3 < ratio_and_coverage(states, truth)[0] < 3


OPTIONS = dict(atol=1e-5, rtol=1e-5, algo_order=3)


@pytest.mark.parametrize("form", ["sparse", "dense", "lumped"])
@pytest.mark.parametrize("given", ["field", "linear_part", "df", "nothing"])
@pytest.mark.parametrize("n", [8, 150])
def test_each_way_to_state_the_problem(n, given, form):
    M, field, y0 = elements(n)
    M = dict(sparse=M, dense=M.toarray(), lumped=sparse.diags(M @ np.ones(n)))[form]
    more = dict(linear_part=field.L, df=lambda t, y: field.L + field.dN(t, y))
    more = {given: more[given]} if given in more else {}
    f = field if given == "field" else field.__call__
    solution = probsolve_ivp(f, 0, 1, y0, method="expint", mass_matrix=M, **OPTIONS, **more)
    assert (solution.stats.structure == "matrix-free") == (n > 100)
    assert solution.stats.steps < 150
    check(solution, reference(M, field, y0))


def test_every_method_and_the_filter(solver):
    M, field, y0 = elements(6)
    truth = reference(M, field, y0)
    check(probsolve_ivp(field, 0, 1, y0, mass_matrix=M, **OPTIONS, **solver), truth)
    ode_filter = probnum_expint.ExponentialODEFilter(
        steprule=diffeq.stepsize.AdaptiveSteps(0.01, 1e-5, 1e-5),
        prior_process=probnum_expint.IOUPProcess(field.L, num_derivatives=3),
        mass_matrix=M,
        calibration="global",
    )
    solution = ode_filter.solve(problems.InitialValueProblem(field, 0, 1, y0))
    assert solution.stats.structure == "dense"
    check(solution, truth)


@pytest.mark.parametrize("L", [-2.0, -np.arange(1.0, 7), operators.laplacian(6)])
def test_any_linear_part_with_an_unsymmetric_mass(L):
    M, y0 = np.eye(6) + np.random.default_rng(0).uniform(0, 0.2, (6, 6)), np.ones(6)
    field = SemilinearField(L, lambda t, y: np.cos(3 * t) - y**3)
    solution = probsolve_ivp(field, 0, 1, y0, method="expint", mass_matrix=M, **OPTIONS)
    check(solution, reference(M, field, y0))


def test_a_complex_mass_makes_the_state_complex():
    solution = probsolve_ivp(
        lambda t, y: y, 0, 1, 1.0, method="expint", mass_matrix=[[1j]], **OPTIONS
    )
    assert solution[-1].mean[0] == pytest.approx(np.exp(-1j), abs=1e-6)


def test_a_sparse_mass_is_never_inverted():
    M, field, y0 = elements(20_000)
    tracemalloc.start()
    options = dict(mass_matrix=M, dense_output=False, save_at=1.0)
    final = probsolve_ivp(field, 0, 1, y0, method="expint", **options)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400 * len(y0)
    assert final.mean.max() == pytest.approx(reference(*elements(60))[-1].max(), abs=0.02)


@pytest.mark.parametrize(
    ("M", "reason"),
    [
        (np.eye(4), r"shape \(4, 4\), but y0 has 5"),
        (np.ones(5), r"shape \(5,\)"),
        (sparse.identity(6), "shape"),
        (np.full((5, 5), np.nan), "NaN"),
    ],
)
def test_bad_mass_matrices_are_refused(M, reason):
    with pytest.raises(ValueError, match=f"mass_matrix .*{reason}"):
        probsolve_ivp(lambda t, y: -y, 0, 1, np.ones(5), method="expint", mass_matrix=M)


def test_units_do_not_make_a_mass_singular():
    M = np.diag([1e-20, 1e5]) @ np.array([[2.0, 1], [1, 2]])
    solution = probsolve_ivp(lambda t, y: -M @ y, 0, 1, [1, 2], method="expint", mass_matrix=M)
    np.testing.assert_allclose(solution[-1].mean, np.array([1, 2]) / np.e, atol=1e-4)
