"""Seeded patterns on grids in two and three dimensions, over spans in which modes grow for long.

The reference uses sparse stencils that are built here, and none of the package's transforms. This
generator is free to change, so no test may rest on one of its seeds.
"""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sparse

from probnum_expint import SemilinearField, operators, probsolve_ivp
from tests.support.problems.frozen_models import Model

BOUNDARIES = ["periodic", "dirichlet", "neumann"]


@dataclass
class Grid:
    shape: tuple
    spacing: float
    boundaries: list

    @property
    def size(self):
        return math.prod(self.shape)

    def _along(self, axis, weights):
        """A stencil of three points, with the values beyond the edges that the boundary gives."""
        points, boundary = self.shape[axis], self.boundaries[axis]
        mode = {"periodic": "wrap", "dirichlet": "constant", "neumann": "edge"}[boundary]
        padded = np.pad(np.eye(points), ((1, 1), (0, 0)), mode)
        factors = [sparse.identity(n) for n in self.shape]
        factors[axis] = sum(w * padded[k : k + points] for k, w in enumerate(weights))
        return sparse.csr_array(functools.reduce(sparse.kron, map(sparse.csr_array, factors)))

    def laplacian(self):
        return sum(self._along(a, (1, -2, 1)) for a in range(len(self.shape))) / self.spacing**2

    def slope(self):
        return self._along(0, (-0.5, 0, 0.5)) / self.spacing


@dataclass
class GridModel(Model):
    """``f`` is for the reference. The solver gets ``ours``, which has the same values."""

    ours: object = None
    options: dict = field(default_factory=dict)

    @property
    def label(self):
        shown = {name: x for name, x in self.options.items() if name != "linear_part"}
        return f"{self.name}, {shown}"

    def solve(self, tolerance, **options):
        options = self.options | dict(atol=tolerance, rtol=tolerance) | options
        return probsolve_ivp(self.ours, 0, self.tmax, self.y0, method="expint", **options)

    def solve_classically(self, method, rtol, atol, has_jacobian, **options):
        """The grids are so coarse that an explicit method makes the best reference."""
        method = "DOP853" if method == "Radau" else method
        return super().solve_classically(method, rtol, atol, has_jacobian=False, **options)


# A family gives the blocks of L from a Laplacian and an identity, then N, y0 and the span.


def allen_cahn(rng, grid):
    width = rng.uniform(0.3, 1)
    y0 = rng.uniform(-0.1, 0.1) + 0.1 * rng.normal(size=grid.size)
    return lambda D, one: [[width * D + one]], lambda t, u: -(u**3), y0, rng.uniform(40, 100)


def swift_hohenberg(rng, grid):
    drive, skew = rng.uniform(0.3, 0.7), rng.choice([0, 0.8])

    def blocks(D, one):
        return [[(drive - 1) * one - 2 * D - D @ D]]

    return blocks, lambda t, u: skew * u**2 - u**3, 0.1 * rng.normal(size=grid.size), 120


def cahn_hilliard(rng, grid):
    width, D = rng.uniform(0.5, 1), grid.laplacian()
    y0 = rng.uniform(-0.3, 0.3) + 0.1 * rng.normal(size=grid.size)
    return lambda D, one: [[-D - width * (D @ D)]], lambda t, u: D @ u**3, y0, 120


def kuramoto_sivashinsky(rng, grid):
    """It is damped enough to settle, since no reference can follow chaos for long."""
    damping, slope = rng.uniform(0.05, 0.15), grid.slope()

    def nonlinear(t, u):
        return -(slope @ u**2 + u * (slope @ u)) / 3 - 0.1 * u**3

    y0 = 0.3 * rng.normal(size=grid.size)
    return lambda D, one: [[-damping * one - D - D @ D]], nonlinear, y0, 150


def ginzburg_landau(rng, grid):
    """Both coefficients have one sign, so that plane waves are stable."""
    b, c = rng.uniform(0, 0.8, 2)
    y0 = 0.1 * rng.normal(size=(grid.size, 2)) @ [1, 1j]

    def nonlinear(t, u):
        return -(1 + 1j * c) * abs(u) ** 2 * u

    return lambda D, one: [[(1 + 1j * b) * D + one]], nonlinear, y0, rng.uniform(40, 60)


def turing(rng, grid):
    """An activator and a fast inhibitor, whose uniform state is stable."""
    spread, size = rng.uniform(4, 8), grid.size

    def blocks(D, one):
        return [[0.2 * D + 0.8 * one, -one], [2 * one, spread * D - 1.5 * one]]

    def nonlinear(t, y):
        return np.append(-(y[:size] ** 3), np.zeros(size))

    return blocks, nonlinear, 0.1 * rng.normal(size=2 * size), rng.uniform(80, 120)


FAMILIES = [
    allen_cahn,
    swift_hohenberg,
    cahn_hilliard,
    kuramoto_sivashinsky,
    ginzburg_landau,
    turing,
]


def random_grid(rng):
    axes = rng.choice([2, 2, 3])
    shape = rng.integers(*((6, 13) if axes == 2 else (4, 7)), axes)
    kinds = [["periodic"], ["periodic"], ["dirichlet"], ["neumann"], BOUNDARIES, BOUNDARIES]
    boundaries = rng.choice(kinds[rng.integers(len(kinds))], axes)
    return Grid(tuple(shape.tolist()), rng.uniform(1, 1.4), boundaries.tolist())


def random_grid_model(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    grid = random_grid(rng)
    blocks, nonlinear, y0, tmax = family(rng, grid)
    matrix = sparse.csr_array(sparse.bmat(blocks(grid.laplacian(), sparse.identity(grid.size))))

    def f(t, y):
        return matrix @ y + nonlinear(t, y)

    linear, form = matrix, rng.choice(["operator", "operator", "stencil"])
    if form == "operator":
        D = operators.laplacian(grid.shape, grid.spacing, grid.boundaries)
        entries = blocks(D, 0 * D + 1)
        linear = entries[0][0] if len(entries) == 1 else operators.coupled(entries)
    options = [
        dict(algo_order=3),
        dict(algo_order="auto"),
        dict(algo_order=2, adaptive=False, step=0.05, calibration="global"),
    ][rng.integers(3)]
    ours = SemilinearField(linear, nonlinear)
    if rng.uniform() < 0.3:
        ours, options = f, options | dict(linear_part=linear)
    name = f"{family.__name__} on {grid.shape}, {'/'.join(grid.boundaries)}, {form}"
    return GridModel(name, f, None, y0, tmax, matrix, ours=ours, options=options)
