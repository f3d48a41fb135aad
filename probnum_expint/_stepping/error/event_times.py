"""The error of an event's time: how much later the twin has that root."""

import math
from contextlib import suppress
from typing import NamedTuple

from ..._linalg.arrays import Array
from ..._posterior.floor import SHARE
from ..._posterior.trajectory import Trajectory
from ..._problem.events import NotFinite
from ..events.path import values_on
from ..events.records import Root

_MOST_ITERATIONS, _ACCURACY = 8, 1e-3


class Delay(NamedTuple):
    time: float
    y: Array  # of the twin, at its own root


def delay_of(root: Root, twin: Trajectory) -> Delay:
    """By the secant method, on the ``twin``'s steps or one step beyond; else to first order."""
    start, end = float(twin.times[0]), float(2 * twin.times[-1] - twin.times[-2])
    y = values_on(twin, [root.t])[0]
    own = root.event(root.t, root.y)
    miss = root.event(root.t, y) - own
    delay = -miss / root.slope if root.slope else 0.0
    linear, earlier = Delay(delay, y + delay * root.velocity), 0.0
    if abs(delay) < max(1e-3 * root.gap, 1000 * math.ulp(root.t)):
        return linear
    with suppress(NotFinite, ZeroDivisionError):
        for _ in range(_MOST_ITERATIONS):
            if not start <= root.t + delay <= end:
                break
            y = values_on(twin, [root.t + delay])[0]
            before, miss = miss, root.event(root.t + delay, y) - own
            change = -miss * (delay - earlier) / (miss - before)
            if abs(change) < _ACCURACY * abs(delay):
                return Delay(delay + change, y + change * root.velocity)
            earlier, delay = delay, delay + change
    return linear


def deviation_of(root: Root, delay: float, errors: list[Array], steps: int, span: float) -> float:
    """Like the state's, it has a floor: from ``errors`` of y in the same step."""
    own, changes = root.event(root.t, root.y), [math.sqrt(steps) * root.noise]
    for error in errors:
        with suppress(NotFinite):
            changes.append(SHARE / math.sqrt(2) * (root.event(root.t, root.y - error) - own))
    floor = math.hypot(*changes, own) / max(abs(root.slope), 1e-300)
    return min(math.hypot(delay, floor, math.sqrt(steps) * math.ulp(root.t)), span)
