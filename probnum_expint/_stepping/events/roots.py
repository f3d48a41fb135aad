"""Finds all roots of the event functions along the steps.

Each function is sampled at the ends of the steps. An interval is halved until the curvature of the
samples shows that the function stays clear of zero there, or is monotonic.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._filters.protocols import Mean, value_of
from ..._linalg.arrays import EPS, Array, largest
from ..._problem.events import Event, NotFinite
from .. import failures
from ..control.controllers import StepControl
from .path import Path
from .records import Root

_FINEST_SHARE = 1e-10  # of a step
_MOST_SAMPLES = 5000  # in one step
_NEGLIGIBLE = 1e-6  # tolerances
_ROUNDING_ERRORS = 16
_DIFFERENCE = 1e-4  # of the interval that holds a root
_STANDSTILL = 1e-6  # the slope after a reset, over that before


class _Sample(NamedTuple):
    t: float
    values: list[float]


@dataclass(frozen=True)
class _Sign:
    """The side of zero that a function is on. While a reset has left it at zero, that is the side
    it should leave to, and values in the ``band`` do not count."""

    side: int
    band: tuple[float, float] | None = None
    is_start: bool = False


class RootFinder:
    def __init__(self, events: tuple[Event, ...], control: StepControl, t0: float, y0: Array):
        self._events, self._control = events, control
        self._samples = [self._sample(t0, y0)]
        self._signs = [
            _Sign(_sign(value), None, event.counts_start)
            for event, value in zip(events, self._samples[0].values)
        ]
        self._direction = np.random.default_rng(0).choice([-1, 1], len(y0)) * (
            1 + np.arange(len(y0)) * 0.618 % 1
        )
        self._before_step, self.samples_in_step = (self._samples, self._signs), 0

    def _sample(self, t: float, y: Array) -> _Sample:
        return _Sample(t, [event(t, y) for event in self._events])

    def along(self, path: Path, inner: int) -> Iterator[Root]:
        """In order of time. There are at least ``inner`` samples within the step."""
        samples = self._samples = self._samples[-3:]
        self._before_step = samples.copy(), self._signs.copy()
        place, inner = len(samples), max(inner, 3 - len(samples))
        if inner:
            times = [path.start + path.length * (k + 0.91) / (inner + 1) for k in range(inner)]
            times = sorted({t for t in times if path.start < t < path.end})
            samples += map(self._sample, times, path.at(times))
        samples.append(self._sample(path.end, path.last))
        noise: list[float] | None = None
        shortest = max(_FINEST_SHARE * path.length, 8 * math.ulp(path.end))
        while place < len(samples):
            left, right = samples[place - 1 : place + 1]
            if right.t - left.t > shortest and (doubts := _doubts(samples, place)):
                noise = noise or self._noise(path.end, path.last, path.mixes_components)
                if rough := [index for index, bulge in doubts if bulge > noise[index]]:
                    if len(samples) > _MOST_SAMPLES:
                        raise failures.rough_event(path.start, self._events[rough[0]].name)
                    t = left.t + 0.47 * (right.t - left.t)  # halves could alias a period
                    samples.insert(place, self._sample(t, path.at([t])[0]))
                    continue
            yield from self._crossings(path, left, right)
            place += 1
        self.samples_in_step = len(samples)

    def undo(self) -> None:
        """Forget the latest step."""
        self._samples, self._signs = self._before_step

    def _crossings(self, path: Path, left: _Sample, right: _Sample) -> Iterator[Root]:
        found = []
        for index, (sign, value) in enumerate(zip(self._signs, right.values)):
            if sign.band is None and value * sign.side > 0:
                continue
            level, direction = 0.0, -sign.side
            if sign.band is not None:
                if sign.band[0] <= value <= sign.band[1]:
                    continue
                level, direction = sign.band[value > 0], direction * (value * sign.side < 0)
            elif sign.is_start and not sign.side:
                direction = _sign(value)
            if direction and self._events[index].admits(direction):
                root = self._located(path, index, level, direction, left, right)
                root.follows_reset = sign.band is not None
                found.append(root)
            else:
                self._signs[index] = _Sign(_sign(value))
        for root in sorted(found, key=lambda root: root.t):
            self._signs[root.index] = _Sign(_sign(right.values[root.index]))
            yield root

    def _located(
        self, path: Path, index: int, level: float, direction: int, left: _Sample, right: _Sample
    ) -> Root:
        event, known = self._events[index], {each.t: each.values[index] for each in (left, right)}

        def distance(t: float) -> float:
            return (known[t] if t in known else event(t, path.at([t])[0])) - level

        t = left.t
        if distance(t) * direction < 0:
            accuracy = max(EPS * path.length, 1e-300)
            t = brentq(distance, t, right.t, xtol=accuracy, rtol=4 * EPS, maxiter=200, disp=False)
        gap = max(_DIFFERENCE * (right.t - left.t), 1e-7 * path.length, 4 * math.ulp(t))
        early, late = max(t - gap, path.start), min(t + gap, path.end)
        before, y, after = path.at([early, t, late])
        change, velocity = (
            event(late, after) - event(early, before),
            (after - before) / (late - early),
        )
        has_jumped = abs(event(t, y) - level) > abs(change) / 4
        slope = change / max((late - early) * (1e-6 if has_jumped else 1), math.ulp(t))
        noise = self._noise_of(event, t, y, _rounding(y, path.mixes_components))
        return Root(index, event, direction, level, t, y, velocity, slope, gap, noise)

    def also_crossed(self, root: Root) -> list[Root]:
        """The other functions that have passed zero when a step ends at ``root``."""
        found = []
        for index, (event, sign) in enumerate(zip(self._events, self._signs)):
            has_crossed = sign.band is None and event(root.t, root.y) * sign.side <= 0
            is_new = index != root.index and sign.side and self._was_on(index, sign.side, root.t)
            if has_crossed and is_new and event.admits(-sign.side):
                slope = _slope(event, root.t, root.y, root.velocity, root.gap)
                noise = self._noise_of(event, root.t, root.y, _rounding(root.y, False))
                values = root.t, root.y, root.velocity, slope, root.gap, noise
                found.append(Root(index, event, -sign.side, 0.0, *values))
        return found

    def _was_on(self, index: int, side: int, t: float) -> bool:
        """At the last sample before ``t``; else its root there has been reported."""
        earlier = [sample for sample in self._samples if sample.t < t]
        return bool(earlier) and earlier[-1].values[index] * side > 0

    def restart(
        self, t: float, before: Array, given: Array, state: Mean, roots: list[Root]
    ) -> None:
        """After a change from ``before`` to ``given``. A jump of a function across zero is no root.

        The ``state`` differs from what was given where constraints have moved it.
        """
        after, mixes = value_of(state), state.model.mixes_components
        old, changed, new = (self._sample(t, y).values for y in (before, given, after))
        fired, bands = {root.index: root for root in roots}, self._noise(t, after, mixes)
        rounding = _ROUNDING_ERRORS * np.maximum(_rounding(before, mixes), _rounding(given, mixes))
        self._samples = [_Sample(t, new)]
        for index, (event, value) in enumerate(zip(self._events, new)):
            root, sign, band = fired.get(index), self._signs[index], bands[index]
            distance = min(abs(changed[index] - old[index]), abs(changed[index]))
            is_moved = distance > self._noise_of(event, t, before, rounding)
            is_moved |= abs(value - changed[index]) > band / _NEGLIGIBLE
            if root is not None and not is_moved:
                slope = _slope(event, t, after, value_of(state, 1), root.gap) * root.direction
                side = root.direction * (1 if slope > _STANDSTILL * abs(root.slope) else -1)
                self._signs[index] = _Sign(side, (min(value, 0) - band, max(value, 0) + band))
            elif is_moved or not (sign.band and sign.band[0] <= value <= sign.band[1]):
                self._signs[index] = _Sign(_sign(value))

    def _noise(self, t: float, y: Array, mixes_components: bool) -> list[float]:
        """The changes of the functions that mean nothing."""
        sizes = _ROUNDING_ERRORS * _rounding(y, mixes_components)
        if self._control.has_tolerances:
            sizes = sizes + _NEGLIGIBLE * self._control.local_tolerance(y)
        return [self._noise_of(event, t, y, sizes) for event in self._events]

    def _noise_of(self, event: Event, t: float, y: Array, sizes: Array) -> float:
        """The lesser of both sides, since the function may jump or end at its root."""
        centre, changes = event(t, y), []
        for shift in (sizes * self._direction, -sizes * self._direction):
            with suppress(NotFinite):
                changes.append(abs(event(t, y + shift) - centre))
        return min(changes, default=0.0)


def _rounding(y: Array, mixes_components: bool) -> Array:
    return EPS * (np.abs(y) + mixes_components * largest(y))


def _sign(value: float) -> int:
    return (value > 0) - (value < 0)


def _slope(event: Event, t: float, y: Array, velocity: Array, gap: float) -> float:
    try:
        later, earlier = (event(t + dt, y + dt * velocity) for dt in (gap, -gap))
    except NotFinite:
        return 0.0
    return (later - earlier) / (2 * gap)


def _doubts(samples: list[_Sample], place: int) -> list[tuple[int, float]]:
    """The functions that may hide roots before sample ``place``, and how far each may bulge."""
    if len(samples) < 4:
        return []
    first = max(place - 3, 0)
    (t0, row0), (t1, row1), (t2, row2), (t3, row3) = samples[first : first + 4]
    (start, lefts), (end, rights) = samples[place - 1 : place + 1]
    found, h = [], end - start
    for index, (g0, g1, g2, g3, left, right) in enumerate(
        zip(row0, row1, row2, row3, lefts, rights)
    ):
        middle = (g2 - g1) / (t2 - t1)
        early = (middle - (g1 - g0) / (t1 - t0)) * h / (t2 - t0)
        late = ((g3 - g2) / (t3 - t2) - middle) * h / (t3 - t1)
        # How far a cubic through the four samples can lie from the chord.
        bulge = (max(abs(early), abs(late)) + abs(late - early)) * h / 4
        is_clear = (left > 0) == (right > 0) and min(abs(left), abs(right)) > 4 * bulge
        if bulge and not is_clear and abs(right - left) <= 8 * bulge:
            found.append((index, bulge))
    return found
