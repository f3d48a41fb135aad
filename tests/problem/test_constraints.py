"""Consistent starts of DAEs, and those that are refused."""

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem
from scipy import sparse

from probnum_expint import (
    ExponentialODEFilter,
    InconsistentInitialValueWarning,
    IOUPProcess,
    SolverError,
    probsolve_ivp,
)
from probnum_expint._problem.constraints import Constraints
from probnum_expint._problem.field import Field
from probnum_expint._problem.mass import parse_mass
from tests.support.problems.daes import amplifier, pendulum, rectifier, titration

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.InconsistentInitialValueWarning")
SECOND_IS_ALGEBRAIC = np.diag([1.0, 0])


def solve(f, y0, tmax=1, mass_matrix=SECOND_IS_ALGEBRAIC, **options):
    usual = dict(method="expint", algo_order="auto", atol=1e-6, rtol=1e-6, mass_matrix=mass_matrix)
    return probsolve_ivp(f, 0, tmax, y0, **usual | options)


@pytest.mark.parametrize("df", [None, lambda t, y: [[-1, 0], [-1, 3 * y[1] ** 2]]])
@pytest.mark.parametrize("guess", [0, 1.5, -40])
def test_the_algebraic_part_is_corrected_with_a_warning(guess, df):
    message = rf"y0\[1\] the most: by {abs(guess - 2):g}, from {guess} to 2\."
    with pytest.warns(InconsistentInitialValueWarning, match=message):
        solution = solve(lambda t, y: [-y[0], y[1] ** 3 - y[0]], [8, guess], df=df)
    np.testing.assert_allclose(solution.states.mean[0], [8, 2], rtol=1e-10)
    np.testing.assert_allclose(solution[-1].mean, [8 / np.e, 2 / np.e ** (1 / 3)], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("dae", "y0"),
    [
        (amplifier(1e-4), [1, 4, 3, 0, -3, 3, 0, -6]),  # the charges are those of its own y0
        (rectifier(tmax=1e-4), [8, 0]),  # 300 thermal voltages up the exponential
        (titration(), [0, 1e-7]),
    ],
)
def test_poor_guesses(dae, y0):
    with pytest.warns(InconsistentInitialValueWarning):
        start = dae.solve(y0=y0, tmax=1e-4).states.mean[0]
    assert dae.error(start, dae.y0) < 1e-10


def test_a_consistent_start_stays_as_it_is():
    dae = amplifier(1e-4)
    assert np.array_equal(dae.solve().states.mean[0], dae.y0)


@pytest.mark.parametrize("has_df", [False, True])
def test_slopes_include_the_algebraic_components(has_df):
    """The constraint is z = exp(x) sin(5 t), and x' = z."""

    def f(t, y):
        return np.array([y[1], np.exp(y[0]) * np.sin(5 * t) - y[1]])

    def df(t, y):
        return np.array([[0, 1], [np.exp(y[0]) * np.sin(5 * t), -1]])

    field = Field(
        f, None, df if has_df else None, None, 2, False, parse_mass(SECOND_IS_ALGEBRAIC, 2)
    )
    constraints = Constraints.of(field, np.array([1, 1e-3]), lambda y: np.full(2, 1e-6))
    y, slope = constraints.consistent(1.0, np.array([0.5, 7]), 0.1, 1.0)
    z = np.exp(0.5) * np.sin(5)
    np.testing.assert_allclose(y, [0.5, z], rtol=1e-10)
    np.testing.assert_allclose(slope, [z, z * z + 5 * np.exp(0.5) * np.cos(5)], rtol=1e-7)


