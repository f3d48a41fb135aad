"""Timing, problems and tables shared by the benchmarks."""

import pathlib
import statistics
import sys
import time

import numpy as np
import scipy.integrate
import scipy.sparse
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField, operators, problems, probsolve_ivp

ROOT = pathlib.Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests"))  # for the stiff problems and the published errors


def timed(action, budget=1.0):
    """The median seconds of as many runs as fit the budget, and the last result."""
    seconds = []
    while sum(seconds) < budget:
        begin = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - begin)
    return statistics.median(seconds), result


def solve_and_read(ivp, method="expint", **options):
    """A whole solve as a user pays for it: set-up, steps, every mean and standard deviation."""
    solution = probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, ivp.df, method, **options)
    assert solution.states.mean.shape == solution.states.std.shape
    return solution


def solve_classically(ivp, method, tolerance, matrix=None):
    """SciPy's solver with a sparse Jacobian; LSODA gets it in banded form. Gives the final y."""
    f = ivp.f if matrix is None else SemilinearField(matrix, ivp.f.N, ivp.f.dN)
    options = dict(jac=lambda t, y: scipy.sparse.csc_matrix(f.L + f.dN(t, y)))
    if method == "LSODA":
        options = dict(lband=1, uband=1)
    span = ivp.t0, ivp.tmax
    result = scipy.integrate.solve_ivp(
        f, span, ivp.y0, method, rtol=tolerance, atol=tolerance, **options
    )
    assert result.success
    return result.y[:, -1]


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def fisher_kpp(n):
    """The paper's reaction-diffusion problem on an n x n grid, with a circular front."""
    x = np.linspace(0, 1, n)
    y0 = 1 / (1 + np.exp(30 * np.hypot(x[:, None], x) - 10))
    field = SemilinearField(
        0.25 * operators.laplacian((n, n), 1 / n, "neumann"),
        lambda t, y: y * (1 - y),
        lambda t, y: scipy.sparse.diags(1 - 2 * y),
    )
    return InitialValueProblem(field, 0.0, 2.0, y0.ravel())


def fisher_kpp_matrix(n):
    """The linear part of ``fisher_kpp`` as a sparse matrix, for the classical solvers."""
    line = problems.reaction_diffusion(n).f.L
    return scipy.sparse.kronsum(line, line)


def print_table(header, rows):
    """Markdown, printed row by row as the measurements finish."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"
