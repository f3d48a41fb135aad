"""solve_pde against py-pde, at equal true error at the end.

Both use differences of second order on the same cells. Each gets the first of its settings in time
with which its true error is at most 1.2 times that of the grid. Compilation is timed apart.
"""

import time
import warnings

import numpy as np
import pde as peer
from common import duration, print_table, rms

from probnum_expint.pde import Grid
from tests.support.problems.pdes import PDES

OURS = 10.0 ** -np.arange(3, 9)
THEIRS = (peer.EulerSolver, 1e-3), (peer.RungeKuttaSolver, 1e-4), (peer.RungeKuttaSolver, 1e-7)
ZERO, FLAT = {"value": 0}, {"derivative": 0}
# The equations as py-pde states them, their boundaries, and the cells.
CASES = {
    "fisher": ({"u": "laplace(u) + u * (1 - u)"}, FLAT, (144, 2304)),
    "burgers": ({"u": "0.005 * laplace(u) - d_dx(u**2) / 2"}, ZERO, (288,)),
    "allen_cahn": ({"u": "0.001 * laplace(u) + u - u**3"}, {"x": ZERO, "y": FLAT}, (72, 288)),
    "gray_scott": (
        {
            "u": "2e-5 * laplace(u) + 0.04 * (1 - u) - u * v**2",
            "v": "1e-5 * laplace(v) + u * v**2 - 0.1 * v",
        },
        "periodic",
        (216,),
    ),
}


def timed(action):
    begin = time.process_time()
    return action(), time.process_time() - begin


def ours(pde, cells):
    """Yields the error and the seconds for each setting."""
    truth = pde.truth(np.array([pde.tmax]), pde.domain(cells))[0]
    options = dict(save_at=[pde.tmax], dense_output=False)
    for tolerance in OURS:
        found, seconds = timed(lambda x=tolerance: pde.solve(cells, x, **options)(pde.tmax))
        yield rms(found.mean - truth), seconds


def theirs(pde, cells, terms, boundary):
    """It also yields the seconds of compilation. Its points are always the centres of the cells."""
    grid = pde.domain(cells)
    centres = Grid(grid.bounds, cells, "neumann")
    truth = pde.truth(np.array([pde.tmax]), grid, centres).reshape(len(terms), *centres.shape)
    mesh = peer.CartesianGrid(grid.bounds, cells, periodic=boundary == "periodic")
    u0 = np.reshape(pde.model(centres)[2], truth.shape)
    start = peer.FieldCollection([peer.ScalarField(mesh, u) for u in u0])
    for solver, tolerance in THEIRS:
        begin = time.process_time()
        method = solver(peer.PDE(terms, bc=boundary), adaptive=True, tolerance=tolerance)
        stepper, state = method.make_stepper(start, dt=1e-6), start.copy()
        stepper(start.copy(), 0.0, 1e-6)
        compiled = time.process_time()
        stepper(state, 0.0, float(pde.tmax))
        yield rms(state.data - truth), time.process_time() - compiled, compiled - begin


def first_within(runs, limit):
    for run in runs:
        if run[0] <= limit:
            break
    return run


def row(name, cells):
    pde, (terms, boundary, _) = PDES[name](), CASES[name]
    runs = list(ours(pde, cells))
    error, seconds = first_within(runs, limit := 1.2 * runs[-1][0])
    other, their_seconds, compilation = first_within(theirs(pde, cells, terms, boundary), limit)
    return (
        *(name.replace("_", " "), " x ".join(map(str, pde.domain(cells).cells))),
        *(f"{error:.1e}", f"{other:.1e}", duration(seconds), duration(their_seconds)),
        *(f"{seconds / their_seconds:.2g}", duration(compilation)),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["problem", "cells", "our error", "theirs", "our time", "theirs", "ratio"]
    rows = (row(name, cells) for name, case in CASES.items() for cells in case[2])
    print_table([*header, "their compilation"], rows)