@pytest.mark.parametrize(
    ("f", "mass", "named"),
    [
        (lambda t, y: [-1, y[1] - 1, y[2] ** 2 + y[0]], np.diag([1.0, 0, 0]), r"make f\[2\] zero"),
        (
            lambda t, y: [1, np.cosh(y[1]), -y[2]],
            [[1, -1, 0], [-1, 1, 0], [0, 0, 1]],
            r"the combination of f\[0\], f\[1\] zero",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_equations_that_cannot_be_met_are_named(f, mass, named):
    with pytest.raises(ValueError, match=f"y0 is inconsistent.*{named}"):
        solve(f, np.ones(3), mass_matrix=mass)


@pytest.mark.parametrize("has_df", [False, True])
@pytest.mark.parametrize("index", [2, 3])
def test_a_higher_index_is_refused_in_any_coordinates(index, has_df):
    dae, rng = pendulum(index), np.random.default_rng(0)
    for P, Q in [(np.eye(5), np.eye(5)), *rng.normal(size=(5, 2, 5, 5))]:
        with pytest.raises(ValueError, match=r"index above 1.*Differentiate"):
            dae.solve(
                f=lambda t, x, P=P, Q=Q: P @ dae.f(t, Q @ x),
                df=(lambda t, x, P=P, Q=Q: P @ dae.df(t, Q @ x) @ Q) if has_df else None,
                y0=np.linalg.solve(Q, dae.y0),
                mass_matrix=P @ dae.mass @ Q,
            )


@pytest.mark.parametrize("y0", [[1, 0, 0], [2, 0, 0]])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_singular_pencil_is_refused(form, y0):
    J = form(np.array([[-1.0, 1, 1], [1, 0, 0], [3, 0, 0]]))
    with pytest.raises(ValueError, match="index"):
        solve(lambda t, y: J @ y - [0, 1, 3], y0, df=lambda t, y: J, mass_matrix=np.diag([1, 0, 0]))


def test_a_wrong_df_of_a_tiny_constraint_is_noticed():
    with pytest.warns(InconsistentInitialValueWarning):
        solution = solve(
            lambda t, y: [-y[0], 1e-9 * (y[1] - y[0])], [1, 2], df=lambda t, y: np.diag([-1.0, 1])
        )
    assert solution.stats.ignored_df
    np.testing.assert_allclose(solution[-1].mean, 1 / np.e, rtol=1e-6)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_an_impasse_point_ends_the_solve(tolerance):
    """Van der Pol without inertia reaches its fold at 3/2 - log 2."""
    with pytest.raises(SolverError, match="index") as failure:
        solve(lambda t, y: [-y[1], y[0] + y[1] - y[1] ** 3 / 3], [2 / 3, 2], 3, rtol=tolerance)
    partial = failure.value.partial_solution
    assert partial.locations[-1] == pytest.approx(1.5 - np.log(2), abs=tolerance)
    assert partial(2 - 1.125 - np.log(2 / 1.5)).mean[1] == pytest.approx(1.5, abs=3 * tolerance)


def test_constraints_that_have_no_solution_after_a_stop():
    with pytest.raises(SolverError, match=r"t=0.5: just after.*f\[1\]") as failure:
        solve(lambda t, y: [y[1], y[1] ** 2 - np.sign(0.5 - t)], [0, 1], time_stops=[0.5])
    np.testing.assert_allclose(failure.value.partial_solution[-1].mean, [0.5, 1])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (dict(adaptive=False, step=0.1), "adaptive=False.*max_step"),
        (dict(calibration="local"), "calibration"),
        (dict(method="expint-rosenbrock"), "expint-rosenbrock"),
        (dict(method="EKL", linear_part=-1), "EKL"),
        (dict(linearization="EK1"), "linearization"),
        (dict(diffusion_model="constant"), "diffusion_model"),
    ],
)
def test_other_methods_are_refused(options, named):
    with pytest.raises(ValueError, match=f"mass_matrix is singular.*{named}"):
        solve(lambda t, y: -y, [1, 0], **options)


def test_the_filter_class_points_to_probsolve_ivp():
    solver = ExponentialODEFilter(
        steprule=stepsize.ConstantSteps(0.1),
        prior_process=IOUPProcess(-np.eye(2)),
        mass_matrix=SECOND_IS_ALGEBRAIC,
    )
    with pytest.raises(ValueError, match=r"singular.*probsolve_ivp"):
        solver.solve(InitialValueProblem(lambda t, y: -y, 0, 1, np.array([1.0, 0])))


@pytest.mark.parametrize("offset", [-3e-16, 3e-16])
def test_a_component_may_leave_zero_against_the_sign_of_its_rounding(offset):
    def f(t, y):
        return [y[1], y[1] + 0.1 * y[1] ** 3 - offset - np.sin(t)]

    solution = probsolve_ivp(
        f,
        0,
        2,
        [1.0, offset],
        method="expint",
        mass_matrix=SECOND_IS_ALGEBRAIC,
        algo_order="auto",
        atol=1e-7,
        rtol=1e-7,
    )
    z = solution[-1].mean[1]
    assert z + 0.1 * z**3 == pytest.approx(np.sin(2), rel=1e-5)
    assert solution.stats.steps < 15 and solution.stats.rejected_steps < 3
