"""Grids have the promised points, integrals and interpolation, and refuse bad arguments."""

import numpy as np
import pytest

from probnum_expint._pde.space.interpolation import interpolated, parse_points, transferred
from probnum_expint.pde import Grid, Levels

MIXED = ["periodic", "dirichlet", ("neumann", "dirichlet")]


def test_points():
    grid = Grid([(0, 2), (1, 2), (0, 1)], (4, 5, 4), MIXED)
    assert grid.shape == (4, 4, 4) and all(x.shape == grid.shape for x in grid.points)
    lines = [[0, 0.5, 1, 1.5], [1.2, 1.4, 1.6, 1.8], [0.125, 0.375, 0.625, 0.875]]
    np.testing.assert_allclose([np.unique(x) for x in grid.points], lines)


@pytest.mark.parametrize(
    ("axes", "given", "meant"),
    [
        (1, ("dirichlet", "neumann"), (("dirichlet", "neumann"),)),
        (1, [("Neumann", "neumann")], ("neumann",)),
        (2, ("dirichlet", "neumann"), ("dirichlet", "neumann")),
        (3, ("dirichlet", "neumann"), (("dirichlet", "neumann"),) * 3),
    ],
)
def test_pairs_of_sides(axes, given, meant):
    assert Grid([(0, 1)] * axes, 8, given).boundary == meant


def test_the_integral_has_second_order_for_any_integrand():
    def error(cells):
        grid = Grid([(0, 2 * np.pi), (0, 1), (0, 1)], cells, MIXED)
        x, y, z = grid.points
        one, found = grid.integrate([1 + 0 * x, np.cos(x) ** 2 * np.exp(y + z)])
        assert one == pytest.approx(2 * np.pi)
        return found - np.pi * (np.e - 1) ** 2

    assert error(20) / error(40) == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("spectral", [False, True])
@pytest.mark.parametrize("cells", [9, 20, 48])
def test_interpolation(spectral, cells):
    def u(x, y):
        return np.array([np.sin(2 * np.pi * x) * np.cos(np.pi * y), 1j * np.cos(2 * np.pi * x)])

    boundary = "periodic" if spectral else ["periodic", "dirichlet"]
    grid, other = (Grid([(0, 1), (0, 2)], n, boundary, spectral=spectral) for n in (32, cells))
    points, atol = np.array(other.points), 1e-13 if spectral else 3e-5
    np.testing.assert_allclose(transferred(u(*grid.points), grid, other), u(*points), atol=atol)
    np.testing.assert_allclose(interpolated(u(*grid.points), grid, points), u(*points), atol=atol)


def test_a_spectral_transfer_keeps_the_values_of_modes_that_the_target_lacks():
    fine, coarse = (Grid((0, 1), n, "periodic", spectral=True) for n in (24, 8))
    u = np.random.default_rng(0).normal(size=24)
    np.testing.assert_allclose(transferred(u, fine, coarse), u[::3], atol=1e-14)


def test_points_are_given_by_axis_or_by_row():
    plane, x, y = Grid([(0, 1)] * 2, 8, "neumann"), np.array([0.1, 0.2]), np.array([0.3, 0.4])
    for given in ((x, y), [x, y], [(0.1, 0.3), (0.2, 0.4)]):
        np.testing.assert_array_equal(parse_points(given, plane), [x, y])
    assert parse_points(np.zeros((5, 2)), plane).shape == (2, 5)
    assert parse_points((x, 0.5), plane).shape == (2, 2)
    for given in (x, [x], x[:, None]):
        np.testing.assert_array_equal(parse_points(given, Grid((0, 1), 8, "neumann")), [x])
    for given in (np.array([x, y]), [[0.1, 0.2], [0.3, 0.4]], ((0.1, 0.2), (0.3, 0.4))):
        with pytest.raises(ValueError, match="may be points or axes"):
            parse_points(given, plane)
    with pytest.raises(ValueError, match="outside the bounds"):
        parse_points((x, y + 1), plane)
    with pytest.raises(ValueError, match="all of one shape"):
        parse_points((x, np.zeros(3)), plane)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(bounds=[(1, 0)]), "bounds"),
        (dict(bounds=[(0, 1)] * 4), "one to three axes"),
        (dict(cells=2.5), "cells"),
        (dict(cells=(8, 8)), "cells has 2 entries"),
        (dict(boundary="robin"), "boundary='robin'"),
        (dict(boundary=("periodic", "neumann")), "either both or none"),
        (dict(spectral=True), "spectral grid can only have the boundary"),
        (dict(values=(0, 1)), "values is"),
    ],
)
def test_bad_grids(change, message):
    with pytest.raises(ValueError, match=message):
        Grid(**dict(bounds=[(0, 1)], cells=8, boundary="neumann") | change)


@pytest.mark.parametrize("given", [dict(level=1.5), dict(ratio=1), dict(order=0)])
def test_bad_levels(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        Levels(**dict(level=3) | given)
