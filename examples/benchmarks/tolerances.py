"""The largest final error in units of the tolerance atol + rtol |y|, and the steps it took."""

import numpy as np
from common import print_table, rounded, solve_and_read

from probnum_expint import problems
from tests.support.problems.stiff import STIFF_PROBLEMS, reference_solution

PROBLEMS = {"Burgers": problems.burgers, "reaction-diffusion": problems.reaction_diffusion}
TOLERANCES = [(1e-3, 1e-3), (1e-3, 1e-6), (1e-6, 1e-6), (1e-6, 1e-9)]


def rows():
    for name, build in (PROBLEMS | STIFF_PROBLEMS).items():
        ivp = build()
        expected = reference_solution(ivp)(ivp.tmax)
        for order in (2, 4):
            cells = []
            for rtol, atol in TOLERANCES:
                solution = solve_and_read(ivp, algo_order=order, rtol=rtol, atol=atol)
                errors = np.abs(solution[-1].mean - expected) / (atol + rtol * np.abs(expected))
                cells.append(f"{rounded(errors.max())} ({solution.stats.steps})")
            yield name, order, *cells


if __name__ == "__main__":
    labels = [f"rtol {rtol:.0e}, atol {atol:.0e}" for rtol, atol in TOLERANCES]
    print_table(["problem", "order", *labels], rows())
