"""Events: error over deviation of their times and of the states, and what watching costs."""

import warnings
from functools import partial

import numpy as np
from common import Run, fisher_kpp, print_table, retime

from probnum_expint import LargeErrorWarning, probsolve_ivp
from tests.support.problems.events import PROBLEMS
from tests.support.problems.standard import CASES

TOLERANCES = 1e-4, 1e-7
WATCHED = {
    "Robertson": (lambda: CASES["Robertson"]().ivp, 1e-6),
    "Van der Pol": (lambda: CASES["Van der Pol"]().ivp, 1e-6),
    "Lotka-Volterra": (lambda: CASES["zoo lotkavolterra"]().ivp, 1e-6),
    "Burgers, linear part": (lambda: CASES["Burgers"]().ivp, 1e-6),
    "Kuramoto-Sivashinsky, linear part": (lambda: CASES["Kuramoto-Sivashinsky"]().ivp, 1e-6),
    "2-D Fisher-KPP, d = 16,384, linear part": (partial(fisher_kpp, 128), 1e-4),
}


def calibration(name):
    case, cells = PROBLEMS[name](), []
    for tolerance in TOLERANCES:
        solution = case.solve(tolerance, algo_order="auto")
        assert [len(t) for t in solution.t_events] == [len(t) for t in case.times]
        times, states = case.ratios(solution)
        cells += [f"{np.median(times):.2f} ({times.min():.2f} to {times.max():.2f})"]
        cells += [f"{np.median(states):.2f}"]
    return name, sum(map(len, case.times)), *cells


def cost(name):
    build, tolerance = WATCHED[name]
    ivp, options = build(), dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance)

    def solve(events):
        return probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, events=events, **options), 0

    runs = [Run(partial(solve, g), lambda _: 0) for g in (lambda t, y: y[0].real - 100, None)]
    retime(runs, most_rounds=30)
    return name, f"{runs[0].seconds / runs[1].seconds - 1:+.0%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", LargeErrorWarning)  # at the jumps of Van der Pol
    columns = [f"{what} at {tol:.0e}" for tol in TOLERANCES for what in ("times", "states")]
    print_table(["problem", "events", *columns], map(calibration, PROBLEMS))
    print_table(["problem", "time added by an event that never fires"], map(cost, WATCHED))
