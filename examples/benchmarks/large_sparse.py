"""Large sparse problems against SciPy's BDF with a sparse Jacobian, at equal final error.

BDF runs at a tolerance of 1e-6. Our time at its error is interpolated between tolerances. "Mean
alone" reads the final mean under calibration="local"; "error bars" also reads the final deviation
of a default solve. Memory is what a process gains at its peak, on Linux. Arguments select rows.
"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scipy.sparse
from common import (
    Run,
    cost_at,
    duration,
    peak,
    print_table,
    relative_error,
    retime,
    rounded,
    runs_near,
    timed,
)
from scipy.spatial import Delaunay

from probnum_expint import SemilinearField, probsolve_ivp
from tests.support.problems.standard import CASES, brusselator_2d, variable_diffusion

ROWS = {
    "variable diffusion, 2-D": variable_diffusion,
    "variable diffusion, 3-D": partial(variable_diffusion, 28, 3),
    "L-shape": CASES["L-shape"],
    "advection-reaction": CASES["advection-reaction"],
    "Brusselator, 2-D, df": partial(brusselator_2d, 64, is_split=False),
    "Brusselator, 1-D, df": CASES["Brusselator 1-D"],
    "CUSP, df": CASES["CUSP"],
}
ORDER, TOLERANCES = 4, np.logspace(-3, -9, 13).tolist()


def ours(case, calibration, tolerance):
    solution = case.solve(tolerance, algo_order=ORDER, calibration=calibration)
    assert solution.stats.structure == "matrix-free"
    final = solution[-1]
    assert calibration == "local" or final.std.shape == final.mean.shape
    return final.mean, tolerance


def bdf(case):
    return case.solve_classically("BDF", 1e-6), None


def gained_memory(name, solve, *arguments):
    case, before = ROWS[name](), peak()
    solve(case, *arguments)
    return f"{(peak() - before) / 1e6:.0f}"


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def compare(name):
    case = ROWS[name]()
    is_cheap = case.reference_method == "DOP853"
    truth = case.solve_classically(case.reference_method, 1e-12 if is_cheap else 1e-9)
    theirs = Run(partial(bdf, case), partial(relative_error, truth=truth))
    runs = {"local": runs_near(partial(ours, case, "local"), TOLERANCES, truth, [theirs.error])}
    settings = [run.evaluations for run in runs["local"]]
    finer = [each for each in TOLERANCES if each < settings[-1]]  # collocation may need them
    runs["global"] = runs_near(
        partial(ours, case, "global"), settings + finer, truth, [theirs.error]
    )
    retime([theirs] * (theirs.seconds < 15) + runs["local"] + runs["global"], budget=8)
    speeds = [
        f"**{rounded(theirs.seconds / cost_at(each, theirs.error))}**" for each in runs.values()
    ]
    memory = [in_new_process(gained_memory, name, ours, kind, settings[-1]) for kind in runs]
    memory.append(in_new_process(gained_memory, name, bdf))
    size, error = f"{case.ivp.dimension:,}", f"{theirs.error:.0e}"
    return name, size, error, duration(theirs.seconds), *speeds, ", ".join(memory)


def mesh_laplacian(size):
    """Diffusion along the edges of a triangulation of random points, numbered at random."""
    points = np.random.default_rng(0).uniform(size=(size, 2))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    edges = scipy.sparse.csr_array((np.ones(len(neighbours)), neighbours, starts))
    return points, scipy.sparse.csr_array(edges - scipy.sparse.diags(edges.sum(axis=1)))


def on_a_mesh(points, laplacian):
    """The same h L at every size, so that a step needs the same number of products."""
    field = SemilinearField(20 * laplacian, lambda t, u: 5 * u * (1 - u))
    y0 = np.exp(-40 * ((points - 0.4) ** 2).sum(axis=1))
    options = dict(algo_order=3, atol=1e-4, rtol=1e-4, dense_output=False, save_at=1.0)
    begin = time.perf_counter()
    solution = probsolve_ivp(field, 0, 1, y0, method="expint", **options)
    assert solution.states.std.max() < 1e-2
    seconds, steps = time.perf_counter() - begin, solution.stats.steps
    memory, product = f"{peak() / 1e9:.2f} GB", timed(lambda: laplacian @ y0, 0.3)[0]
    each = (f"{1e9 * cost / len(y0):.4g} ns" for cost in (seconds / steps, product))
    return f"{len(y0):,}", steps, duration(seconds), *each, memory


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    names = sys.argv[1:] or [*ROWS, "mesh"]
    header = ["problem", "unknowns", "error", "BDF", "mean alone", "error bars"]
    print_table([*header, "MB: mean, bars, BDF"], (compare(n) for n in names if n != "mesh"))
    sizes = [10**4, 10**5, 10**6] * ("mesh" in names)
    print_table(
        ["unknowns", "steps", "time", "a step, per unknown", "SciPy's L @ y, likewise", "peak"],
        (in_new_process(on_a_mesh, *mesh_laplacian(size)) for size in sizes),
    )
