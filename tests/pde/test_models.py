"""The forms that a model may take, and the errors for those that it may not."""

import numpy as np
import pytest
import scipy.sparse
from scipy import fft

from probnum_expint import SolverError
from probnum_expint.pde import Grid, Levels, solve_pde

RING = Grid((0, 2 * np.pi), 16, "periodic", spectral=True)
ROD = Grid((0, 1), 20, "neumann")

# Each gives L and N for which u decays like exp(-t), if it starts as a multiple of cos x.
ONE_FIELD = {
    "no N": lambda g: (g.laplacian, None),
    "no L": lambda g: (None, lambda t, u: g.laplacian @ u),
    "zero": lambda g: (0, lambda t, u: -u),
    "number": lambda g: (-1, lambda t, u: 0),
    "array": lambda g: (-np.ones(g.shape), None),
    "matrix": lambda g: (-scipy.sparse.identity(g.shape[0]), None),
    "product": lambda g: (-g.laplacian @ g.laplacian, None),
}
TWO_FIELDS = {
    "shared": lambda g: (g.laplacian, None),
    "list": lambda g: ([g.laplacian, None], lambda t, u: [0, -u[1]]),
    "numbers": lambda g: ([-1, -1], None),
    "nested": lambda g: ([[0, g.laplacian / 2], [-2, 0]], None),
    "whole matrix": lambda g: (-scipy.sparse.identity(2 * g.shape[0]), None),
}


@pytest.mark.parametrize("name", [*ONE_FIELD, *TWO_FIELDS])
def test_forms_of_the_linear_part(name):
    def start(grid):
        return np.multiply.outer(1 if name in ONE_FIELD else [1, 2], np.cos(grid.points[0]))

    build = (ONE_FIELD | TWO_FIELDS)[name]
    sol = solve_pde(lambda grid: (*build(grid), start(grid)), (0, 1), RING, atol=1e-8, rtol=1e-8)
    np.testing.assert_allclose(sol(1).mean, start(RING) / np.e, atol=1e-6)


@pytest.mark.parametrize("factor", [1, 1j])
def test_n_on_modes_beside_a_variable_coefficient(factor):
    def model(grid, on_modes):
        (x,), (n,) = grid.points, grid.shape
        forward, back = (fft.rfft, fft.irfft) if factor == 1 else (fft.fft, fft.ifft)
        N = (lambda t, c: -forward(back(c, n) ** 3)) if on_modes else lambda t, u: -(u**3)
        return factor * grid.laplacian + np.sin(x), N, np.cos(x), {"spectral": on_modes}

    plain, modal = (
        solve_pde(lambda grid, x=x: model(grid, x), (0, 0.5), RING, rtol=1e-7)
        for x in (False, True)
    )
    np.testing.assert_allclose(modal(0.5).mean, plain(0.5).mean, atol=2e-5)


def test_boundary_values_for_each_field_keep_the_fast_transform():
    def truth(t, x):
        return [np.exp(t + x), 1j * np.exp(2 * t - x)]

    def model(grid):
        return [grid.laplacian, 2 * grid.laplacian], None, truth(0, *grid.points)

    grid = Grid((0, 1), 30, "dirichlet", values=truth)
    sol = solve_pde(model, (0, 1), grid, atol=[1e-8, 1e-7], rtol=1e-7)
    ratios = np.linalg.norm(sol(1).mean - truth(1, *grid.points), axis=1)
    np.testing.assert_allclose(ratios / np.linalg.norm(sol(1).std, axis=1), 0.9, atol=0.1)
    assert sol.stats.structure == "sine"


def test_values_that_would_be_lost():
    grid = Grid((0, 1), 20, "dirichlet", values=lambda t, x: [0, 1])
    with pytest.raises(ValueError, match="list of 2, which means one entry for each field"):
        solve_pde(lambda grid: (grid.laplacian, None, 0), (0, 1), grid)
    with pytest.warns(UserWarning, match="values had no effect"):
        solve_pde(lambda grid: (-1, None, 1), (0, 1), Grid((0, 1), 20, "neumann", values=1))


@pytest.mark.filterwarnings("error")
def test_n_may_change_its_argument():
    def N(t, u):
        u *= -1
        return u

    sol = solve_pde(lambda grid: (grid.laplacian, N, np.cos(grid.points[0])), (0, 1), RING)
    np.testing.assert_allclose(sol(1).mean, np.exp(-2) * np.cos(RING.points[0]), atol=1e-3)
    assert sol(1).std.max() < 1e-3


