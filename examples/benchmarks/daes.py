"""DAEs at equal error against scipy-dae's Radau and SUNDIALS' IDA, all with the exact Jacobian.

Our times include the error bars. The error is the largest at 20 times, relative to the solution or
to the problem's scale; each cell is for 1e-4 and for 1e-6. Arguments select problems by name.
"""

import sys
import warnings
from functools import partial
from itertools import pairwise

import numpy as np
from common import Run, cost_at, duration, print_table, retime, rounded
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve
from scipy_dae.integrate import solve_dae
from sksundae.ida import IDA

from tests.support.problems.daes import STANDARD

ERRORS = 1e-4, 1e-6
TOLERANCES = 10.0 ** -np.arange(3, 11)


def ours(dae, tolerance):
    states = dae.solve(tolerance)(dae.times)
    assert states.std.shape == states.mean.shape
    return states.mean, None


def consistent(dae, t, y):
    """The peers need y and y'. One correction serves, as the constraints that jump are linear."""
    if sparse.issparse(dae.mass):
        solve, onto = spsolve, sparse.diags(1.0 * (dae.mass.diagonal() == 0))
    else:
        null = linalg.null_space(dae.mass.T)
        solve, onto = np.linalg.solve, null @ null.T
    matrix = dae.mass + onto @ dae.df(t, y)
    y = y - solve(matrix, onto @ dae.f(t, y))
    value, dt = dae.f(t, y), 1e-9 * min(dae.tmax, 1)
    return y, solve(matrix, value - onto @ (value + (dae.f(t + dt, y) - value) / dt))


def radau(dae, tolerances, start, y, times):
    run = solve_dae(
        lambda t, y, slope: dae.mass @ slope - dae.f(t, y),
        (start, times[-1]),
        *consistent(dae, start, y),
        method="Radau",
        t_eval=times,
        jac=lambda t, y, slope: (-dae.df(t, y), dae.mass),
        continuous_error_weight=0.5,  # or else it does not control the error between its steps
        **tolerances,
    )
    if not run.success:
        raise RuntimeError(run.message)
    return run.y.T


def ida(dae, tolerances, start, y, times):
    options, places = dict(tolerances, max_num_steps=10**5), ...
    if sparse.issparse(dae.mass):
        pattern = sparse.csc_matrix(
            abs(dae.mass) + abs(dae.df(start, y + np.sin(np.arange(len(y)))))
        )
        pattern.sort_indices()
        options |= dict(linsolver="sparse", sparsity=pattern)
        places = pattern.indices, np.arange(len(y)).repeat(np.diff(pattern.indptr))

    def residual(t, y, slope, out):
        out[:] = dae.mass @ slope - dae.f(t, y)

    def jacobian(t, y, slope, value, shift, out):
        out[:] = (shift * dae.mass - dae.df(t, y))[places]

    solver, rows = IDA(residual, jacfn=jacobian, **options), []
    solver.init_step(start, *consistent(dae, start, y))
    for t in times:
        result = solver.step(t, tstop=times[-1])
        if not result.success:
            raise RuntimeError(result.message)
        rows.append(result.y)
    return np.array(rows)


def by_peer(peer, dae, tolerance):
    """It starts anew after each stop."""
    rows, y, tolerances = [], dae.y0, dict(rtol=tolerance, atol=dae.scale * tolerance)
    for start, end in pairwise([0.0, *dae.stops, dae.tmax]):
        times = dae.times[(start < dae.times) & (dae.times <= end)]
        last = end if end == dae.tmax else np.nextafter(end, start)
        found = peer(dae, tolerances, start, y, np.union1d(times, [last]))
        rows, y = [*rows, *found[: len(times)]], found[-1]
    return np.array(rows), None


def runs_around(solve, dae, truth):
    """The first that reaches each error, and the one before it."""
    runs = []
    for tolerance in TOLERANCES:
        try:
            runs.append(Run(partial(solve, dae, tolerance), partial(dae.error, truth=truth)))
        except (RuntimeError, ValueError):  # the solver failed
            continue
        if runs[-1].error <= min(ERRORS):
            break
    firsts = [next((i for i, run in enumerate(runs) if run.error <= error), 0) for error in ERRORS]
    return [run for i, run in enumerate(runs) if i in firsts or i + 1 in firsts]


def row(name):
    dae = STANDARD[name]()
    truth = dae.reference(dae.times)
    solvers = ours, partial(by_peer, radau), partial(by_peer, ida)
    runs = [runs_around(solve, dae, truth) for solve in solvers]
    retime([run for each in runs for run in each], budget=2.0, most_rounds=5)
    own, *others = (np.array([cost_at(each, error) for error in ERRORS]) for each in runs)
    ratios = [", ".join(map(rounded, own / other)).replace("nan", "fails") for other in others]
    return name, len(dae.y0), ", ".join(map(duration, own)), *ratios


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["problem", "d", "our time", "over scipy-dae's Radau", "over IDA"]
    print_table(header, map(row, sys.argv[1:] or STANDARD))
