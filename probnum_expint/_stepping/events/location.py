"""Narrows a change of sign down to its root."""

import math

from scipy.optimize import brentq

from ..._linalg.arrays import EPS, TINY
from ..._problem.events import Event
from .path import Path
from .records import Root
from .sampling import Sample

_DIFFERENCE = 1e-4  # Differences span at least this share of the interval that holds a root.


def locate(
    path: Path, index: int, event: Event, level: float, direction: int, left: Sample, right: Sample
) -> Root:
    known = {each.t: each.values[index] for each in (left, right)}
    gap = max(_DIFFERENCE * (right.t - left.t), 1e-7 * path.length, 4 * math.ulp(right.t))

    def distance(t: float) -> float:
        return (known[t] if t in known else event(t, path.at([t])[0])) - level

    t = left.t
    if distance(t) * direction < 0:
        limits = dict(xtol=max(EPS * path.length, TINY), rtol=4 * EPS, maxiter=200, disp=False)
        t = brentq(distance, left.t, right.t, **limits)
        if not distance(t) and not distance(max(t - 1e-6 * gap - 8 * math.ulp(t), left.t)):
            # The function stays at zero, and its root is where it gets there.
            t = brentq(lambda t: direction if not distance(t) else -direction, left.t, t, **limits)
    early, late = max(t - gap, path.start), min(t + gap, path.end)
    before, y, after = path.at([early, t, late])
    first, middle, last = event(early, before), event(t, y), event(late, after)
    slope, velocity = (last - first) / (late - early), (after - before) / (late - early)
    root = Root(index, event, direction, level, t, y, velocity, slope, gap)
    root.is_smooth = abs(first + slope * (t - early) - middle) < abs(last - first) / 10
    return root
