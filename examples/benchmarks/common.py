"""Timing, problems and tables shared by the benchmarks."""

import statistics
import time
from functools import partial

import numpy as np
import scipy.integrate
import scipy.sparse
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField, operators, problems, probsolve_ivp


def timed(action, budget=1.0):
    """The median seconds of as many runs as fit the budget, and the last result."""
    seconds = []
    while sum(seconds) < budget:
        begin = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - begin)
    return statistics.median(seconds), result


def peak():
    """The most resident bytes that this process has had, on Linux."""
    import resource  # Windows lacks it, and most benchmarks run there

    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class Run:
    """One call of a solver, which gives its result and its count of evaluations."""

    def __init__(self, action, error_of):
        self._action, self.seconds = action, np.inf
        result, self.evaluations = self.repeat()
        self.error = error_of(result)

    def repeat(self):
        begin = time.perf_counter()
        outcome = self._action()
        self.seconds = min(self.seconds, time.perf_counter() - begin)
        return outcome


def runs_near(solve, settings, truth, errors):
    """The runs on both sides of each of the errors."""
    runs = []
    for setting in settings:
        try:
            runs.append(Run(partial(solve, setting), partial(relative_error, truth=truth)))
        except (RuntimeError, ValueError):  # the solver failed
            continue
        if runs[-1].error < min(errors):
            break
    chosen = set()
    for error in errors:
        first = next((i for i, run in enumerate(runs) if run.error <= error), len(runs) - 1)
        chosen |= {max(first - 1, 0), first}
    return [runs[index] for index in sorted(chosen)]


def retime(runs, budget=3.0, most_rounds=9):
    """Takes turns, so that a change in the machine's speed meets all runs alike."""
    for _ in range(min(int(budget / sum(run.seconds for run in runs)) + 1, most_rounds)):
        for run in runs:
            run.repeat()


def cost_at(runs, error, measure="seconds"):
    """Interpolated between the first run that reaches ``error`` and the one before it."""
    first = next((i for i, run in enumerate(runs) if run.error <= error), None)
    if first is None:
        return np.nan
    pair = runs[max(first - 1, 0) : first + 1][::-1]
    if not pair[-1].error < 1:
        return getattr(pair[0], measure)
    errors, costs = np.log([(run.error, getattr(run, measure)) for run in pair]).T
    return float(np.exp(np.interp(np.log(error), errors, costs)))


def relative_error(value, truth):
    with np.errstate(all="ignore"):
        return float(np.linalg.norm(value - truth) / np.linalg.norm(truth))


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


def rounded(ratio):
    """Two digits, without an exponent."""
    return f"{float(f'{ratio:.2g}'):g}"
