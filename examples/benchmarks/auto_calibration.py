"""The error over the deviation under algo_order="auto", at 20 tolerances for each problem.

Both are root mean squares over the components, at 40 times that no step aims at. Arguments select
problems by name.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from common import print_table

from probnum_expint import SolverError
from tests.support.problems.standard import CASES

TOLERANCES = np.logspace(-2, -8, 20)
SHARES = np.append(np.arange(1, 40) + 0.0137, 40) / 40
NEGLIGIBLE = 0.01  # In tolerances.


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=1))


def judged(case, tolerance, times, truth):
    """The method, the median ratio, and the worst ratio that came with no warning."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            solution = case.solve(tolerance, algo_order="auto")
        except SolverError:
            return "failed", np.nan, 0.0
    states = solution(times)
    errors = states.mean - truth
    ratios = rms(errors) / rms(states.std)
    counts = rms(errors / ((case.atol or tolerance) + tolerance * np.abs(truth))) > NEGLIGIBLE
    return (
        solution.stats.method,
        np.median(ratios),
        0.0 if caught else ratios[counts].max(initial=0),
    )


def row(name, results):
    methods, medians, worst = zip(*results)
    inside = np.mean([0.3 < median < 3 for median in medians])
    ran = ", ".join(f"{count} {method}" for method, count in Counter(methods).most_common())
    spread = f"{np.nanmin(medians):.2f} to {np.nanmax(medians):.2f}"
    return name, ran, spread, f"{inside:.1%}", f"{max(worst):.1f}"


def rows(names):
    everything = []
    for name in names:
        case = CASES[name]()
        times = case.ivp.t0 + SHARES * (case.ivp.tmax - case.ivp.t0)
        truth = case.reference(times)
        results = [judged(case, tolerance, times, truth) for tolerance in TOLERANCES]
        everything += results
        yield row(name, results)
    yield row("all", everything)


if __name__ == "__main__":
    header = ["problem", "solves", "medians", "within 0.3 to 3", "worst with no warning"]
    print_table(header, rows(sys.argv[1:] or list(CASES)))
