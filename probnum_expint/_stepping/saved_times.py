"""Reads the times of ``save_at`` as the solve passes them, so that no step has to be kept."""

from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._posterior.floor import SHARE
from .._posterior.joined import record_of
from .._posterior.measured import Measurement, error_per_difference
from .._posterior.record import Record
from .._posterior.saved import LARGE_STATE, SavedMeans
from .._states.mean import Coordinates, Orders, State
from .error.estimator import TwinSteps
from .options import Options
from .position import Position

_BATCH_ENTRIES = 2**15  # Components times the times that are read at once.


class _Floor(NamedTuple):
    """The difference from the twin at a step, by derivative. That of y is raised by its doubt."""

    t: float
    model: Coordinates
    rows: Array


class _RecentStep:
    """Its derivatives are read only if a saved time turns out to need them."""

    def __init__(self, position: Position, twin: TwinSteps, orders: Orders) -> None:
        ours, theirs, model = position.state, twin.positions[-1].state, position.state.model
        rows = ours.mean_of((0,)) - theirs.mean_of((0,))
        if twin.doubt is not None:
            rows += twin.doubt / (SHARE * error_per_difference(model.order))
        self.t, self._floor, self._orders = position.t, _Floor(position.t, model, rows), orders[1:]
        self._states: tuple[State, State] | None = (ours, theirs) if orders[1:] else None

    def complete(self, derivatives: Array) -> None:
        if self._states is not None:
            rows, self._states = np.concatenate([self._floor.rows, derivatives]), None
            self._floor = self._floor._replace(rows=rows)

    def floor(self) -> _Floor:
        """A copy, so that the memory of a saved time does not depend on the other steps."""
        if self._states is not None:
            self.complete(np.subtract(*(each.mean_of(self._orders) for each in self._states)))
        return self._floor._replace(rows=self._floor.rows.copy())


class Reading(NamedTuple):
    """Some saved times within one step. The rest is missing where the twin is."""

    means: SavedMeans
    differences: Array | None
    floors: list[_Floor]


class SavedTimes:
    """A large state has a floor for y alone. If it is streamed, no derivatives are kept at all."""

    def __init__(self, options: Options, size: int, needs_slopes: bool) -> None:
        self._times, self._done, self._is_kept = options.saved_times, 0, options.only_at is not None
        is_lean = not self._is_kept or (options.is_streamed and options.keeps_only_means)
        self._has_their_floor = size <= LARGE_STATE
        self._has_derivatives = needs_slopes or self._has_their_floor or not is_lean
        self.readings: list[Reading] = []
        self._recent: deque[_RecentStep] = deque(maxlen=3)
        self._first: list[_RecentStep] = []
        self._reached = -np.inf

    @property
    def next_time(self) -> float:
        return float(self._times[self._done]) if self._done < len(self._times) else np.inf

    def add(self, position: Position, twin: TwinSteps | None) -> None:
        start, self._reached, step = self._reached, position.t, position.step
        model = position.state.model
        orders = tuple(range(1 + self._has_derivatives * model.order))
        if twin is not None:
            of_floor = orders if self._has_their_floor else (0,)
            self._recent.append(_RecentStep(position, twin, of_floor))
            self._first = self._first or [*self._recent]
        if self._done == len(self._times) or self._times[self._done] > position.t:
            return
        first, self._done = self._done, int(self._times.searchsorted(position.t, side="right"))
        if step is None or start == -np.inf:  # The outline of the record has the first state.
            return
        times, size = self._times[first : self._done], _BATCH_ENTRIES // model.size + 1
        ours = record_of(np.array([start, position.t]), [step.start, position.state], [step])
        theirs = None if twin is None else _record_of(twin, start)
        rounding = None if ours.roundings is None else ours.roundings[-1].copy()
        found = []
        for some in (times[k : k + size] for k in range(0, len(times), size)):
            # The end of the step costs next to nothing in a batch, and the floor needs it.
            adds_end = theirs is not None and self._has_their_floor and not position.has_jumped
            read = np.append(some, position.t) if adds_end else some
            means, differences = ours.means_at(read, False, orders), None
            if theirs is not None:
                differences = theirs.sharpened_means_at(read, orders)
                np.subtract(means, differences, out=differences)
                if adds_end:
                    self._recent[-1].complete(differences[-1, 1:])
                    means, differences = means[:-1], differences[:-1]
            found.append((SavedMeans(some, model, means, rounding), differences))
        floors = [] if twin is None else [each.floor() for each in self._recent]
        self.readings += [Reading(*each, floors) for each in found]

    def around(self, times: Array) -> list[Reading]:
        """Returns the readings that hold these ascending times. Earlier times cannot follow."""
        first = bisect_left(self.readings, times[0], key=lambda each: each.means.times[-1])
        stop = bisect_right(self.readings, times[-1], key=lambda each: each.means.times[0])
        found = self.readings[first:stop]
        if not self._is_kept:
            del self.readings[:first]
        return found

    def rewind(self, t: float) -> None:
        self.readings = [each for each in self.readings if each.means.times[-1] <= t]
        self._recent = deque((each for each in self._recent if each.t <= t), maxlen=3)

    def measured(self, whole: Measurement, record: Record, readings: list[Reading]) -> Measurement:
        """Fills in a measurement that has only the outline of the twin."""
        count, times, differences = record.model.order + 1, [], []
        floors = {each.t: each for reading in readings for each in reading.floors}
        floors |= {x.t: x.floor() for x in (*self._first, *self._recent) if x.t not in floors}
        for means, found, _ in readings:
            if found is not None:
                times += means.times.tolist()
                differences += list(record.converted(means.model, found[:, :count]))
        grid = sorted(floors)
        rows = [record.converted(floors[t].model, floors[t].rows[:count]) for t in grid]
        whole = replace(whole, kept_times=np.array(times), differences=differences)
        return replace(whole, grid=np.array(grid), floors=rows)


def _record_of(twin: TwinSteps, start: float) -> Record:
    steps = [each.step for each in twin.positions]
    states = [*(each.start for each in steps if each), twin.positions[-1].state]
    return record_of(np.array([start, *(each.t for each in twin.positions)]), states, steps)
