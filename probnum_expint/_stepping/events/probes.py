"""Looks for an oscillation of an event function that is faster than its samples are dense.

The samples cannot show it, but the slope and the curvature at one place between them can.
"""

import math
from collections.abc import Callable
from functools import cache

from ..._linalg.arrays import TINY
from .sampling import Sample

_GOLDEN = (math.sqrt(5) - 1) / 2
_CLOSE = 0.01  # Probes lie about this share of an interval away from its middle sample.
_MOST_HIDDEN = 100  # An oscillation may be so many times larger than what a probe sees of it.
_GROWTH = 10  # The intervals that a probe vouches for may grow by this factor.
# In each interval, that growth and what earlier probes saw both fade by this factor.
_FADING = 0.97

Sampler = Callable[[list[float]], list[Sample]]


class Probes:
    """A probe vouches for the intervals that follow, until they have become much longer or the
    function has come much closer to zero."""

    def __init__(self, count: int) -> None:
        # Each entry is the length of an interval over the root of the distance.
        self._vouched = [0.0] * count
        self._amplitudes, self._bends = [0.0] * count, [0.0] * count
        self._share = 0.0

    def time_within(self, left: Sample, right: Sample) -> float:
        """No share of an interval is used twice, lest the samples fall into step with a period."""
        self._share = (self._share + _GOLDEN) % 1
        return left.t + (0.35 + 0.3 * self._share) * (right.t - left.t)

    def due(self, left: Sample, right: Sample) -> list[int]:
        """The functions for which no probe vouches between two samples."""
        found, h, vouched = [], right.t - left.t, self._vouched
        for index, (first, last) in enumerate(zip(left.values, right.values)):
            vouched[index] *= _FADING
            if h > vouched[index] * math.sqrt(_distance(first, last)) and (first or last):
                found.append(index)
        return found

    def doubts(
        self, indices: list[int], samples: tuple[Sample, Sample, Sample], sampler: Sampler
    ) -> list[tuple[int, float]]:
        """Those that may hide roots around the middle sample, and the size of the evidence."""
        (left, middle, right), found = samples, []
        h = right.t - left.t
        times = [middle.t - _CLOSE * h, middle.t + _CLOSE * h / _GOLDEN]
        beside = cache(lambda: sampler(times))
        for index in indices:
            first, centre, last = (each.values[index] for each in samples)
            change, distance = last - first, _distance(first, last)
            stray = seen = abs(centre - first - change * (middle.t - left.t) / h)
            hidden = _MOST_HIDDEN * seen
            if distance <= 4 * hidden:
                shares = [(t - middle.t) / h for t in times]
                misses = [b.values[index] - centre - change * s for b, s in zip(beside(), shares)]
                early, late = (miss / share for miss, share in zip(misses, shares))
                bend = abs(late - early) / (shares[1] - shares[0])
                stray = max(seen, max(abs(early), abs(late), bend) / 4)
                seen = max(seen, *map(abs, misses))
                hidden = min(stray, _MOST_HIDDEN * seen)
            recalled, bulge = self._recalled(index, seen, stray, h)
            hidden, stray = max(hidden, recalled), max(stray, math.sqrt(recalled * bulge))
            if distance <= 4 * hidden and abs(change) <= 8 * stray:
                found.append((index, max(seen, recalled)))
            size = max(distance or abs(change), TINY)
            self._vouched[index] = h / math.sqrt(max(4 * hidden, size / _GROWTH**2))
        return found

    def _recalled(self, index: int, seen: float, stray: float, h: float) -> tuple[float, float]:
        """How far the function may stray by the earlier probes, and by their curvature alone.

        The present one may lie between two peaks.
        """
        amplitude, bend = _FADING * self._amplitudes[index], _FADING * self._bends[index]
        is_hidden = stray > 4 * seen > 1e-2 * amplitude
        is_as_recalled = 4 * stray > bend * h * h > 1e-2 * amplitude > 0
        self._amplitudes[index], self._bends[index] = amplitude, bend
        if is_hidden or is_as_recalled:
            self._amplitudes[index] = max(amplitude, seen)
            self._bends[index] = max(bend, stray / h / h)
        return min(amplitude, bend * h * h), bend * h * h


def _distance(first: float, last: float) -> float:
    return min(abs(first), abs(last)) if (first > 0) == (last > 0) else 0.0
