"""Refinement meets the tolerances at every point, or says what it reached."""

import numpy as np
import pytest

from probnum_expint import SolverError
from probnum_expint.pde import Grid, ResolutionWarning, solve_pde
from tests.support.problems.more_pdes import MORE_PDES
from tests.support.problems.pdes import PDES, error_in_tolerances

ALL = PDES | MORE_PDES


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "cells", "tolerance"),
    [
        ("nagumo", 4, 1e-5),
        ("upwind", 32, 1e-2),
        ("hinged_plate", 16, 1e-3),
        ("graded_spectral", 6, 1e-5),
        ("paper_fisher", 16, 1e-2),
        pytest.param("pinned", 32, 1e-3, marks=pytest.mark.slow),
        pytest.param("breather", 32, 1e-5, marks=pytest.mark.slow),
    ],
)
def test_the_tolerance_is_met_without_much_waste(name, cells, tolerance):
    pde = ALL[name]()
    assert 0.003 < error_in_tolerances(pde, pde.solve(cells, tolerance, refine=True), tolerance) < 1


@pytest.mark.filterwarnings("error")
def test_a_brief_transient_at_the_start_is_resolved_too():
    def u(t, x):
        return np.exp(-25 * np.pi**2 * t) * np.sin(5 * np.pi * x)

    grid, options = Grid((0, 1), 24, "dirichlet"), dict(atol=1e-4, rtol=1e-4, refine=True)
    sol = solve_pde(lambda g: (g.laplacian, None, u(0, *g.points)), (0, 100), grid, **options)
    np.testing.assert_allclose(sol(0.004).mean, u(0.004, *sol.grid.points), atol=1e-4)


def test_the_tolerance_holds_where_a_wave_passes_through_zero():
    def model(grid):
        return [[0, 1], [-grid.derivative(0, 4), 0]], None, [np.sin(np.pi * grid.points[0]), 0]

    sol = solve_pde(model, (0, 2), Grid((0, 1), 60, "dirichlet"), atol=1e-3, refine=True)
    times = np.linspace(0, 2, 201)
    truth = -(np.pi**2) * np.outer(np.sin(np.pi**2 * times), np.sin(np.pi * sol.grid.points[0]))
    np.testing.assert_allclose(sol(times).mean[:, 1], truth, atol=1e-3, rtol=1e-3)


def test_a_relative_tolerance_follows_a_fast_decay():
    def u(t, x):
        return np.exp(-(np.pi**2) * t) * np.cos(np.pi * x)

    grid, options = Grid((0, 1), 16, "neumann"), dict(atol=[1e-14], rtol=1e-2, refine=True)
    sol = solve_pde(lambda g: (g.laplacian, None, [u(0, *g.points)]), (0, 2), grid, **options)
    np.testing.assert_allclose(sol(2).mean, [u(2, *sol.grid.points)], rtol=1e-2)


def test_true_growth_is_not_taken_for_a_blow_up():
    ring = Grid((0, 2 * np.pi), 16, "periodic", spectral=True)
    sol = solve_pde(
        lambda g: (2, None, np.cos(g.points[0])), (0, 3), ring, max_step=0.05, refine=True
    )
    np.testing.assert_allclose(sol(3).mean, np.exp(6) * np.cos(ring.points[0]), atol=1e-6)


def test_it_ends_where_finer_grids_bring_no_gain():
    with pytest.warns(ResolutionWarning, match="no gain"):
        ALL["ripple"]().solve(144, 1e-3, refine=True)


def test_the_memory_limit_ends_it_with_the_best_solution(memory_limit, capsys):
    memory_limit(4e6)
    pde = ALL["hinged_plate"]()
    with pytest.warns(ResolutionWarning, match="memory limit.*times the tolerance") as caught:
        sol = pde.solve(16, 1e-6, refine=True, progress=True)
    told = float(str(caught[0].message).split("about ")[1].split()[0])
    assert sol.grid.cells[0] > 24 and 0.7 < error_in_tolerances(pde, sol, 1e-6) / told < 1.4
    assert "16 x 16 cells: an error of" in capsys.readouterr().err


def test_it_ends_where_nothing_converges():
    def model(grid):
        return -1, None, np.random.default_rng(0).normal(size=grid.shape)

    with pytest.warns(ResolutionWarning, match="no grid resolves u0.*noise"):
        sol = solve_pde(model, (0, 1), Grid((0, 1), 16, "periodic"), refine=True)
    assert sol.grid.cells[0] < 2000


def test_a_failure_of_the_grid_is_refined_away_and_one_of_the_equation_is_not():
    def model(grid, most):
        calls.append(grid.cells[0])
        return grid.laplacian, lambda t, u: np.nan if t > 0.5 and len(u) < most else -u, 1

    grid, calls = Grid((0, 1), 16, "periodic"), []
    sol = solve_pde(lambda grid: model(grid, 20), (0, 1), grid, refine=True)
    np.testing.assert_allclose(sol(1).mean, 1 / np.e, rtol=1e-3)
    calls.clear()
    with pytest.raises(SolverError):
        solve_pde(lambda grid: model(grid, np.inf), (0, 1), grid, refine=True)
    assert max(calls) == 32
