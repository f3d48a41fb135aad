"""What the error of the grid costs: solve_pde over the same solve with bars in time alone.

The first ratio is for the solves. The second includes reading the deviation at the end.
"""

import time
import warnings

import numpy as np
from common import duration, print_table

from probnum_expint import SemilinearField, operators, probsolve_ivp
from probnum_expint.pde import Grid, solve_pde

LENGTH, TOLERANCES = 2 * np.pi, (1e-3, 1e-6)


def waves(x, y):
    return 0.5 * np.sin(x) * np.cos(y) + 0.3 * np.sin(2 * x) * np.cos(3 * y)


# Each has L as a function of the Laplacian, N, u0 and the end.
EQUATIONS = {
    "Allen-Cahn": (lambda D: 0.01 * D, lambda t, u: u - u * u * u, waves, 5),
    "Swift-Hohenberg": (lambda D: 0.3 - (1 + D / 9) ** 2, lambda t, u: -u * u * u, waves, 20),
    "Ginzburg-Landau": (
        lambda D: 1 + 0.02 * (1 + 0.5j) * D,
        lambda t, u: -(1 + 1.5j) * (u * u.conj()) * u,
        lambda x, y: np.sin(x) + 1j * np.cos(y),
        5,
    ),
}
GRIDS = [("neumann", False), ("dirichlet", False), ("periodic", False), ("periodic", True)]


def seconds(solve, end):
    begin = time.process_time()
    solution = solve()
    solved = time.process_time()
    assert solution(end).std.size
    return solved - begin, time.process_time() - begin


def row(name, boundary, spectral, cells, tolerance):
    linear, N, start, end = EQUATIONS[name]
    grid = Grid([(0, LENGTH)] * 2, cells, boundary, spectral=spectral)
    options = dict(atol=tolerance, rtol=tolerance)

    def model(grid):
        return linear(grid.laplacian), N, start(*grid.points)

    def in_time_alone():
        D = operators.laplacian(grid.shape, LENGTH / cells, boundary)
        if spectral:
            D = operators.fourier(lambda p, q: -(p**2) - q**2, grid.shape, LENGTH / cells)
        field, u0 = SemilinearField(linear(D), N), start(*grid.points).ravel()
        return probsolve_ivp(field, 0, end, u0, method="expint", algo_order="auto", **options)

    solves = in_time_alone, lambda: solve_pde(model, (0, end), grid, **options)
    plain, whole = np.min([[seconds(each, end) for each in solves] for _ in range(7)], axis=0)
    kind = "spectral" if spectral else boundary
    ratios = (f"{ratio:.2f}" for ratio in whole / plain)
    return name, kind, f"{cells}²", f"{tolerance:.0e}", duration(plain[0]), *ratios


def rows():
    for name in EQUATIONS:
        for boundary, spectral in GRIDS if name == "Allen-Cahn" else GRIDS[2:]:
            for cells, tolerance in [(128, TOLERANCES[0]), (128, TOLERANCES[1]), (256, 1e-4)]:
                yield row(name, boundary, spectral, cells, tolerance)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    header = ["equation", "grid", "cells", "tolerance", "in time alone", "ratio", "with reading"]
    print_table(header, rows())
