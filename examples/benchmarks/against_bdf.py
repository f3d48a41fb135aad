"""2-D Fisher-KPP with 65,536 unknowns against SciPy's BDF with a sparse Jacobian.

We solve with the default calibration, smooth, and read every mean and standard deviation. Our time
at BDF's final error is interpolated between tolerances. Cells say how many times faster that is.
"""

import tracemalloc
from functools import partial

import numpy as np
from common import (
    Run,
    cost_at,
    duration,
    fisher_kpp,
    fisher_kpp_matrix,
    print_table,
    relative_error,
    retime,
    rounded,
    runs_near,
    solve_and_read,
    solve_classically,
)

ORDERS = {1e-3: (2, 3, 4), 1e-6: (2, 3, 4), 1e-8: (3, 4)}  # for each tolerance of BDF
IVP, MATRIX = fisher_kpp(256), fisher_kpp_matrix(256)


def ours(order, tolerance):
    solution = solve_and_read(IVP, algo_order=order, atol=tolerance, rtol=tolerance)
    return solution[-1].mean, solution.stats.steps


def bdf(tolerance):
    return solve_classically(IVP, "BDF", tolerance, MATRIX), None


def rows():
    truth = bdf(1e-12)[0]
    for tolerance, orders in ORDERS.items():
        theirs = Run(partial(bdf, tolerance), partial(relative_error, truth=truth))
        settings = min(1e4 * tolerance, 0.3) / 2.0 ** np.arange(16)
        found = {q: runs_near(partial(ours, q), settings, truth, [theirs.error]) for q in orders}
        retime([theirs, *(run for runs in found.values() for run in runs)], budget=25)
        for order, runs in found.items():
            tracemalloc.start()
            runs[-1].repeat()
            peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            tracemalloc.stop()
            speed = f"**{rounded(theirs.seconds / cost_at(runs, theirs.error))}**"
            steps = runs[-1].evaluations
            yield f"{theirs.error:.0e}", duration(theirs.seconds), order, steps, peak, speed


if __name__ == "__main__":
    print_table(["relative error", "BDF", "order", "steps", "memory", "times faster"], rows())
