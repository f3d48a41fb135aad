"""Operators converge to the derivatives that they stand for, and so do the solves with them."""

import numpy as np
import pytest
import scipy.sparse

from probnum_expint import operators
from probnum_expint._pde.linear_part import split
from probnum_expint._pde.space.walls import at_time
from probnum_expint.pde import Grid

WALLS = ["dirichlet", "neumann", ("dirichlet", "neumann"), ("neumann", "dirichlet")]


def line(cells, boundary):
    """Its boundary values are those of exp(x)."""
    is_slope = np.broadcast_to(boundary, 2)[0] == "neumann"
    return Grid(
        (0, 1), cells, boundary, values=lambda t, x: np.exp(x) * (-1 if is_slope and x == 0 else 1)
    )


# With a = 1 + x and u = exp(x), each operator gives this multiple of u.
PRODUCTS = {
    "slope": (lambda D, a: D, lambda a: 1),
    "square": (lambda D, a: D**2, lambda a: 1),
    "coefficient": (lambda D, a: a * (D @ D) - 2j * D + 3, lambda a: a - 2j + 3),
    "divisor": (lambda D, a: 1 - D / a, lambda a: 1 - 1 / a),
    "conservative": (lambda D, a: D * a, lambda a: a + 1),
    "flux": (lambda D, a: D @ (a * D + a), lambda a: 2 * a + 2),
}


@pytest.mark.parametrize("boundary", WALLS)
@pytest.mark.parametrize("name", PRODUCTS)
def test_products_converge(name, boundary):
    build, factor = PRODUCTS[name]

    def errors(cells):
        grid = line(cells, boundary)
        (x,) = grid.points
        return abs(build(grid.derivative(0), 1 + x) @ np.exp(x) - factor(1 + x) * np.exp(x))

    coarse, fine = errors(40), errors(80)
    assert coarse[1:-1].max() / fine[1:-1].max() == pytest.approx(4, rel=0.1)
    # At a wall the difference is less accurate, but not by enough to lower the solution's order.
    assert fine.max() < (2 if isinstance(boundary, tuple) and name != "slope" else 0.02)


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize("spectral", [False, True])
def test_periodic_derivatives(order, spectral):
    grid = Grid([(0, 1), (0, np.pi)], (6, 60), "periodic", spectral=spectral)
    y = grid.points[1]
    found = grid.derivative(-1, order) @ np.array([np.sin(2 * y)] * 2)
    expected = 2**order * np.sin(2 * y + order * np.pi / 2)
    assert found.dtype == float
    np.testing.assert_allclose(found, [expected] * 2, atol=1e-7 if spectral else 2**order / 200)


def test_a_mixed_derivative_needs_no_second_boundary_condition():
    grid = Grid([(0, 1)] * 2, 40, "dirichlet", values=lambda t, x, y: np.exp(x + 2 * y))
    u = np.exp(grid.points[0] + 2 * grid.points[1])
    np.testing.assert_allclose(grid.derivative(0) @ grid.derivative(1) @ u, 2 * u, rtol=2e-3)


@pytest.mark.parametrize("boundary", WALLS)
def test_a_derivative_is_not_given_the_boundary_values_of_u(boundary):
    grid = line(200, boundary)
    (x,), D = grid.points, grid.derivative(0)
    np.testing.assert_allclose(D @ (x * (D @ np.exp(x))), (1 + x) * np.exp(x), rtol=0.2)
    twice = grid.laplacian @ (grid.laplacian @ x)
    np.testing.assert_allclose(twice, grid.laplacian**2 @ x)
    assert isinstance(twice.max(), float) and isinstance((twice * twice).sum(), float)


def test_a_fractional_power():
    grid = Grid((0, np.pi), 200, "dirichlet")
    u = np.sin(2 * grid.points[0])
    np.testing.assert_allclose((-grid.laplacian) ** 0.75 @ u, 2**1.5 * u, atol=1e-3)
    with pytest.raises(ValueError, match="zero boundary values"):
        (-line(8, "dirichlet").laplacian) ** 0.5


FORMS = {
    "fast": (lambda g, a: [0.1 * g.laplacian - g.laplacian**2, 2], "fourier-sine"),
    "coupled": (
        lambda g, a: [[None, 1], [g.laplacian + g.derivative(0), 0]],
        "fourier-sine blocks",
    ),
    "advection": (lambda g, a: g.laplacian + a * g.derivative(1), "fourier-sine"),
    "variable": (lambda g, a: [a * g.laplacian, g.derivative(1) * a * g.derivative(1)], None),
    "matrix": (lambda g, a: g.laplacian + scipy.sparse.diags(a.ravel(), 0), None),
    "own": (
        lambda g, a: operators.laplacian(g.shape, 1, ["periodic", "dirichlet-neumann"]),
        "fourier-sine",
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_linear_part_and_its_rest_add_up(name):
    def values(t, x, y):
        return [t + np.sin(2 * np.pi * x), 1]

    grid = Grid([(0, 1)] * 2, (6, 5), ["periodic", ("dirichlet", "neumann")], values=values)
    (build, structure), u = FORMS[name], np.random.default_rng(0).normal(size=(2, 6, 5))
    L = build(grid, 1 + grid.points[1])
    rows = (
        L if name == "coupled" else np.diag(np.array(L if isinstance(L, list) else [L] * 2, object))
    )
    expected = [
        sum(
            at_time(3.0, (0 * grid.laplacian + (x or 0)).__matmul__, u)[j]
            for j, x in enumerate(row)
        )
        for row in rows
    ]
    parts = split(L, grid._axes, 2, False, 1.0)
    found = parts.linear @ u.ravel() + at_time(3.0, parts.rest, u).ravel()
    np.testing.assert_allclose(found, np.ravel(expected), atol=1e-9)
    if structure is not None:
        assert parts.linear.decompose(False).structure == structure


def test_products_with_l_show_its_pattern():
    """The rounding of a transform would give collocation a dense Jacobian."""
    grid = line(50, "neumann")
    linear = split(grid.laplacian, grid._axes, 1, False, 1.0).linear
    assert np.flatnonzero(linear @ np.eye(50)[7]).tolist() == [6, 7, 8]


def test_misuses_are_named():
    grid = line(8, "neumann")
    with pytest.raises(ValueError, match=r"applied to an array of shape \(9,\)"):
        grid.laplacian @ np.ones(9)
    with pytest.raises(ValueError, match="another grid"):
        grid.laplacian + line(9, "neumann").laplacian
    with pytest.raises(TypeError, match=r"D \* a \* D"):
        np.ones(8) @ grid.laplacian
    with pytest.raises(ValueError, match=r"\(op @ u\)\[0\]"):
        Grid((0, 1), 8, "neumann", values=lambda t, x: [0, 1]).laplacian @ np.ones(8)
    with pytest.warns(UserWarning, match="takes those at t=0"):
        Grid((0, 1), 8, "neumann", values=lambda t, x: t).laplacian @ np.ones(8)
