"""Where each step ends: exactly on stops and on the final time, and never on a sliver.

Two observations almost at the same time disagree by the local error of the step before them.
The filter explains that with a huge derivative, which ruins the steps that follow.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable

_SLIVER_OF_FIXED_STEP = 1e-2
_SLIVER_OF_ADAPTIVE_STEP = 0.2
_ADAPTIVE_STOP_RESOLUTION = 1e-6


class Schedule:
    """A stop too close to the last step or to the end is passed, unless ``hits_every_stop``.

    The solution still reports it, by interpolation.
    """

    def __init__(
        self, t0: float, stops: Iterable[float], is_fixed: bool, hits_every_stop: bool
    ) -> None:
        self._stops = sorted(stops)
        self._is_fixed = is_fixed
        self._anchor = t0
        self._sliver = _SLIVER_OF_FIXED_STEP if is_fixed else _SLIVER_OF_ADAPTIVE_STEP
        self._resolution = _SLIVER_OF_FIXED_STEP if is_fixed else _ADAPTIVE_STOP_RESOLUTION
        if hits_every_stop:
            self._resolution = 1e-12

    def next_stop(self, t: float, h: float, end: float) -> float:
        gap = max(self._resolution * min(h, end - t), 4 * math.ulp(t))
        index = bisect_right(self._stops, t + gap)
        if index < len(self._stops) and end - self._stops[index] > max(gap, 4 * math.ulp(end)):
            return self._stops[index]
        return end

    def plan(self, t: float, h: float, end: float) -> tuple[float, float]:
        """The end and the length of the step from ``t``, given the wish ``h``."""
        stop = self.next_stop(t, h, end)
        arrival = t + h
        if self._is_fixed:  # counted from the start of the even grid, lest rounding pile up
            count = round((t - self._anchor) / h)
            if abs(self._anchor + count * h - t) > 1e-9 * h + 2 * math.ulp(t):
                self._anchor, count = t, 0
            arrival = self._anchor + (count + 1) * h
        if stop - arrival <= 1e-9 * h + 2 * math.ulp(stop):
            arrival = stop
        elif stop - arrival < self._sliver * h:
            arrival = t + (stop - t) / 2
        # Keeping the nominal length lets equal steps share one transition.
        return arrival, h if abs(arrival - t - h) <= 1e-12 * h else arrival - t
