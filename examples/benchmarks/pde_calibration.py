"""The true error of solve_pde over its deviation, and with --refine over its tolerances.

Other arguments select problems by name.
"""

import sys
import time
import warnings
from unittest import mock

from common import print_table

from probnum_expint import set_memory_limit
from probnum_expint._pde import solve as entry
from probnum_expint.pde import Grid, solve_pde
from tests.support.problems.further_pdes import FURTHER_PDES
from tests.support.problems.more_pdes import MORE_PDES
from tests.support.problems.pdes import PDES, error_in_tolerances, judged

ALL = PDES | MORE_PDES | FURTHER_PDES
STEP_TOLERANCE, MEMORY_LIMIT = 1e-6, 2**29


def summary(name, sizes, verdicts):
    quiet = [each for each in verdicts if not each.warnings]
    if not quiet:
        return name, sizes, len(verdicts), "", "", ""
    medians = [each.median for each in quiet]
    return (
        *(name, sizes, len(verdicts) - len(quiet), f"{min(medians):.2f} to {max(medians):.2f}"),
        f"{max(each.worst for each in quiet):.1f}",
        f"{min(each.coverage for each in quiet):.0%}",
    )


def calibration(names):
    everything, alarms = [], []
    for name in names:
        pde = ALL[name]()
        verdicts = [judged(pde, cells, STEP_TOLERANCE) for cells in pde.sizes]
        alarms += [bool(x.warnings) for x in verdicts if pde.is_smooth and x.error < 0.01]
        everything += verdicts
        yield summary(name.replace("_", " "), ", ".join(map(str, pde.sizes)), verdicts)
    yield summary("all", f"{len(everything)} solves", everything)
    print(f"\n{sum(alarms)} of {len(alarms)} smooth problems with an error below 1% warned.")


def timed(pde, domain, tolerance, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        begin = time.process_time()
        sol = solve_pde(pde.model, (0, pde.tmax), domain, atol=tolerance, rtol=tolerance, **options)
        return sol, time.process_time() - begin, caught


def refinement(pde, tolerance):
    with mock.patch.object(entry, "refined", wraps=entry.refined) as spy:
        sol, seconds, caught = timed(pde, pde.domain(pde.sizes[0]), tolerance, refine=True)
    share, grid = spy.call_args.args[0].share, sol.grid
    error = "warns" if caught else f"{error_in_tolerances(pde, sol, tolerance):.2f}"
    del sol
    size = grid.cells[0] if isinstance(grid, Grid) else f"level {grid.level}"
    return size, error, f"{seconds / timed(pde, grid, share * tolerance)[1]:.1f}"


def refinements(names):
    set_memory_limit(MEMORY_LIMIT)
    for name in names:
        pde = ALL[name]()
        yield name.replace("_", " "), *refinement(pde, 1e-3), *refinement(pde, 1e-5)


if __name__ == "__main__":
    chosen = [name for name in sys.argv[1:] if name != "--refine"] or list(ALL)
    if "--refine" in sys.argv:
        header = ["problem", "cells at 1e-3", "error", "time", "cells at 1e-5", "error", "time"]
        print_table(header, refinements(chosen))
    else:
        header = ["problem", "cells", "warned", "medians", "worst", "least coverage"]
        print_table(header, calibration(chosen))
