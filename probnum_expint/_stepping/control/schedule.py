"""Where each step ends: exactly on stops and on the final time, and never on a sliver.

Two observations almost at the same time disagree by the local error of the step before them.
A method with a memory explains that by a huge derivative, which ruins the steps that follow.
"""

import math

from ..._guards.same_time import rounding
from .controllers import StepControl
from .stops import Stops

_SLIVER_OF_FIXED_STEP = 1e-2
_SLIVER_OF_ADAPTIVE_STEP = 0.2
_ADAPTIVE_STOP_RESOLUTION = 1e-6


class Schedule:
    """A stop too close to the last step or to the end is passed, unless ``hits_every_stop``.

    The solution still reports it, by interpolation.
    """

    def __init__(
        self, t0: float, stops: Stops, control: StepControl, hits_every_stop: bool
    ) -> None:
        self._stops, self._anchor, self._is_fixed = stops, t0, control.is_fixed
        self._t0 = t0
        is_free = control.can_reject  # A rule that cannot reject means its steps literally.
        self._sliver = _SLIVER_OF_ADAPTIVE_STEP if is_free else _SLIVER_OF_FIXED_STEP
        self._resolution = _ADAPTIVE_STOP_RESOLUTION if is_free else _SLIVER_OF_FIXED_STEP
        if hits_every_stop:
            self._resolution = 1e-12

    def next_stop(self, t: float, h: float, end: float, is_restart: bool = False) -> float:
        """After a restart there are no old derivatives to ruin, so no step is too short."""
        if self._stops.after(t) >= end:
            return end
        gap = max(0 if is_restart else self._resolution * min(h, end - t), rounding(t, self._t0))
        stop = self._stops.after(t + gap)
        return stop if stop < end and end - stop > max(gap, rounding(stop, self._t0)) else end

    def plan(self, t: float, h: float, end: float, is_restart: bool) -> tuple[float, float]:
        """The end and the length of the step from ``t``, given the proposal ``h``."""
        stop = self.next_stop(t, h, end, is_restart)
        arrival = t + h
        # Steps are counted from the start of the even grid, so that rounding does not pile up.
        if self._is_fixed:
            count = round((t - self._anchor) / h)
            if abs(self._anchor + count * h - t) > 1e-9 * h + 2 * math.ulp(t):
                self._anchor, count = t, 0
            arrival = self._anchor + (count + 1) * h
        if stop - arrival <= 1e-9 * h + 2 * math.ulp(arrival):
            arrival = stop
        elif stop - arrival < self._sliver * h:
            arrival = t + (stop - t) / 2
        # Keeping the nominal length lets equal steps share one transition.
        return arrival, h if abs(arrival - t - h) <= 1e-12 * h else arrival - t


def halves(start: float, end: float, h: float) -> list[tuple[float, float]]:
    """The ends and lengths of both halves of a step; none if floats lack the room."""
    middle = start + h / 2
    if not (start < middle < end and h > 1e-200):
        return []
    parts = (middle, middle - start), (end, end - middle)
    return [(t, h / 2 if abs(length - h / 2) <= 1e-12 * h else length) for t, length in parts]