def test_jumps_and_fixed_steps():
    def model(grid):
        wave = np.cos(np.pi * grid.points[0])
        return grid.laplacian / np.pi**2, None, wave, {"jumps": [(0.5, lambda t, u: u + wave)]}

    sol = solve_pde(model, (0, 1), ROD, adaptive=False, step=0.1)
    truth = (np.exp(-1) + np.exp(-0.5)) * np.cos(np.pi * ROD.points[0])
    assert 0.7 < np.linalg.norm(sol(1).mean - truth) / np.linalg.norm(sol(1).std) < 1.2


def test_a_failed_solve_keeps_both_errors():
    def model(grid):
        return grid.laplacian, lambda t, u: np.nan if t > 0.5 else 0, np.cos(np.pi * grid.points[0])

    with pytest.raises(SolverError) as caught:
        solve_pde(model, (0, 1), ROD)
    found = caught.value.partial_solution(0.2)
    error = found.mean - np.exp(-0.2 * np.pi**2) * np.cos(np.pi * ROD.points[0])
    assert 0.7 < np.linalg.norm(error) / np.linalg.norm(found.std) < 1.2


def test_an_interrupted_solve_does_not_show_the_bars_in_time_as_the_whole():
    def N(t, u):
        if t > 0.5:
            raise KeyboardInterrupt
        return -u * u

    with pytest.raises(KeyboardInterrupt) as caught:
        solve_pde(lambda grid: (grid.laplacian, N, 1), (0, 1), ROD, max_step=0.05)
    found = caught.value.partial_solution(0.25)
    np.testing.assert_allclose(found.mean, 0.8, rtol=1e-3)
    assert (found.std > 0.8).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda g: (g.laplacian, None), "not L, N and u0"),
        (lambda g: (g.laplacian, None, np.ones(21)), r"u0 of shape \(21,\)"),
        (lambda g: (g.laplacian, None, ROD.points[0]), "take all sizes from its argument"),
        (lambda g: (ROD.laplacian, None, g.points[0]), "L belongs to another grid"),
        (lambda g: (np.eye(20), None, g.points[0]), r"L has shape \(20, 20\)"),
        (lambda g: (0, lambda t, u: ROD.points[0], g.points[0]), r"N returned shape \(20,\)"),
        (lambda g: (0, lambda t, u: ROD.points[0] * u, g.points[0]), "from its argument"),
        (lambda g: (0, lambda t, u: u[0], [g.points[0], 1]), "N returned shape"),
        (lambda g: ([1, 2, 3], None, [g.points[0], 1]), "list of 3 entries"),
        (lambda g: (0, None, g.points[0] * np.nan), "NaN"),
        (lambda g: (0, lambda u: u, 1), r"N takes other arguments.*\(t, u\)"),
        (lambda g: (0, lambda t, u: g.laplacian * u, 1), "write @ in place of"),
        (lambda g: (g.derivative(0, 3), None, 1), "has order 3"),
        (lambda g: (0, None, 1, {"spectral": True}), "periodic"),
        (lambda g: (0, None, 1, {"events": abs}), "'events', which solve_pde does not take"),
        (lambda g: (0, None, 1, {"calibration": "local"}), "Leave calibration out"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve_pde(model, (0, 1), ROD)


@pytest.mark.parametrize(
    ("model", "domain", "message"),
    [
        (lambda g: (0, None, 1), Grid((0, 1), 8, "neumann"), "too few cells.*at least 9"),
        (lambda k: (0, None, np.ones(2**k), {"observe": np.mean}), Levels(1), "too few levels"),
        (lambda k: (0, None, np.ones(2**k)), Levels(3), "observe"),
        (lambda k: (0, None, np.ones(8), {"observe": np.mean}), Levels(3), "ignore its level"),
        (lambda k: (0, None, np.ones(2**k), {"observe": abs}), Levels(3), "same quantities"),
        (lambda k: (0, None, np.ones(2**k), {"observe": np.eye(8)}), Levels(3), "row of that"),
    ],
)
def test_bad_resolutions(model, domain, message):
    with pytest.raises(ValueError, match=message):
        solve_pde(model, (0, 1), domain)
