"""Whole solves against SciPy's BDF with a sparse Jacobian, at equal or lower final error.

We take the loosest tolerance that is at least as accurate as BDF, smooth, and
read every mean and standard deviation. Cells say how many times faster than BDF that is.
"""

import itertools
import tracemalloc

from common import (
    duration,
    fisher_kpp,
    fisher_kpp_matrix,
    print_table,
    rms,
    solve_and_read,
    solve_classically,
    timed,
)

from probnum_expint import problems

ORDERS = (2, 3, 4)


def cheapest_options(ivp, order, reference, target):
    for halvings in itertools.count():
        options = dict(algo_order=order, atol=0.1 / 2**halvings, rtol=0.1 / 2**halvings)
        solution = solve_and_read(ivp, save_at=ivp.tmax, dense_output=False, **options)
        if rms(solution[-1].mean - reference) <= target:
            return options


def compare(name, ivp, matrix=None):
    reference = solve_classically(ivp, "BDF", 1e-12, matrix)
    for tolerance in (1e-3, 1e-6, 1e-8):
        theirs, final = timed(lambda tol=tolerance: solve_classically(ivp, "BDF", tol, matrix))
        target, cells = rms(final - reference), []
        for order in ORDERS:
            options = cheapest_options(ivp, order, reference, target)
            seconds, solution = timed(lambda options=options: solve_and_read(ivp, **options), 2)
            tracemalloc.start()
            solve_and_read(ivp, **options)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            cells.append(
                f"**{theirs / seconds:.1f}** ({solution.stats.steps} steps, {peak:.0f} MB)"
            )
        yield name, f"{target:.1e}", duration(theirs), *cells


if __name__ == "__main__":
    labels = [f"order {order}" for order in ORDERS]
    rows = itertools.chain(
        compare("Burgers, d = 250", problems.burgers()),
        compare("Fisher-KPP, d = 65,536", fisher_kpp(256), fisher_kpp_matrix(256)),
    )
    print_table(["problem", "BDF error", "BDF time", *labels], rows)
