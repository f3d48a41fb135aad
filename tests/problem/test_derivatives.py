"""Initial derivatives and Jacobians by differences, against closed forms."""

import mpmath
import numpy as np
import pytest
import scipy.sparse

from probnum_expint import SemilinearField, problems, probsolve_ivp
from probnum_expint._problem.jacobian import finite_difference_jacobian
from tests.support.problems.stiff import robertson


def initial_state(f, t0, tmax, y0, order, **options):
    solution = probsolve_ivp(f, t0, tmax, y0, algo_order=order, dense_output=False, **options)
    return solution.kalman_posterior.states[0].mean.reshape(-1, order + 1).T


@pytest.mark.parametrize("t0", [0.0, -2.0, 1000.0])
def test_time_dependent_problem(solver, t0):
    def N(t, y):
        return np.cos(t) * np.exp(np.sin(t)) + 2 * y + np.log(y) - np.sin(t)

    expected = [float(d) for d in mpmath.diffs(lambda t: mpmath.exp(mpmath.sin(t)), t0, 5)]
    found = initial_state(SemilinearField(-2.0, N), t0, t0 + 1, expected[0], 5, **solver)[:, 0]
    assert (np.abs(found - expected) < [1e-15, 1e-14, 1e-10, 1e-7, 1e-5, 1e-3]).all()


@pytest.mark.parametrize("options", [dict(), dict(linear_part=-1000.0)])
def test_stiff_decay(options):
    found = initial_state(lambda t, y: -1000 * y, 0, 1, 1.0, 4, method="expint", **options)
    np.testing.assert_allclose(found[:, 0], (-1000.0) ** np.arange(5), rtol=1e-9)


def test_burgers():
    ivp = problems.burgers()
    slope = ivp.f(0, ivp.y0)
    found = initial_state(ivp.f, 0, 1, ivp.y0, 2, method="expint")
    np.testing.assert_allclose(found[2], ivp.df(0, ivp.y0) @ slope, atol=1e-6)


@pytest.mark.parametrize("frequency", [2 * np.pi, 64 * np.pi, 1e4])
def test_fast_forcing_from_rest(frequency):
    f = SemilinearField(0.0, lambda t, y: np.sin(frequency * t))
    found = initial_state(f, 0, 1, 0.0, 2, method="expint", adaptive=False, step=0.5)
    assert found[2, 0] == pytest.approx(frequency, rel=1e-7)


@pytest.mark.parametrize("forcing", [np.sqrt, np.sign])
def test_forcing_that_has_no_derivative_at_t0(solver, forcing):
    f = SemilinearField(0.0, lambda t, y: forcing(t))
    solution = probsolve_ivp(f, 0, 1, 0.0, atol=1e-6, rtol=1e-6, algo_order=3, **solver)
    assert solution[-1].mean[0] == pytest.approx(2 / 3 if forcing is np.sqrt else 1, abs=1e-4)


def differences(f, y, h):
    return finite_difference_jacobian(lambda rows: np.array([*map(f, rows)]), y, f(y), h, order=2)


@pytest.mark.parametrize("y", [[1, 0, 0], [0.9, 3e-5, 0.1], [0.018, 7e-8, 0.98], [1, 1e-30, 1e-12]])
def test_jacobian_of_robertson(y):
    ivp, y = robertson(), np.array(y, dtype=float)
    found = differences(lambda x: ivp.f(0, x), y, 1.0)
    np.testing.assert_allclose(found, ivp.df(0, y), rtol=1e-7, atol=1e-9)


def test_jacobian_with_sharp_curvature_in_a_tiny_component():
    def f(y):
        return np.array([y[0] + y[1], y[1] / (1e-12 + y[1])])

    found = differences(f, np.array([1e3, 1e-12]), 1e-3)
    np.testing.assert_allclose(found, [[1, 1], [0, 0.25e12]], rtol=1e-7)


@pytest.mark.parametrize(
    "convert",
    [
        scipy.sparse.csc_matrix,
        scipy.sparse.coo_array,
        np.ndarray.tolist,
        scipy.sparse.linalg.aslinearoperator,
    ],
)
def test_df_in_any_form(convert):
    ivp = robertson(tmax=1.0)
    dense, other = (
        probsolve_ivp(ivp.f, 0, 1, ivp.y0, df, "expint")
        for df in (ivp.df, lambda t, y: convert(ivp.df(t, y)))
    )
    np.testing.assert_allclose(other.states.mean, dense.states.mean, rtol=1e-12)
