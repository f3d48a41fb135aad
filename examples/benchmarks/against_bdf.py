"""2-D Fisher-KPP and Allen-Cahn with 65,536 unknowns against BDF with a sparse Jacobian.

We solve with algo_order="auto", and read every mean and standard deviation. Our time
at BDF's final error is interpolated between tolerances. Cells say how many times faster that is.
"""

from functools import partial

import numpy as np
import scipy.sparse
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
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField, operators

TOLERANCES = 1e-3, 1e-6  # Of BDF.


def allen_cahn(n, diffusivity=1e-3):
    """A smooth random mix of two phases separates. Also gives the linear part as a matrix."""
    waves = np.cos(np.pi * np.outer(np.arange(8), (np.arange(n) + 0.5) / n))
    mix = (waves.T @ np.random.default_rng(0).standard_normal((8, 8)) @ waves).ravel()
    field = SemilinearField(
        diffusivity * operators.laplacian((n, n), 1 / n, "neumann"),
        lambda t, y: y - y * y * y,
        lambda t, y: scipy.sparse.diags(1 - 3 * y * y),
    )
    ivp = InitialValueProblem(field, 0.0, 5.0, 0.5 * mix / np.abs(mix).max())
    return ivp, diffusivity / 0.25 * fisher_kpp_matrix(n)


def ours(ivp, tolerance):
    solution = solve_and_read(ivp, algo_order="auto", atol=tolerance, rtol=tolerance)
    return solution[-1].mean, solution.stats.steps


def bdf(ivp, matrix, tolerance):
    return solve_classically(ivp, "BDF", tolerance, matrix), None


def rows(ivp, matrix):
    """The truth comes from the filter, which shares no steps with either, and BDF is too slow."""
    options = dict(algo_order=4, atol=1e-10, rtol=1e-10, calibration="local", dense_output=False)
    truth = solve_and_read(ivp, save_at=[ivp.tmax], **options)[-1].mean
    for tolerance in TOLERANCES:
        theirs = Run(partial(bdf, ivp, matrix, tolerance), partial(relative_error, truth=truth))
        settings = min(1e3 * tolerance, 0.3) / 2.0 ** np.arange(16)
        runs = runs_near(partial(ours, ivp), settings, truth, [theirs.error])
        retime(runs)
        speed = f"**{rounded(theirs.seconds / cost_at(runs, theirs.error))}**"
        yield f"{theirs.error:.0e}", duration(theirs.seconds), runs[-1].evaluations, speed


if __name__ == "__main__":
    cases = {"Fisher-KPP": (fisher_kpp(256), fisher_kpp_matrix(256)), "Allen-Cahn": allen_cahn(256)}
    header = ["problem", "relative error", "BDF", "our steps", "times faster"]
    print_table(header, ((name, *row) for name, case in cases.items() for row in rows(*case)))
