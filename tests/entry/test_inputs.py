"""Inputs as people write them give the result of clean ones."""

import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from probnum import linops
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from probnum_expint import SemilinearField, probsolve_ivp

L = np.array([[-3.0, 1.0], [0.0, -2.0]])


def N(t, y):
    return np.cos(t) - 0.25 * y**2


def f(t, y):
    return L @ y + N(t, y)


def solve(solver, f=f, t0=0.0, tmax=1.0, y0=(1.0, 2.0), **options):
    return probsolve_ivp(f, t0, tmax, y0, **({"linear_part": L} | solver | options))


def assert_same(solution, clean, rtol=1e-9):
    np.testing.assert_allclose(solution.locations, clean.locations, rtol=rtol)
    np.testing.assert_allclose(solution.states.mean, clean.states.mean, rtol=rtol)
    np.testing.assert_allclose(solution.states.std, clean.states.std, rtol=1e3 * rtol)


@pytest.mark.parametrize(
    "y0", [[1, 2], (1.0, 2), np.array([1, 2]), np.float32([1, 2]), range(1, 3)]
)
def test_forms_of_y0(solver, y0):
    assert_same(solve(solver, y0=y0), solve(solver, y0=np.array([1.0, 2.0])))


@pytest.mark.parametrize("y0", [1, 1.0, np.float32(1), np.array(1.0)])
@pytest.mark.parametrize("linear_part", [-2, [-2], [[-2]], scipy.sparse.csr_matrix([[-2]])])
def test_scalar_problems(solver, y0, linear_part):
    clean = solve(solver, lambda t, y: N(t, y) - 2 * y, y0=[1.0], linear_part=-2.0)
    scalar = solve(
        solver, lambda t, y: float(N(t, y[0]) - 2 * y[0]), y0=y0, linear_part=linear_part
    )
    assert_same(scalar, clean)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("steps", [dict(), dict(atol=0), dict(adaptive=False, step=0.3)])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_equilibria(solver, level, steps, diffusion):
    options = dict(y0=[level, level], linear_part=-1.0, diffusion_model=diffusion, **steps)
    solution = solve(solver, lambda t, y: y * (y - 1), **options)
    np.testing.assert_allclose(solution([0.4, 1.0]).mean, level, atol=1e-14)
    np.testing.assert_allclose(solution.sample(np.random.default_rng(0), [0.4]), level, atol=1e-13)
    assert solution.states.std.max() < 1e-13


@pytest.mark.parametrize("y0", [1e-300, [1e-300, 1e-305, 0.0]])
def test_a_solution_may_decay_through_the_subnormal_numbers(solver, y0):
    options = dict(tmax=80, y0=y0, linear_part=-1, adaptive=False, step=0.25, algo_order=3)
    solution = solve(solver, lambda t, y: -1.1 * y, **options)
    assert solution(1.0).mean[0] == pytest.approx(1e-300 * np.exp(-1.1), rel=1e-2, abs=0)
    assert np.abs(solution[-1].mean).max() < 1e-320


def test_forcing_that_switches_on_and_off(solver):
    """The residual is exactly zero on both sides, so the local diffusion is too."""

    def pulse(t, y):
        return -y + (np.sin(np.pi * (t - 1)) ** 4 if 1 < t < 2 else 0.0)

    options = dict(tmax=4, y0=0, linear_part=-1, adaptive=False, step=0.02, algo_order=3)
    solution = solve(solver, pulse, **options)
    exact = scipy.integrate.quad(lambda s: np.exp(s - 4) * pulse(s, 0.0), 1, 2)[0]
    assert solution[-1].mean[0] == pytest.approx(exact, abs=1e-5)
    assert 0 < solution[-1].std[0] < 1e-4


@pytest.mark.parametrize("t0", [-5.0, -0.5, 1e6, 1e9])
def test_any_start_time(solver, t0):
    options = dict(atol=1e-7, rtol=1e-7, algo_order=3)
    shifted = solve(solver, lambda t, y: f(t - t0, y), t0, t0 + 1, **options)
    assert shifted.locations[[0, -1]].tolist() == [t0, t0 + 1]
    np.testing.assert_allclose(shifted[-1].mean, solve(solver, **options)[-1].mean, atol=1e-6)


@pytest.mark.parametrize(
    ("t0", "span"), [(0, 1e-9), (0, 1e-30), (0, 1e-200), (1, 1e-12), (1, 2**-51)]
)
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_tiny_spans(solver, t0, span, diffusion):
    solution = solve(solver, t0=t0, tmax=t0 + span, algo_order=4, diffusion_model=diffusion)
    y0 = np.array([1.0, 2.0])
    np.testing.assert_allclose(solution[-1].mean, y0 + span * f(t0, y0), rtol=1e-14)
    np.testing.assert_allclose(solution.derivatives.mean[-1], f(t0, y0), rtol=1e-7)
    assert solution.states.std.max() < 1e-14


def reusing_its_buffer(function):
    buffer = np.empty(2)

    def wrapped(t, y):
        buffer[:] = function(t, y)
        return buffer

    return wrapped


def changing_its_argument(function):
    def wrapped(t, y):
        y[:] = function(t, y)
        return y

    return wrapped


def returning_a_list(function):
    return lambda t, y: function(t, y).tolist()


def returning_a_column(function):
    return lambda t, y: function(t, y)[:, None]


@pytest.mark.parametrize(
    "habit", [reusing_its_buffer, changing_its_argument, returning_a_list, returning_a_column]
)
def test_habits_of_f(solver, habit):
    assert_same(solve(solver, habit(f)), solve(solver))
    assert_same(solve(solver, SemilinearField(L, habit(N))), solve(solver, SemilinearField(L, N)))


