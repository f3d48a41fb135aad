"""The error bars of DAEs against their true errors, at 100 times that ignore the steps.

Each cell has the largest error in tolerances, and then the median and the largest of
rms(error) / rms(deviation). Times at which the error is within that of the reference are left out.
"""

import warnings

import numpy as np
from common import print_table

from tests.support.problems.daes import OTHERS, STANDARD, error_over_deviation

SETTINGS = [(2, 1e-3), (2, 1e-6), ("auto", 1e-6)]  # order and tolerance
RESOLVED = 1e-10  # of the solution


def row(name, dae):
    times = dae.tmax * (np.arange(100) + 0.618) / 100
    truth, cells = dae.reference(times), []
    for order, tolerance in SETTINGS:
        states = dae.solve(tolerance, algo_order=order)(times)
        errors = np.array([dae.error(*pair) for pair in zip(states.mean, truth)])
        ratios = error_over_deviation(states, truth)[errors > RESOLVED]
        cells.append(f"{errors.max() / tolerance:.2g}; {np.median(ratios):.2f}, {ratios.max():.1f}")
    return name, *cells


def report():
    header = ["DAE", *(f"order {order}, {tolerance:.0e}" for order, tolerance in SETTINGS)]
    print_table(header, (row(name, make()) for name, make in (STANDARD | OTHERS).items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report()
