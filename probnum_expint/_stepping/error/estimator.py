"""Measures the error of a solve as it runs, by keeping its twin in step."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.joined import record_of
from ..._posterior.measured import Measurement, error_per_difference
from ..._posterior.record import Record
from ..._problem.events import NotFinite
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states.mean import Coordinates, State
from ..control.controllers import StepControl
from ..options import Options
from ..position import Position
from ..protocol import Stepper
from ..recorder import Recorder
from .event_times import EventTimes
from .twin import Twin

Vectors = tuple[Coordinates, Array]


class ErrorEstimator:
    """Keeps the twin's steps or, if the solve keeps only some times, its distance near those."""

    def __init__(self, problem: Problem, options: Options, cautions: list[str]) -> None:
        self._checks_tolerances = options.error_control == "global"
        self._recorder, self._only_at = Recorder.of(options, is_twin=True), options.only_at
        self._twin: Twin | None = None
        self._steps = 0
        self._event_times = EventTimes(problem, options.events, cautions)
        self._grid: set[float] = set()
        self._changes: list[float] = []
        self._recent: deque[tuple[float, Callable[[], Vectors], Vectors | None]] = deque(maxlen=3)
        self._doubts: dict[float, Vectors] = {}
        self._differences: dict[float, Vectors] = {}
        self._largest_error = self._largest_size = 0.0
        self.worst_scaled_error = 0.0
        """Of any component at the steps, if the tolerances are checked."""
        self.failure: str | None = None
        self.was_interrupted = False
        self.reached = -np.inf

    @property
    def relative_error(self) -> float:
        """The largest norm of the error at the steps, over that of the solution."""
        return self._largest_error / self._largest_size if self._largest_size else 0.0

    def add(self, position: Position, stepper: Stepper) -> None:
        if position.has_jumped and position.change is None:
            self.failure, self.was_interrupted = "a callback replaced the state", True
        if self.failure is not None:
            return
        if self._twin is None:
            self._twin = Twin(position, stepper)
            taken = [self._twin.position]
        else:
            try:
                taken = self._followed(self._twin, position, stepper)
            except (StepFailure, NotFinite) as failure:
                self.failure = f"the check with halved steps failed: {failure}"
                return
            self._steps += 1
        if position.change is not None:
            self._changes.append(position.t)
        for twin in taken:
            self._recorder.add(twin, self._twin.stepper, is_location=twin is taken[-1])
        followed = self._twin.followed
        sizes = followed.sizes if followed and not self._checks_tolerances else None
        error, size = sizes or self._compare(position.state, taken[-1].state, stepper.control)
        self._largest_error = max(self._largest_error, error)
        self._largest_size = max(self._largest_size, size)
        doubts = None if followed is None else (position.state.model, followed.doubt)
        if self._only_at is None:
            self._keep_step(position.t, doubts)
        else:
            self._keep_near_saved_times(position, taken, self._only_at, doubts)
        self.reached = position.t

    def _followed(self, twin: Twin, position: Position, stepper: Stepper) -> list[Position]:
        """The twin's positions up to the solve's, as the error bars are to show them."""
        start, taken, times = twin.position, twin.steps_to(position, stepper), self._event_times
        times.lost.follow(position, start, taken[-1], stepper.control)
        if not (position.roots or position.change or position.armed or twin.lag):
            return taken
        both, change = [start, *taken], position.change
        delay, doubt = None, twin.followed.doubt if twin.followed else None
        if position.roots:
            delay = times.measure(position, both, twin.lag, self._steps + 1, doubt)
        shown = [twin.with_offset(each) for each in taken]
        if change is not None:
            if change.jumps:
                times.review_jump(position, both)
            twin.change(change, delay)
        elif stepper.restarts_freely and (drift := times.drift(position, both)):
            twin.keep_in_phase(drift)
        elif not (twin.lag and twin.catch_up()):
            return shown
        if twin.offset is None:
            shown[-1] = replace(twin.position, step=shown[-1].step)
        return shown

    def _compare(self, ours: State, twin: State, control: StepControl) -> tuple[float, float]:
        model, value = ours.model, ours.mean_of((0,))
        difference = value - twin.mean_of((0,))
        difference *= error_per_difference(model.order)
        if self._checks_tolerances:
            error, y = model.states(difference)[0], model.states(value)[0]
            worst = float(np.max(np.abs(error) / control.tolerance(y)))
            self.worst_scaled_error = max(self.worst_scaled_error, worst)
        return model.norm(difference[0]), model.norm(value[0])

    def _keep_near_saved_times(
        self, position: Position, taken: list[Position], saved: list[float], doubt: Vectors | None
    ) -> None:
        """The floor at a time needs the two steps before it and the one after."""
        model, twin = position.state.model, taken[-1].state
        orders = tuple(range(model.order + 1))
        # States with a covariance would take more memory than their difference does.
        known = None if twin.is_interpolant else _difference(position.state, twin)
        difference = partial(_difference, position.state, twin) if known is None else lambda: known
        self._recent.append((position.t, difference, doubt))
        passed = saved[bisect_right(saved, self.reached) : bisect_right(saved, position.t)]
        if passed and self._steps:
            steps = [each.step for each in taken]
            starts = [step.start for step in steps if step]
            times = np.array([self.reached, *(each.t for each in taken)])
            stretch = record_of(times, [*starts, twin], steps)
            for t in passed:
                ours = position.state_at(t, self.reached).mean_of(orders)
                theirs = stretch.sharpened_means_at(np.array([t]), orders)[0]
                self._differences[t] = model, ours - theirs
        if passed or not self._steps:
            self._keep_recent()

    def _keep_recent(self) -> None:
        while self._recent:
            t, difference, doubt = self._recent.popleft()
            self._differences[t] = difference()
            self._keep_step(t, doubt)

    def _keep_step(self, t: float, doubt: Vectors | None) -> None:
        self._grid.add(t)
        if doubt is not None:
            self._doubts[t] = doubt

    def measurement(self, is_partial: bool, record: Record) -> Measurement:
        self._keep_recent()
        kept, twin = sorted(self._differences), self._recorder.record(is_partial, is_twin=True)
        count = record.model.order + 1
        differences = [record.converted(*self._differences[t])[:count] for t in kept]
        grid = np.array(sorted(self._grid))
        changes = np.array(self._changes)
        found = Measurement(twin, grid, self._steps, np.array(kept), differences, changes=changes)
        if self._doubts:
            doubts = map(self._doubts.get, grid.tolist())
            found.doubts = [each and record.converted(*each) for each in doubts]
        return found


def _difference(ours: State, twin: State) -> Vectors:
    orders = tuple(range(ours.model.order + 1))
    return ours.model, ours.mean_of(orders) - twin.mean_of(orders)