def test_the_users_arrays_are_left_alone(solver):
    arrays = dict(y0=np.array([1.0, 2.0]), linear_part=L.copy(), atol=np.full(2, 1e-3))
    arrays |= dict(time_stops=np.array([0.7, 0.2]), save_at=np.array([1.0, 0.0]))
    copies = {name: array.copy() for name, array in arrays.items()}
    solution = solve(solver, **arrays)
    expected = solve(solver, **copies)(0.5).mean
    assert solution[0].mean.tolist() == [1, 2]
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, copies[name])
        array[...] = 0  # still writable, and no longer the solution's business
    np.testing.assert_array_equal(solution(0.5).mean, expected)


def matrix_forms(matrix):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        yield np.matrix(matrix)
    yield from (matrix.tolist(), matrix.astype(int), np.asfortranarray(matrix, np.float32))
    for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr"):
        for kind in ("matrix", "array"):
            yield getattr(scipy.sparse, f"{layout}_{kind}")(matrix.astype(int))
    yield aslinearoperator(matrix)
    yield LinearOperator(matrix.shape, matvec=lambda y: matrix @ y)
    yield linops.Matrix(matrix.copy())
    yield linops.Kronecker(np.eye(1), matrix.copy())


@pytest.mark.parametrize("matrix", [L, np.zeros((2, 2)), np.array([[-1.0, 1.0], [1.0, -1.0]])])
def test_forms_of_the_linear_part(solver, matrix):
    options = dict(adaptive=False, step=0.1)
    clean = solve(solver, linear_part=matrix, **options)
    for form in matrix_forms(matrix):
        assert_same(solve(solver, linear_part=form, **options), clean)


@pytest.mark.parametrize(
    "form", [-2, [-2, -2], linops.Scaling(-2.0, shape=2), linops.Scaling(np.full(2, -2.0))]
)
def test_forms_of_a_diagonal(solver, form):
    assert_same(solve(solver, linear_part=form), solve(solver, linear_part=-2 * np.eye(2)))


def test_the_same_linear_part_may_be_given_twice(solver):
    field = SemilinearField(scipy.sparse.csr_array(L), N)
    assert_same(solve(solver, field), solve(solver, field, linear_part=None))


def test_a_semilinear_field_is_an_ordinary_callable():
    field, expected = SemilinearField(L, N), solve({"method": "expint"}, atol=1e-8, rtol=1e-8)
    classical = scipy.integrate.solve_ivp(field, (0, 1), [1, 2], "Radau", rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(classical.y[:, -1], expected[-1].mean, atol=1e-6)
    autonomous = SemilinearField(L, lambda t, y: [0.0, 0.0])
    np.testing.assert_allclose(
        probsolve_ivp(autonomous, 0, 1, [0, 2.0])[-1].mean[1], 0.27, atol=0.01
    )


@pytest.mark.parametrize(
    ("messy", "clean"),
    [
        ([0.7, 0.2, 0.7], [0.2, 0.7]),
        ([], None),
        (0.5, [0.5]),
        ((1, 0, 0.5), [0.5]),
        ({0.5, 7}, [0.5]),
    ],
)
def test_forms_of_time_stops(solver, messy, clean):
    assert_same(solve(solver, time_stops=messy), solve(solver, time_stops=clean))


@pytest.mark.parametrize("dense_output", [True, False])
@pytest.mark.parametrize(
    ("messy", "clean"),
    [([0.7, 0.2, 0.7], [0.2, 0.7]), ([], []), (0.5, [0.5]), ((1, 0), [0, 1]), (0, [0])],
)
def test_forms_of_save_at(solver, messy, clean, dense_output):
    saved = solve(solver, save_at=messy, dense_output=dense_output)
    assert saved.locations.tolist() == clean
    np.testing.assert_allclose(
        saved.states.mean, solve(solver, dense_output=dense_output)(clean).mean
    )


@pytest.mark.parametrize("y0", [[1.0, 2.0], [0.0, 2.0], [0.0, 0.0]])
@pytest.mark.parametrize("tolerances", [dict(atol=0, rtol=1e-5), dict(atol=1e-5, rtol=0)])
def test_one_tolerance_may_be_zero(solver, tolerances, y0):
    expected = scipy.integrate.solve_ivp(f, (0, 1), y0, rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(solve(solver, y0=y0, **tolerances)[-1].mean, expected, atol=1e-4)


def test_relative_tolerance_with_components_that_start_flat_or_stay_zero(solver):
    options = dict(y0=[0, 0], linear_part=0, atol=0, rtol=1e-3, calibration="local", algo_order=4)
    solution = solve(solver, lambda t, y: [t**4, 0], **options)
    np.testing.assert_allclose(solution[-1].mean, [0.2, 0], atol=2e-3)


def test_a_complex_field_makes_a_real_y0_complex(solver):
    solution = solve(solver, lambda t, y: 1j * y, linear_part=0, atol=1e-7, rtol=1e-7)
    np.testing.assert_allclose(solution[-1].mean, np.exp(1j) * np.array([1, 2]), atol=1e-5)


def test_strict_floating_point_settings_reach_only_the_users_code(solver):
    with np.errstate(all="raise"):
        solution = solve(solver, lambda t, y: -1e4 * (y - 1), linear_part=-1e4, algo_order=3)
        np.testing.assert_allclose(solution(0.77).mean, 1, atol=1e-2)
        with pytest.raises(FloatingPointError):
            solve(solver, lambda t, y: np.log(0.5 - t) * y)
