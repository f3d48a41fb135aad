"""Given times that differ only by rounding, as 0.3 and ``3 * 0.1`` do, are one time."""

import math

import numpy as np

from .._linalg.arrays import Array

# A time is rounded a few times when it is added to t0. The part since t0 may be a long sum.
_FLOATS, _FLOATS_OF_A_SUM = 4, 32


def rounding(t: float, t0: float) -> float:
    """How far from ``t`` another time may lie and still be the same, in a solve from ``t0``."""
    return max(_FLOATS * math.ulp(max(abs(t), abs(t0))), _FLOATS_OF_A_SUM * math.ulp(t - t0))


def snapped(times: Array, marks: Array, t0: float) -> Array:
    """Each time that is the same as one of the ascending ``marks`` becomes that mark."""
    marks = marks[np.isfinite(marks)]
    if not len(marks):
        return times
    nearest = marks[(marks[:-1] + np.diff(marks) / 2).searchsorted(times)]
    nearest = np.where(np.isin(times, marks), times, nearest)
    found, distances = times.copy(), np.abs(times - nearest)
    widest = 2 * max(rounding(marks[0], t0), rounding(marks[-1], t0))
    for place in np.flatnonzero((distances > 0) & (distances <= widest)):
        if distances[place] <= rounding(nearest[place], t0):
            found[place] = nearest[place]
    return found


def joined(marks: Array, times: Array, t0: float) -> Array:
    """The ascending ``marks``, and of the other times the first of each run that is the same."""
    kept: list[float] = []
    for t in np.setdiff1d(snapped(times, marks, t0), marks).tolist():
        if not kept or t - kept[-1] > rounding(kept[-1], t0):
            kept.append(t)
    return np.union1d(marks, kept)
