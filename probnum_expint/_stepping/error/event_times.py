"""The error of an event's time: how much later the twin has that root."""

import math
from bisect import bisect_left
from contextlib import suppress
from typing import NamedTuple

from ..._linalg.arrays import EPS, TINY, Array
from ..._posterior.floor import SHARE
from ..._posterior.measured import error_per_difference
from ..._posterior.record import Record
from ..._problem.events import Events, NotFinite
from ..._problem.problem import Problem
from ..._states.mean import State, value_of
from ..._states.steps import Step
from ..events.path import stretch_of, values_on
from ..events.records import Root
from ..position import Position
from .lost_events import LostEvents

_MOST_ITERATIONS, _ACCURACY = 8, 1e-3
_ROUNDING_ERRORS = 16  # A step makes so many rounding errors, and the twin may share them.
# This share of the last reset's error is kept, since a sum of such errors may pass through zero.
_MEMORY = 0.2
_DRIFT, _IMMINENT = 0.3, 100  # Both are counted in steps.
_DOUBTFUL = 3  # Events within this many standard deviations may come in either order.


class Delay(NamedTuple):
    time: float
    y: Array  # This is the twin's state at its own root.


class EventTimes:
    """``twin`` is always its positions from the start of the solve's latest step to the end."""

    def __init__(self, problem: Problem, events: Events, cautions: list[str]) -> None:
        self._problem, self._cautions = problem, cautions
        self._jump_times = [t for t, _ in events.jumps]
        self._last_errors: dict[int, float] = {}
        self._last_step, self._has_warned = 0.0, False
        self.lost = LostEvents(cautions)

    def measure(
        self, position: Position, twin: list[Position], lag: float, steps: int, doubt: Array | None
    ) -> Delay | None:
        """Gives each root its deviation, and returns the delay of the first that resets."""
        stretch, step, problem = _stretch(twin), _step(position), self._problem
        gain = error_per_difference(step.end.model.order)
        ends = (step.start, _step(twin[1]).start), (step.end, _step(twin[-1]).end)
        errors = [gain * (value_of(ours) - value_of(other)) for ours, other in ends]
        errors.append(_ROUNDING_ERRORS * EPS * value_of(step.start))
        if doubt is not None:  # The floor takes only a share of each, and this counts in full.
            errors.append(math.sqrt(2) / SHARE * step.end.model.states(doubt))
        span = problem.span if problem.span < math.inf else position.t - problem.t0
        resetting, of_cause = None, math.ulp(position.t)
        for root in position.roots:
            if root.is_carried:
                root.std = of_cause
                if root.resets:  # A jump at t0 has carried it across zero, one very short step ago.
                    resetting = resetting or Delay(0.0, twin[-1].value)
                continue
            theirs = values_on(stretch, [root.t])[0]
            delay = _delay(root, theirs, stretch)
            delay = delay._replace(time=delay.time + lag)
            error, earlier = gain * delay.time, self._last_errors.get(root.index, 0.0)
            std = math.hypot(error, _MEMORY * earlier, _floor(root, errors, steps))
            root.std = min(max(std, self.lost.doubt(root, theirs)), span)
            if root.resets:
                of_cause = max(of_cause, root.std)
                resetting, self._last_errors[root.index] = resetting or delay, error
            place = bisect_left(self._jump_times, root.t)
            is_halting = root.resets or position.is_terminal
            is_uncertain = root.std > 1e3 * math.ulp(root.t)
            for t in self._jump_times[place : place + 1] if is_halting and is_uncertain else ():
                if t - root.t < _DOUBTFUL * root.std:
                    self._warn_of_race(root.event.name, t)
        return resetting

    def review_jump(self, position: Position, twin: list[Position]) -> None:
        """Warns if an event was about to fire."""
        t, step, fired = position.t, _step(position), [root.event for root in position.roots]
        for event in (each for each in position.armed if each not in fired):
            ours, other = (event(t, value_of(each.end)) for each in (step, _step(twin[-1])))
            if abs(ours) < _DOUBTFUL * abs(ours - other):
                self._warn_of_race(event.name, t)

    def _warn_of_race(self, name: str, t: float) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._cautions.append(
                f"A root of {name} lies within its error bar of the jump at t={t}. Their order is "
                "uncertain, which the later error bars do not show. Tighten atol and rtol."
            )

    def drift(self, position: Position, twin: list[Position]) -> Delay | None:
        """How far the twin is behind, if the steps are shrinking below that on the way to an event.

        A spike may blow up just beyond its threshold, so there the twin must keep in phase.
        """
        step, h, before = _step(position), _step(position).end.step, self._last_step
        self._last_step = h
        for event in position.armed if h < 0.95 * before else ():
            t, y = position.t, value_of(step.end)
            ours = event(t, y)
            change = ours - event(t - h, value_of(step.start))
            if not 0 < -ours * math.copysign(1, change) < _IMMINENT * abs(change):
                continue
            if abs(event(t, twin[-1].value) - ours) > _DRIFT * abs(change):
                velocity = value_of(step.end, 1)
                root = Root(0, event, 0, ours, t, y, velocity, change / h, 1e-4 * h)
                return _by_secants(root, _stretch(twin), -(event(t, twin[-1].value) - ours))
        return None


