"""Whole solves against SciPy's BDF with a sparse Jacobian, at equal or lower final error.

We take adaptive steps at the loosest tolerance that is at least as accurate as BDF, and we
smooth and read every mean and standard deviation.
"""

import itertools
import tracemalloc

import scipy.sparse
from common import duration, fisher_kpp, print_table, rms, solve_and_read, solve_classically, timed

from probnum_expint import problems


def compare(name, ivp, matrix=None):
    reference = solve_classically(ivp, "BDF", 1e-12, matrix)
    for tolerance in (1e-3, 1e-6, 1e-8):
        theirs, final = timed(lambda tol=tolerance: solve_classically(ivp, "BDF", tol, matrix))
        target = rms(final - reference)
        for order in (2, 4):
            for halvings in itertools.count():
                ours = 0.1 / 2**halvings
                options = dict(algo_order=order, atol=ours, rtol=ours)
                error = rms(
                    solve_and_read(ivp, save_at=ivp.tmax, dense_output=False, **options)[-1].mean
                    - reference
                )
                if error <= target:
                    break
            seconds, solution = timed(lambda options=options: solve_and_read(ivp, **options))
            tracemalloc.start()
            solve_and_read(ivp, **options)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield (
                name,
                f"{target:.1e}",
                duration(theirs),
                order,
                f"{error:.1e}",
                solution.stats.steps,
                duration(seconds),
                f"{peak / 1e6:.0f} MB",
                f"{theirs / seconds:.1f}",
            )


def rows():
    yield from compare("Burgers, d = 250", problems.burgers())
    line = problems.reaction_diffusion(256).f.L
    yield from compare("Fisher-KPP, d = 65,536", fisher_kpp(256), scipy.sparse.kronsum(line, line))


if __name__ == "__main__":
    header = ["problem", "BDF error", "BDF time", "order", "our error", "steps", "our time"]
    print_table([*header, "peak memory", "times faster"], rows())
