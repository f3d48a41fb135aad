"""Follows the signs of the event functions along the steps, and finds all their roots."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import EPS, Array, largest
from ..._problem.events import HUGE, Event, NotFinite
from ..._states.mean import Mean, value_of
from .. import failures
from ..control.controllers import StepControl
from .location import locate
from .path import Path
from .probes import Probes
from .records import Approach, Root
from .sampling import Period, Sample, doubts

_FINEST_SHARE = 1e-10  # The search for roots resolves no less than this share of a step.
# After the first number of samples in one step, their pace may promise at most the second.
_MANY_SAMPLES, _MOST_SAMPLES = 5000, 2e7
_SINGLE = 4e-7  # A function in single precision may show a rounding of this share of y.
_NEGLIGIBLE = 1e-6  # This is in tolerances.
_ROUNDING_ERRORS = 16
_STANDSTILL = 1e-6  # A reset that leaves at most this share of the slope stops the crossing.


@dataclass(frozen=True)
class _Sign:
    """The side of zero that a function is on. While a reset has left it at zero, that is the side
    it should leave to, and values in the ``band`` do not count. If it ``is_carried``, a change has
    brought it from that side, and is the cause if it turns up on the other."""

    side: int
    band: tuple[float, float] | None = None
    is_start: bool = False
    is_carried: bool = False


class RootFinder:
    def __init__(
        self,
        events: tuple[Event, ...],
        control: StepControl,
        t0: float,
        y0: Array,
        on_passing: Callable[[Event, float], None],
    ) -> None:
        """``on_passing`` hears of each function that a change takes past zero with no root."""
        self._events, self._control, self._t0, self._on_passing = events, control, t0, on_passing
        self._samples = [self._sample(t0, y0)]
        self._signs = [
            _Sign(_sign(value), None, event.counts_start)
            for event, value in zip(events, self._samples[0].values)
        ]
        self._direction = np.random.default_rng(0).choice([-1, 1], len(y0)) * (
            1 + np.arange(len(y0)) * 0.618 % 1
        )
        self._periods, self._probes = [Period(t0) for _ in events], Probes(len(events))
        self._before_step, self.samples_in_step = (self._samples, self._signs), 0

    def begin_after(self, before: Array) -> None:
        """Jumps at t0 have changed the state from ``before``."""
        for index, (event, sign) in enumerate(zip(self._events, self._signs)):
            with suppress(NotFinite):
                side = _sign(event(self._t0, before))
                if side * sign.side < 0 and event.admits(sign.side):
                    if event.fires_on_change:
                        self._signs[index] = _Sign(side, is_carried=True)
                    else:
                        self._on_passing(event, self._t0)

    def _sample(self, t: float, y: Array) -> Sample:
        return Sample(t, [event(t, y) for event in self._events])

    def along(self, path: Path, inner: int, is_boundary: bool, last: float) -> Iterator[Root]:
        """In order of time. There are at least ``inner`` samples within the step.

        At a boundary, such as a jump, a function that is zero but for rounding has its root.
        The sample at the end is taken at the time ``last``, which may be just before a stop.
        """
        samples = self._samples = self._samples[-3:]
        self._before_step = samples.copy(), self._signs.copy()
        place, inner = len(samples), max(inner, 3 - len(samples))
        if inner:
            times = [path.start + path.length * (k + 0.91) / (inner + 1) for k in range(inner)]
            times = sorted({t for t in times if path.start < t < path.end})
            samples += map(self._sample, times, path.at(times))
        samples.append(Sample(path.end, self._sample(last, path.last).values))
        if is_boundary:
            sizes = _ROUNDING_ERRORS * _rounding(path.last, path.mixes_components)
            earlier = self._sample(max(last - 2 * math.ulp(last), path.start), path.last)
            for index, (event, value) in enumerate(zip(self._events, samples[-1].values)):
                drift = abs(value - earlier.values[index])
                is_smooth = drift < 1e-3 * abs(value - samples[-2].values[index])
                noise = self._noise_of(event, path.end, path.last, sizes)
                if abs(value) <= noise + is_smooth * drift:
                    samples[-1].values[index] = 0.0
        self._step_noise: dict[float, list[float]] = {}
        self._start_values = samples[place - 1].values
        shortest = max(_FINEST_SHARE * path.length, 8 * math.ulp(path.end))
        while place < len(samples):
            left, right = samples[place - 1 : place + 1]
            if right.t - left.t > shortest and (finer := self._finer(path, place)):
                allowed = _MANY_SAMPLES + _MOST_SAMPLES * (left.t - path.start) / path.length
                if len(samples) > allowed:
                    raise failures.rough_event(path.start, self._events[finer[0]].name)
                samples.insert(place, finer[1])
                continue
            yield from self._crossings(path, place)
            place += 1
        self.samples_in_step = len(samples)

    def _finer(self, path: Path, place: int) -> tuple[int, Sample] | None:
        """A function that may hide roots before sample ``place``, and a new sample there."""
        (left, right), probes = self._samples[place - 1 : place + 1], self._probes
        rough = self._above_noise(doubts(self._samples, place, self._periods), path, 0.0)
        h, due = right.t - left.t, [] if rough else probes.due(left, right)
        if not (rough or (due and h > 1000 * math.ulp(right.t))):
            return None
        t = probes.time_within(left, right)
        middle = self._sample(t, path.at([t])[0])
        if not rough:
            found = probes.doubts(
                due, (left, middle, right), lambda at: [*map(self._sample, at, path.at(at))]
            )
            rough = self._above_noise(found, path, _SINGLE)
        return (rough[0], middle) if rough else None

    def _above_noise(self, found: list[tuple[int, float]], path: Path, share: float) -> list[int]:
        if found and share not in self._step_noise:
            self._step_noise[share] = self._noise(path.end, path.last, path.mixes_components, share)
        return [index for index, size in found if size > self._step_noise[share][index]]

    @property
    def approaching(self) -> list[Approach]:
        """At the end of a step that no root has cut short."""
        found, ends = [], zip(self._start_values, self._samples[-1].values)
        for index, (first, last) in enumerate(ends):
            if 0 < abs(last) < 8 * abs(last - first) and self._signs[index].band is None:
                found.append(Approach(index, self._events[index], first, last))
        return found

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
                    has_rested = right.t == path.end and value == self._start_values[index]
                    if has_rested and sign.is_carried and not event.fires_on_change:
                        self._signs[index] = _Sign(_sign(value))  # The change has not moved it.
                    continue
                level, direction = sign.band[value > 0], direction * (value * sign.side < 0)
            elif sign.is_start and not sign.side:
                direction = _sign(value)
            elif sign.side and right.t < path.end and self._is_wiggle(path, event, value):
                continue
            if direction:
                self._periods[index].add(right.t)
            if direction and sign.is_carried and not event.fires_on_change:
                self._on_passing(event, path.start)
                direction = 0
            if direction and event.admits(direction):
                left = self._last_before(place, index, level, direction, path.start)
                root = locate(path, index, event, level, direction, left, right)
                root.noise = self._noise_of(
                    event, root.t, root.y, _rounding(root.y, path.mixes_components)
                )
                root.follows_reset = sign.band is not None and not sign.is_carried
                root.is_carried = sign.is_carried and sign.band is None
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
        for sample in (self._samples[k] for k in reversed(range(place))):
            if sample.t <= start or (sample.values[index] - level) * direction <= 0:
                break
        return sample

    def is_at_zero(self, event: Event, level: float, root: Root, mixes_components: bool) -> bool:
        """Whether it has a root that only rounding tells from ``root``."""
        t, y = root.t, root.y
        sizes = _ROUNDING_ERRORS * _rounding(y, mixes_components)
        value, noise = event(t, y) - level, self._noise_of(event, t, y, sizes)
        if abs(value) <= noise:
            return True
        blur = _ROUNDING_ERRORS * root.noise / abs(root.slope or math.inf) + 4 * math.ulp(t)
        blur = min(blur, root.gap)
        try:
            early, late = (event(t + dt, y + dt * root.velocity) - level for dt in (-blur, blur))
        except NotFinite:
            return False
        return early * late <= 0

    def also_crossed(self, root: Root, known: list[Root], mixes_components: bool) -> list[Root]:
        """The other functions that have reached zero when a step ends at ``root``."""
        found, at_root = [], {each.index for each in known if each.t == root.t}
        for index, (event, sign) in enumerate(zip(self._events, self._signs)):
            if index in at_root or sign.band or not (sign.side and event.admits(-sign.side)):
                continue
            slope = _slope(event, root.t, root.y, root.velocity, root.gap)
            if event(root.t, root.y) * sign.side <= 0:
                is_new = self._was_on(index, sign.side, root.t)
            else:
                is_new = slope * sign.side < 0 and self.is_at_zero(
                    event, 0.0, root, mixes_components
                )
            if is_new:
                noise = self._noise_of(event, root.t, root.y, _rounding(root.y, False))
                values = root.t, root.y, root.velocity, slope, root.gap, noise
                found.append(Root(index, event, -sign.side, 0.0, *values))
        return found

    def _was_on(self, index: int, side: int, t: float) -> bool:
        """At the last sample before ``t``; else its root there has been reported."""
        earlier = [sample for sample in self._samples if sample.t < t]
        return bool(earlier) and earlier[-1].values[index] * side > 0

    def restart(
        self,
        times: tuple[float, float, float],
        before: Array,
        given: Array,
        state: Mean,
        roots: list[Root],
    ) -> list[Root]:
        """After a change from ``before`` to ``given``, at a time with these ``roots``.

        The ``state`` differs from what was given where constraints have moved it. The result has
        a root for each function that went across zero. The caller decides which of them count.
        ``times`` are those just before, at and just after the change. They differ only at a stop.
        """
        after, mixes = value_of(state), state.model.mixes_components
        early, t, late = times
        old, changed = (self._sample(early, y).values for y in (before, given))
        new = self._sample(late, after).values
        fired, bands = {root.index: root for root in roots}, self._noise(t, after, mixes)
        rounding = _ROUNDING_ERRORS * np.maximum(_rounding(before, mixes), _rounding(given, mixes))
        self._samples, carried = [Sample(t, new)], []
        for index, (event, value) in enumerate(zip(self._events, new)):
            root, sign, band = fired.get(index), self._signs[index], bands[index]
            noise = self._noise_of(event, early, before, rounding)
            is_moved = min(abs(changed[index] - old[index]), abs(changed[index])) > noise
            is_moved |= abs(value - changed[index]) > band / _NEGLIGIBLE
            around = min(value, 0) - band, max(value, 0) + band
            if root is not None:
                self._signs[index] = _Sign(_sign(value))
                if not is_moved and not (root.is_carried and abs(value) > band):
                    slope = _slope(event, t, after, value_of(state, 1), root.gap) * root.direction
                    side = root.direction * (1 if slope > _STANDSTILL * abs(root.slope) else -1)
                    self._signs[index] = _Sign(side, around)
                continue
            was_at_zero = sign.band is not None or abs(old[index]) <= noise
            side = -event.direction if was_at_zero and event.direction else sign.side
            may_cross = side and event.admits(-side)
            lands = abs(value) <= band and (was_at_zero or abs(old[index]) > band)
            lands_at_stop = lands and early < late
            if lands_at_stop and was_at_zero:
                continue
            if sign.band and sign.band[0] <= value <= sign.band[1] and not is_moved:
                if event.fires_on_change and may_cross:
                    self._signs[index] = _Sign(side, sign.band, is_carried=True)
            elif may_cross and lands and not lands_at_stop:
                self._signs[index] = _Sign(side, around, is_carried=True)
            else:
                self._signs[index] = _Sign(0 if lands_at_stop else _sign(value))
                if may_cross and (value * side < 0 or lands_at_stop):
                    values = t, after, value_of(state, 1), 0.0, 1e-4 * state.step
                    carried.append(Root(index, event, -side, 0.0, *values, is_carried=True))
        return carried

    def _noise(self, t: float, y: Array, mixes_components: bool, share: float = 0.0) -> list[float]:
        """The changes of the functions that mean nothing, as those by a ``share`` of y do."""
        sizes = _ROUNDING_ERRORS * _rounding(y, mixes_components) + share * np.abs(y)
        if self._control.has_tolerances:
            sizes = sizes + _NEGLIGIBLE * self._control.local_tolerance(y)
        return [self._noise_of(event, t, y, sizes) for event in self._events]

    def _noise_of(self, event: Event, t: float, y: Array, sizes: Array) -> float:
        """The lesser of both sides, since the function may jump or end at its root."""
        centre, changes = event(t, y), []
        for shift in (sizes * self._direction, -sizes * self._direction):
            with suppress(NotFinite):
                changes.append(abs(event(t, y + shift) - centre))
        return min(changes, default=0.0) if abs(centre) != HUGE else 0.0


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
