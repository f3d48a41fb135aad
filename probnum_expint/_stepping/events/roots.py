"""Follows the signs of the event functions along the steps, and finds all their roots."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import EPS, Array, largest
from ..._problem.events import Event, NotFinite
from ..._states.mean import Mean, value_of
from .. import failures
from ..control.controllers import StepControl
from .location import locate
from .path import Path
from .records import Root
from .sampling import Period, Sample, doubts

_FINEST_SHARE = 1e-10  # of a step
_MOST_SAMPLES = 5000  # in one step
_NEGLIGIBLE = 1e-6  # tolerances
_ROUNDING_ERRORS = 16
_STANDSTILL = 1e-6  # the slope after a reset, over that before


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
        self._periods = [Period(t0) for _ in events]
        self._before_step, self.samples_in_step = (self._samples, self._signs), 0

    def _sample(self, t: float, y: Array) -> Sample:
        return Sample(t, [event(t, y) for event in self._events])

    def along(self, path: Path, inner: int, is_boundary: bool) -> Iterator[Root]:
        """In order of time. There are at least ``inner`` samples within the step.

        At a boundary, such as a jump, a function that is zero but for rounding has its root.
        """
        samples = self._samples = self._samples[-3:]
        self._before_step = samples.copy(), self._signs.copy()
        place, inner = len(samples), max(inner, 3 - len(samples))
        if inner:
            times = [path.start + path.length * (k + 0.91) / (inner + 1) for k in range(inner)]
            times = sorted({t for t in times if path.start < t < path.end})
            samples += map(self._sample, times, path.at(times))
        samples.append(self._sample(path.end, path.last))
        if is_boundary:
            sizes = _ROUNDING_ERRORS * _rounding(path.last, path.mixes_components)
            for index, (event, value) in enumerate(zip(self._events, samples[-1].values)):
                if abs(value) <= self._noise_of(event, path.end, path.last, sizes):
                    samples[-1].values[index] = 0.0
        noise: list[float] | None = None
        shortest = max(_FINEST_SHARE * path.length, 8 * math.ulp(path.end))
        while place < len(samples):
            left, right = samples[place - 1 : place + 1]
            if right.t - left.t > shortest and (found := doubts(samples, place, self._periods)):
                noise = noise or self._noise(path.end, path.last, path.mixes_components)
                if rough := [index for index, size in found if size > noise[index]]:
                    if len(samples) > _MOST_SAMPLES:
                        raise failures.rough_event(path.start, self._events[rough[0]].name)
                    t = left.t + 0.47 * (right.t - left.t)  # halves could alias a period
                    samples.insert(place, self._sample(t, path.at([t])[0]))
                    continue
            yield from self._crossings(path, place)
            place += 1
        self.samples_in_step = len(samples)

    def undo(self) -> None:
        """Forget the latest step."""
        self._samples, self._signs = self._before_step

    @property
    def armed(self) -> list[Event]:
        """Those whose next root, whenever it comes, will reset the state or end the solve."""
        return [
            event
            for event, sign in zip(self._events, self._signs)
            if (event.reset or event.terminal) and sign.band is None and event.admits(-sign.side)
        ]

    def _crossings(self, path: Path, place: int) -> Iterator[Root]:
        found, right = [], self._samples[place]
        for index, (sign, value) in enumerate(zip(self._signs, right.values)):
            if sign.band is None and value * sign.side > 0:
                continue
            level, direction, event = 0.0, -sign.side, self._events[index]
            if sign.band is not None:
                if sign.band[0] <= value <= sign.band[1]:
                    continue
                level, direction = sign.band[value > 0], direction * (value * sign.side < 0)
            elif sign.is_start and not sign.side:
                direction = _sign(value)
            elif sign.side and right.t < path.end and self._is_wiggle(path, event, value):
                continue
            if direction:
                self._periods[index].add(right.t)
            if direction and event.admits(direction):
                left = self._last_before(place, index, level, direction, path.start)
                root = locate(path, index, event, level, direction, left, right)
                root.noise = self._noise_of(
                    event, root.t, root.y, _rounding(root.y, path.mixes_components)
                )
                root.follows_reset = sign.band is not None
                found.append(root)
            else:
                self._signs[index] = _Sign(_sign(value))
        for root in sorted(found, key=lambda root: root.t):
            self._signs[root.index] = _Sign(_sign(right.values[root.index]))
            yield root

    def _is_wiggle(self, path: Path, event: Event, value: float) -> bool:
        """Whether the error of the interpolant alone may have taken the function past zero."""
        errors = path.local_error
        return errors is not None and abs(value) < self._noise_of(
            event, path.end, path.last, errors
        )

    def _last_before(
        self, place: int, index: int, level: float, direction: int, start: float
    ) -> Sample:
        """The latest sample that has not crossed, or else the step's first."""
        for sample in reversed(self._samples[:place]):
            if sample.t <= start or (sample.values[index] - level) * direction <= 0:
                break
        return sample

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
        self._samples = [Sample(t, new)]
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
