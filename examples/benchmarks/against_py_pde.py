"""solve_pde against py-pde, at equal true error at the end.

Both use differences of second order. For each grid, each solver gets the loosest tolerance in time
that raises its true error by at most a tenth. py-pde's compilation is timed apart.
"""

import time
import warnings

import numpy as np
import pde as peer
from common import duration, print_table, rms

from probnum_expint.pde import Grid
from tests.support.problems.pdes import PDES

TOLERANCES = 10.0 ** -np.arange(2, 9)
ZERO, FLAT = {"value": 0}, {"derivative": 0}
# The equations as py-pde states them, their boundaries, and the cells.
CASES = {
    "fisher": ({"u": "laplace(u) + u * (1 - u)"}, FLAT, (144, 2304)),
    "burgers": ({"u": "0.005 * laplace(u) - d_dx(u**2) / 2"}, ZERO, (288, 2304)),
    "allen_cahn": ({"u": "0.001 * laplace(u) + u - u**3"}, {"x": ZERO, "y": FLAT}, (72, 288)),
    "gray_scott": (
        {
            "u": "2e-5 * laplace(u) + 0.04 * (1 - u) - u * v**2",
            "v": "1e-5 * laplace(v) + u * v**2 - 0.1 * v",
        },
        "periodic",
        (108, 216),
    ),
}


def ours(pde, cells):
    def solve(tolerance):
        found = pde.solve(cells, tolerance, save_at=[pde.tmax], dense_output=False)(pde.tmax)
        return found.mean, found.std

    return solve, pde.domain(cells)


def theirs(pde, cells, terms, boundary, solver):
    """Its points are the centres of the cells, whatever the boundary is."""
    bounds = pde.domain(cells).bounds
    centres = Grid(bounds, cells, "neumann")
    mesh = peer.CartesianGrid(bounds, cells, periodic=boundary == "periodic")
    u0 = np.reshape(pde.model(centres)[2], (len(terms), *centres.shape))
    state = peer.FieldCollection([peer.ScalarField(mesh, u) for u in u0])
    equation, steppers = peer.PDE(terms, bc=boundary), {}

    def solve(tolerance):
        if tolerance not in steppers:
            method = solver(equation, adaptive=True, tolerance=tolerance)
            steppers[tolerance] = method.make_stepper(state, dt=1e-6)
        moved = state.copy()
        steppers[tolerance](moved, 0.0, float(pde.tmax))
        return moved.data, None

    return solve, centres


def measured(solve, truth):
    """The true error, and the seconds of the first and of a repeated run."""
    found = []
    for tolerance in TOLERANCES:
        begin = time.process_time()
        error = rms(np.reshape(solve(tolerance)[0], truth.shape) - truth)
        found.append((error, time.process_time() - begin, tolerance))
        if len(found) > 2 and np.ptp([x[0] for x in found[-2:]]) < 0.03 * error:
            break
    error, _, tolerance = next(x for x in found if abs(x[0] / found[-1][0] - 1) < 0.1)
    begin = time.process_time()
    solve(tolerance)
    seconds = time.process_time() - begin
    return error, seconds, found[0][1]


def row(name, cells):
    pde, (terms, boundary, _) = PDES[name](), CASES[name]
    end, walls = np.array([pde.tmax]), pde.domain(cells)

    def truth(grid):
        return pde.truth(end, walls, grid)[0]

    solve, grid = ours(pde, cells)
    error, seconds, _ = measured(solve, truth(grid))
    runs = [
        theirs(pde, cells, terms, boundary, x) for x in (peer.EulerSolver, peer.RungeKuttaSolver)
    ]
    other, their_seconds, first = min(
        (measured(x, truth(at)) for x, at in runs), key=lambda x: x[1]
    )
    return (
        *(name.replace("_", " "), " x ".join(map(str, grid.cells)), f"{error:.1e}", f"{other:.1e}"),
        *(duration(seconds), duration(their_seconds), f"{seconds / their_seconds:.2g}"),
        duration(first),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["problem", "cells", "our error", "theirs", "our time", "theirs", "ratio"]
    rows = (row(name, cells) for name, case in CASES.items() for cells in case[2])
    print_table([*header, "their first run"], rows)
