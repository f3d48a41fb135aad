"""The call of a newcomer: f, y0 and tolerances, with error bars read at 200 times.

SciPy's solvers get the same tolerances and times, and the pattern where it is banded. An error is
the largest root mean square over the components, in tolerances. Arguments select problems by name.
"""

import sys
import warnings
from functools import partial

import numpy as np
from common import Run, duration, print_table, retime, rounded

from tests.support.problems.plain import PLAIN

PEERS = "BDF", "Radau", "LSODA"
ORDERS = 2, 3, 4, 5, 6


def ours(problem, tolerance, times, **options):
    states = problem.solve(tolerance, **options)(times)
    return states.mean, states.std


def theirs(problem, method, tolerance, times):
    result = problem.solve_classically(method, tolerance, times)
    return result.y.T if result.success else np.nan, None


def error_of(values, truth, tolerance):
    scaled = (values - truth) / (tolerance * (1 + np.abs(truth)))
    return float(np.sqrt(np.mean(scaled**2, axis=1)).max())


def row(name, problem, tolerance, truth, times, found):
    def run(action):
        return Run(action, partial(error_of, truth=truth, tolerance=tolerance))

    own = run(partial(ours, problem, tolerance, times))
    peers = [run(partial(theirs, problem, method, tolerance, times)) for method in PEERS]
    fixed = [run(partial(ours, problem, tolerance, times, algo_order=q)) for q in ORDERS]
    best = min(fixed, key=lambda each: each.seconds)
    retime([own, *peers, best], budget=1.5)
    mean, std = ours(problem, tolerance, times)
    ratios = [own.seconds / each.seconds for each in [*peers, best]]
    has_failed = [np.isnan(each.error) for each in peers]
    found.append(
        [*np.where([*has_failed, False], np.nan, ratios), fixed[0].seconds / peers[0].seconds]
    )
    cells = ["failed" if failed else rounded(ratio) for ratio, failed in zip(ratios, has_failed)]
    errors = ", ".join(rounded(each.error) for each in (own, peers[0]) if each.error == each.error)
    calibration = f"{np.linalg.norm(mean - truth) / np.linalg.norm(std):.2f}"
    return (
        name,
        len(problem.y0),
        f"{tolerance:.0e}",
        duration(own.seconds),
        *cells,
        errors,
        calibration,
    )


def rows(names, found):
    for name in names:
        problem = PLAIN[name]()
        times = np.linspace(0, problem.tmax, 201)[1:]
        truth = problem.reference(times)
        for tolerance in (1e-3, 1e-6):
            yield row(name, problem, tolerance, truth, times, found)


def reading_ratio(name):
    """Mean and deviation at 20,001 times, over BDF's dense output."""
    problem = PLAIN[name]()
    times, solution = np.linspace(0, problem.tmax, 20_001), problem.solve(1e-6)
    dense = problem.solve_classically("BDF", 1e-6, dense_output=True).sol

    def read():
        states = solution(times)
        return states.mean, states.std

    runs = [Run(action, lambda result: 0) for action in (read, lambda: (dense(times), None))]
    retime(runs, budget=0.5)
    return runs[0].seconds / runs[1].seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names, found = sys.argv[1:] or list(PLAIN), []
    header = ["problem", "d", "tolerance", "our time", *(f"over {peer}'s" for peer in PEERS)]
    print_table([*header, "error: ours, BDF's", "error over deviation"], rows(names, found))
    labels = [*PEERS, "the best fixed order", "BDF, at the default order"]
    for label, ratios in zip(labels, np.transpose(found)):
        mean, worst = np.exp(np.nanmean(np.log(ratios))), np.nanmax(ratios)
        print(f"Time over {label}: geometric mean {rounded(mean)}, at most {rounded(worst)}.")
    readings = [reading_ratio(name) for name in names]
    print(
        f"Reading 20,001 times, over BDF's: {rounded(min(readings))} to {rounded(max(readings))}."
    )
