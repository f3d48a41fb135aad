"""Work and precision on the field's standard problems, against classical solvers at equal error.

Each solver runs over a range of tolerances (ETDRK4: of step counts). Its time at an error is
interpolated along the lower envelope of its runs. Our times include set-up and the final mean and
deviation. Cells say how many times faster we are with calibration="local" and, in brackets, with
the default calibration. Arguments select problems by name.
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import Run, cost_at, duration, print_table, retime, rounded, runs_near

from tests.support.problems.standard import CASES

SPECTRAL, CLASSICAL = ["ETDRK4"], ["Radau", "BDF", "LSODA"]
# For each order that the manual advises, the errors at which it does.
WAVES, USUAL = {4: [1e-3, 1e-4, 1e-5, 1e-6]}, {3: [1e-4], 4: [1e-7]}
ROWS = {
    "Kuramoto-Sivashinsky": (SPECTRAL, WAVES),
    "KdV": (SPECTRAL, WAVES),
    "Schroedinger breather": (SPECTRAL, WAVES),
    "Cahn-Hilliard": (SPECTRAL, {2: [1e-3, 1e-5]}),
    **dict.fromkeys(["Allen-Cahn", "Burgers", "reaction-diffusion"], (CLASSICAL, USUAL)),
    **dict.fromkeys(["Robertson", "HIRES", "Van der Pol"], (CLASSICAL, USUAL)),
    **dict.fromkeys(["POLLU", "Hodgkin-Huxley"], (CLASSICAL, USUAL)),
}
TOLERANCES = np.logspace(-2, -12, 21)


def ours(case, order, calibration, tolerance):
    solution = case.solve(tolerance, algo_order=order, calibration=calibration, max_steps=40_000)
    final = solution[-1]
    assert final.std.shape == final.mean.shape
    return final.mean, solution.stats.f_evaluations


def theirs(case, peer, setting):
    if peer == "ETDRK4":
        with np.errstate(all="ignore"):
            return case.pde.etdrk4(setting), 4 * setting
    return case.solve_classically(peer, setting), np.nan


def rows_of(name):
    case, (peers, errors) = CASES[name](), ROWS[name]
    truth = case.reference(np.array([case.ivp.tmax]))[-1]
    for order in errors:
        yield from compare(name, case, truth, peers, order, errors[order])


def compare(name, case, truth, peers, order, errors):
    solvers = {kind: partial(ours, case, order, kind) for kind in ("local", "global")}
    solvers |= {peer: partial(theirs, case, peer) for peer in peers}
    steps = (8 * 2 ** np.arange(0, 14, 0.5)).astype(int).tolist()
    runs = {
        key: runs_near(solve, steps if key == "ETDRK4" else TOLERANCES, truth, errors)
        for key, solve in solvers.items()
    }
    retime([run for each in runs.values() for run in each])
    for error in errors:
        seconds = {key: cost_at(each, error) for key, each in runs.items()}
        cells = [
            f"{peer} **{rounded(seconds[peer] / seconds['local'])}** "
            f"({rounded(seconds[peer] / seconds['global'])})"
            for peer in peers
        ]
        if peers is SPECTRAL:
            counts = (cost_at(runs[key], error, "evaluations") for key in ("local", "ETDRK4"))
            cells.append("{:.0f} against {:.0f} evaluations".format(*counts))
        yield name, order, f"{error:.0e}", duration(seconds["local"]), ", ".join(cells)


def order_ratio(name):
    case = CASES[name]()
    runs = [Run(partial(ours, case, order, "local", 1e-6), lambda y: 0.0) for order in (2, 4)]
    retime(runs)
    return name, f"{runs[1].seconds / runs[0].seconds:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    names = sys.argv[1:] or list(ROWS)
    header = ["problem", "order", "relative error", "our time", "times faster than"]
    print_table(header, (row for name in names for row in rows_of(name)))
    print_table(["problem", "time of order 4 over order 2, at 1e-6"], map(order_ratio, names))
