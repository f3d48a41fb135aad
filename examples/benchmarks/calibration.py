"""Error bars against the true error, their cost, and global error control.

Each cell is the median over time of rms(error) / rms(deviation) on and between the steps, and the
share of all errors within two deviations. Arguments select problems by name.
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import Run, print_table, retime
from dae_calibration import report as report_daes

from probnum_expint import SolverError
from tests.support.error_bars import SETTINGS, component_ratios, probe_times, ratio_and_coverage
from tests.support.problems.standard import CASES

CONTROLLED = (4, 1e-4)  # the order and the tolerance under global error control


def timed_solve(case, order, tolerance, calibration):
    solution = case.solve(tolerance, algo_order=order, calibration=calibration)
    return solution.states.mean + solution.states.std, solution


def measure(name):
    case, solutions, costs = CASES[name](), [], []
    for order, tolerance in SETTINGS:
        runs = [
            Run(partial(timed_solve, case, order, tolerance, kind), lambda result: 0.0)
            for kind in ("local", "global")
        ]
        if runs[1].seconds < 1:
            retime(runs, budget=0.5, most_rounds=3)
        solutions.append(runs[1].evaluations)
        costs.append(runs[1].seconds / runs[0].seconds)
    try:
        controlled = case.solve(CONTROLLED[1], algo_order=CONTROLLED[0], error_control="global")
    except SolverError:
        controlled = None
    probes = [probe_times(each, 40) for each in [*solutions, controlled or solutions[0]]]
    times = np.unique(np.concatenate([part for pair in probes for part in pair]))
    truth = case.reference(times)

    def at(chosen):
        return truth[times.searchsorted(chosen)]

    found = [[ratio_and_coverage(s(t), at(t)) for t in pair] for s, pair in zip(solutions, probes)]
    components = [component_ratios(s(pair[1]), at(pair[1])) for s, pair in zip(solutions, probes)]
    worst = np.nan
    if controlled is not None:
        tolerances = (case.atol or CONTROLLED[1]) + CONTROLLED[1] * np.abs(truth)
        worst = (np.abs(controlled(times).mean - truth) / tolerances).max()
    return np.array(found), np.array(components), costs, worst


def rows(names, results):
    for name in names:
        found, _, costs, worst = results[name] = measure(name)
        cells = [f"{on[0]:.2f}, {off[0]:.2f}; {(on[1] + off[1]) / 2:.0%}" for on, off in found]
        control = "refused" if np.isnan(worst) else f"{worst:.2f}"
        yield name, *cells, f"{min(costs):.1f} to {max(costs):.1f}", control


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    settings, results = [f"order {order}, {tolerance:.0e}" for order, tolerance in SETTINGS], {}
    header = ["problem", *settings, "time over local", "controlled error in tolerances"]
    print_table(header, rows(sys.argv[1:] or list(CASES), results))
    ratios, shares = np.concatenate([found for found, *_ in results.values()]).reshape(-1, 2).T
    print(f"\nRatios from {ratios.min():.2f} to {ratios.max():.2f}", end="; ")
    print(f"{np.mean((ratios > 0.3) & (ratios < 3)):.0%} of {len(ratios)} within 0.3 to 3.")
    print(f"Coverage is at least 90% in {np.mean(shares >= 0.9):.0%} of them.")
    for name in {"Robertson", "HIRES"} & set(results):
        print(
            f"Components of {name}: {results[name][1].min():.2f} to {results[name][1].max():.2f}."
        )
    if not sys.argv[1:]:
        report_daes()
