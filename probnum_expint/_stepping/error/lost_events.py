"""Notices an event function that is lost in its own error, as the size of a stiff f can be.

The twin's root says little then, since the function is not close to linear within that error.
"""

import math
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, norm
from ..._problem.events import Event, NotFinite
from ..._states.mean import value_of
from ..control.controllers import StepControl
from ..events.records import Root
from ..position import Position

_LOST = 2  # An event function within this many of its errors of zero may have lost its sign.
# y is accurate if its error is below so many tolerances, or else below this share of y.
_ACCURATE, _ACCURATE_SHARE = 3, 1e-3
_UNRESOLVED = 0.3  # A function is unresolved if one step adds this share of its size as an error.


class LostEvents:
    def __init__(self, cautions: list[str]) -> None:
        self._cautions = cautions
        self._since: dict[int, float] = {}
        self._since_before_step: dict[int, float] = {}
        self._lengths = math.inf, 0.0  # These are the lengths of the last two steps.
        self._reported: set[Event] = set()

    def follow(
        self, position: Position, start: Position, end: Position, control: StepControl
    ) -> None:
        """The twin has taken the step to ``position`` from ``start`` to ``end``."""
        self._step, self._start, self._end, self._control = position.step, start, end, control
        self._were_shrinking = self._lengths[-1] < self._lengths[0]
        self._lengths = self._lengths[-1], position.t - start.t
        earlier, self._since = self._since, {}
        self._since_before_step = earlier
        for index, event, first, last in position.approaching:
            with suppress(NotFinite):
                error = last - event(position.t, end.value)
                is_closing_in = 0 < last / (first or last) < 1
                if (is_closing_in or index in earlier) and abs(last) < _LOST * abs(error):
                    self._since[index] = earlier.get(index, position.t)
                if not is_closing_in and abs(last) != abs(first):
                    self._review(event, position.t, error, max(abs(first), abs(last)))

    def doubt(self, root: Root, twin: Array) -> float:
        """A deviation that covers all the time for which the function has been lost.

        ``twin`` is the twin's state at that root.
        """
        if root.is_smooth:
            event, t, slope = root.event, root.t, abs(root.slope)
            own, noise = event(t, root.y), 100 * (root.noise + slope * math.ulp(t))
            first = abs(self._first(event))
            if abs(error := own - event(t, twin)) > noise:
                # Its value at the start says nothing of its size after a reset, or before a spike.
                is_small = first <= noise or self._were_shrinking
                self._review(event, t, error, slope * (t - self._start.t) if is_small else first)
            # A root of the interpolant's error is gone when the step is taken again up to it.
            miss = abs(own - root.level)
            if miss > noise and miss > _UNRESOLVED * first > noise:
                self._report(event, t)
        return (root.t - self._since_before_step.get(root.index, root.t)) / _LOST

    def _review(self, event: Event, t: float, error: float, size: float) -> None:
        """An error from earlier steps is mostly a shift in time, which the bars do show."""
        if abs(error) <= _UNRESOLVED * size or event in self._reported:
            return
        first = self._first(event)
        added = error - (first - event(self._start.t, self._start.value))
        if abs(added) > _UNRESOLVED * max(size, abs(first)) and self._is_state_accurate():
            self._report(event, t)

    def _is_state_accurate(self) -> bool:
        """Otherwise the function is not to blame, and the bars of the state tell the error."""
        assert self._step is not None
        y = value_of(self._step.end)
        error = np.abs(y - self._end.value)
        if self._control.has_tolerances:
            return (self._control.scaled(error, y) or 0.0) < _ACCURATE
        return norm(error) < _ACCURATE_SHARE * norm(y)

    def _first(self, event: Event) -> float:
        assert self._step is not None
        return event(self._start.t, value_of(self._step.start))

    def _report(self, event: Event, t: float) -> None:
        if event not in self._reported:
            self._reported.add(event)
            self._cautions.append(
                f"Near t={t:.6g}, the error of {event.name} is about as large as its value, so "
                "roots may be missed or false. Tighten atol and rtol. If it is made of the rates "
                "of a stiff f, which magnify errors, use only the slow ones."
            )