def _step(position: Position) -> Step[State]:
    assert position.step is not None
    return position.step


def _stretch(twin: list[Position]) -> Record:
    return stretch_of([each.t for each in twin], [_step(each) for each in twin[1:]])


def _reach(twin: Record) -> tuple[float, float]:
    """Its steps, and as far again as the last one."""
    return float(twin.times[0]), float(2 * twin.times[-1] - twin.times[-2])


def _delay(root: Root, y: Array, twin: Record) -> Delay:
    """y is that of the twin at the time of the root."""
    if not root.is_smooth:
        return _by_bisection(root, y)
    gap = root.event(root.t, root.y) - root.event(root.t, y)
    delay = gap / root.slope if root.slope else 0.0
    is_linear = abs(delay) < max(1e-3 * root.gap, 1000 * math.ulp(root.t))
    found = None if is_linear else _by_secants(root, twin, gap)
    delay, y = found or (delay, y + delay * root.velocity)
    # The solve resets at the nearest float, but the twin need not.
    spacing, miss = math.ulp(root.t), root.level - root.event(root.t, root.y)
    rest = min(max(miss / (root.slope or math.inf), -spacing), spacing)
    return Delay(delay + rest, y + rest * root.velocity)


def _by_secants(root: Root, twin: Record, gap: float) -> Delay | None:
    """``gap`` is the solve's value of the function minus the twin's."""
    own, (start, end) = root.event(root.t, root.y), _reach(twin)
    earlier, delay, miss = 0.0, gap / root.slope, -gap
    with suppress(NotFinite, ZeroDivisionError):
        for _ in range(_MOST_ITERATIONS):
            delay = min(max(delay, start - root.t), end - root.t)
            y = values_on(twin, [max(root.t + delay, start)])[0]
            before, miss = miss, root.event(root.t + delay, y) - own
            change = -miss * (delay - earlier) / (miss - before)
            if abs(change) < _ACCURACY * abs(delay):
                return Delay(delay + change, y + change * root.velocity)
            earlier, delay = delay, delay + change
    return None


def _by_bisection(root: Root, y: Array) -> Delay:
    """For a function with no slope: along the tangent through y, over the size of the delay."""

    def has_crossed(delay: float) -> bool:
        value = root.event(root.t + delay, y + delay * root.velocity)
        return (value - root.level) * root.direction >= 0

    is_ahead = has_crossed(0.0)
    sign, low, high = -1 if is_ahead else 1, math.ulp(root.t) + 1e-12 * root.gap, 1e4 * root.gap
    with suppress(NotFinite):
        while high > (1 + 10 * _ACCURACY) * low:
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if has_crossed(sign * middle) == is_ahead else (low, middle)
    return Delay(sign * high, y + sign * high * root.velocity)


def _floor(root: Root, errors: list[Array], steps: int) -> float:
    """As for the state: from ``errors`` of y in the same step, and from rounding."""
    rounding = math.sqrt(steps) * math.ulp(root.t)
    if not root.is_smooth:
        delays = (_by_bisection(root, root.y - error).time for error in errors)
        return math.hypot(rounding, *(SHARE / math.sqrt(2) * delay for delay in delays))
    own, changes = root.event(root.t, root.y), [math.sqrt(steps) * root.noise]
    for error in errors:
        with suppress(NotFinite):
            changes.append(SHARE / math.sqrt(2) * (root.event(root.t, root.y - error) - own))
    return math.hypot(rounding, math.hypot(*changes, own) / max(abs(root.slope), TINY))
