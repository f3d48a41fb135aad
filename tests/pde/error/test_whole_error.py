"""The bars match the distance from the PDE's solution, or a warning says that they may not."""

import numpy as np
import pytest

from probnum_expint import operators
from probnum_expint.pde import Grid, Levels, ResolutionWarning, solve_pde
from tests.support.problems.more_pdes import MORE_PDES
from tests.support.problems.pdes import PDES, judged, ripple

ALL = PDES | MORE_PDES
LEFT_TO_THE_BENCHMARK = "kuramoto_sivashinsky", "gray_scott"  # Their truths take long.
QUICK = dict(
    paper_burgers=72,
    fisher=144,
    pinned=576,
    corner=18,
    moving_shock=40,
    plume=24,
    cube=12,
    graded=40,
    graded_spectral=12,
    hinged_plate=16,
    shaken_string=50,
    oscillator=160,
    oscillator_spectral=32,
    quench=50,
    nagumo=40,
    elements=16,
)


def assert_calibrated(verdict):
    assert 0.5 < verdict.median < 2 and verdict.worst < 3 and verdict.coverage >= 0.9, verdict


@pytest.mark.parametrize("name", QUICK)
def test_resolved_problems(name):
    verdict = judged(ALL[name](), QUICK[name], 1e-6)
    assert not verdict.warnings
    assert_calibrated(verdict)


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in PDES if x not in LEFT_TO_THE_BENCHMARK])
def test_every_size_is_calibrated_or_warns(name):
    pde = PDES[name]()
    for cells in pde.sizes:
        verdict = judged(pde, cells, 1e-6)
        if verdict.warnings:
            assert not (pde.is_smooth and verdict.error < 0.01), (cells, verdict)
        else:
            assert_calibrated(verdict)


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("step", 144, "u0 has a jump"),
        ("kink", 72, "u0 has a jump, a kink"),
        ("pinned", 72, "pinned"),
        ("layered", 288, "front or a kink"),
        ("heater", 100, "front or a kink"),
        ("heater_spectral", 64, "front or a kink"),
        ("breather", 144, "error reaches"),
        ("ripple", 288, "error reaches"),
        ("graded", 12, "erratic"),
    ],
)
def test_warnings_name_the_cause_and_a_remedy(name, cells, cause):
    with pytest.warns(ResolutionWarning, match=f"{cause}.*cells"):
        ALL[name]().solve(cells)


def test_a_faint_ripple_that_all_grids_lose():
    with pytest.warns(ResolutionWarning, match="damp away"):
        ripple(0.03).solve(576)


def test_boundary_values_that_were_given_to_a_function_of_u():
    def model(grid):
        return None, lambda t, u: grid.laplacian @ u**2, 4 - grid.points[0]

    grid = Grid((0, 1), 12, "dirichlet", values=lambda t, x: 4 - x)
    with pytest.warns(ResolutionWarning, match="does not approach its Dirichlet values"):
        solve_pde(model, (0, 0.1), grid)


def test_a_random_start():
    def model(grid):
        return 0.01 * grid.laplacian, None, np.random.default_rng(0).normal(size=grid.shape)

    with pytest.warns(ResolutionWarning, match="noise"):
        solve_pde(model, (0, 1), Grid([(0, 1)] * 2, 24, "periodic"))


@pytest.mark.filterwarnings("error")
def test_an_exact_discretization_gives_no_warning():
    grid = Grid((0, 1), 20, "dirichlet", values=lambda t, x: x * x + 2 * t)
    sol = solve_pde(lambda grid: (grid.laplacian, None, grid.points[0] ** 2), (0, 1), grid)
    np.testing.assert_allclose(sol(1).mean, grid.points[0] ** 2 + 2, atol=1e-6)
    assert sol(1).std.max() < 1e-5


@pytest.mark.filterwarnings("error")
def test_errors_that_cancel_give_no_warning():
    def model(grid):
        x, y = grid.points
        return -grid.derivative(0) - grid.derivative(1), None, np.sin(2 * np.pi * (x - y))

    assert solve_pde(model, (0, 1), Grid([(0, 1)] * 2, 32, "periodic"))(1).std.max() < 1e-4


@pytest.mark.filterwarnings("error")
def test_a_quantity_that_is_zero_by_symmetry_gives_no_warning():
    def model(level):
        grid, middle = Grid((0, 1), 2**level, "dirichlet"), 2 ** (level - 1)
        L = operators.laplacian(grid.shape, 2.0**-level) / 40
        observe = {"observe": lambda u: u[[middle // 2 - 1, middle - 1]]}
        return L, None, np.sin(2 * np.pi * grid.points[0]), observe

    assert abs(solve_pde(model, (0, 1), Levels(6))(1).mean[1]) < 1e-12


def test_a_coarser_solve_that_fails_leaves_wide_bars():
    def model(grid):
        return grid.laplacian, lambda t, u: (grid.cells[0] < 12) * u * u, 2

    with pytest.warns(ResolutionWarning, match="10 cells.*stopped at t=0.5"):
        sol = solve_pde(model, (0, 1), Grid((0, 1), 20, "periodic"))
    assert (sol([0.01, 0.9]).std[1] > 2).all()
    assert sol.sample(0, [0.01, 0.9], 50)[:, 1].std() > 1
    with pytest.raises(ValueError, match="up to which the error of the grid was measured"):
        sol.error_estimate(0.9)
