"""Decides whether an interval between two samples of the event functions may hide roots."""

import math
from collections import deque
from typing import NamedTuple

_SAMPLES_PER_PERIOD = 4


class Sample(NamedTuple):
    t: float
    values: list[float]


class Period:
    """Keeps the samples of a function that has been oscillating from falling into step with it."""

    def __init__(self, t0: float) -> None:
        # These are the latest times at which the sign changed.
        self._changes = deque([t0], maxlen=3)
        self.length, self.latest = math.inf, -math.inf

    def add(self, t: float) -> None:
        if t > self.latest:
            self._changes.append(t)
            self.length, self.latest = t - self._changes[0], t


def doubts(samples: list[Sample], place: int, periods: list[Period]) -> list[tuple[int, float]]:
    """The functions that may hide roots before sample ``place``, and how far each may stray."""
    if len(samples) < 4:
        return []
    first = max(place - 3, 0)
    (t0, row0), (t1, row1), (t2, row2), (t3, row3) = samples[first : first + 4]
    (start, lefts), (end, rights) = samples[place - 1 : place + 1]
    found, h = [], end - start
    for index, (g0, g1, g2, g3, left, right, period) in enumerate(
        zip(row0, row1, row2, row3, lefts, rights, periods)
    ):
        middle = (g2 - g1) / (t2 - t1)
        early = (middle - (g1 - g0) / (t1 - t0)) * h / (t2 - t0)
        late = ((g3 - g2) / (t3 - t2) - middle) * h / (t3 - t1)
        # How far a cubic through the four samples can lie from the chord.
        bulge = (max(abs(early), abs(late)) + abs(late - early)) * h / 4
        keeps_sign = (left > 0) == (right > 0)
        is_clear = keeps_sign and min(abs(left), abs(right)) > 4 * bulge
        has_turned = end == t3 and middle * (right - left) < 0
        if bulge and not is_clear and (abs(right - left) <= 8 * bulge or has_turned):
            found.append((index, bulge))
        elif keeps_sign and end == t3 and (left + middle * h) * left < 0:
            found.append((index, abs(middle * h)))  # A distance may turn at a sharp corner.
        elif _SAMPLES_PER_PERIOD * h > max(period.length, end - period.latest):
            found.append((index, max(abs(left), abs(right))))
    return found
