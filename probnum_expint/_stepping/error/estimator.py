"""Measures the error of a solve as it runs, by keeping its twin in step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.measured import Measurement, error_per_difference
from ..._posterior.record import Record
from ..._problem.events import NotFinite
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states.mean import Coordinates, State
from ..control.controllers import StepControl
from ..options import Options
from ..position import Position, Restart
from ..protocol import Run, Stepper
from ..recorder import Mark, Recorder
from .event_times import EventTimes
from .twin import Twin

Vectors = tuple[Coordinates, Array]


class TwinSteps(NamedTuple):
    """The twin's way through one step of the solve, and the doubt at its end."""

    positions: list[Position]
    doubt: Array | None


class ErrorEstimator:
    """Keeps the twin's steps, if the solve keeps its own."""

    def __init__(
        self, problem: Problem, options: Options, cautions: list[str], first: Restart
    ) -> None:
        self._inherited, self._first = options.inherited, first
        self._checks_tolerances = options.error_control == "global"
        self._recorder = Recorder.of(options, is_twin=True)
        self._keeps_steps = options.only_at is None
        self._twin: Twin | None = None
        self._steps = 0
        self._event_times = EventTimes(problem, options.events, cautions)
        self._grid: list[tuple[float, Vectors | None]] = []  # Each time comes with its doubt.
        self._changes: list[float] = []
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

    def add(self, position: Position, stepper: Stepper) -> TwinSteps | None:
        if position.has_jumped and position.change is None:
            self.failure, self.was_interrupted = "a callback replaced the state", True
        if self.failure is not None:
            return None
        doubt = None
        if self._twin is None:
            self._twin = Twin(position, stepper)
            if self._inherited is not None:
                try:
                    doubt = self._twin.inherit(self._inherited, self._first)
                except StepFailure as failure:
                    self.failure = f"f could not be evaluated within the error of y0: {failure}"
            taken = [self._twin.position]
        else:
            try:
                taken = self._followed(self._twin, position, stepper)
            except (StepFailure, NotFinite) as failure:
                self.failure = f"the check with halved steps failed: {failure}"
                return None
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
        doubt = doubt if followed is None else followed.doubt
        if self._keeps_steps:
            self._grid.append(
                (position.t, None if doubt is None else (position.state.model, doubt))
            )
        self.reached = position.t
        return TwinSteps(taken, doubt)

    @property
    def state_for_run(self) -> State | None:
        """The twin's, unless it has to be looked at after each step."""
        if self._twin is None or self.failure is not None or self._checks_tolerances:
            return None
        return self._twin.position.state if self._twin.followed else None

    def add_run(self, run: Run, control: StepControl) -> None:
        assert self._twin is not None
        times, steps = [each[0] for each in run.taken], [each[3].step for each in run.taken]
        self._twin.position = self._twin.position.after_run(times[-1], steps[-1], len(steps))
        self._recorder.add_run(times, steps)
        self._steps, self.reached = self._steps + len(steps), times[-1]
        errors, sizes = zip(
            *(x.sizes or self._compare(step.end, x.step.end, control) for *_, step, x in run.taken)
        )
        self._largest_error = max(self._largest_error, *errors)
        self._largest_size = max(self._largest_size, *sizes)
        if self._keeps_steps:
            model = steps[0].end.model
            self._grid += [(t, (model, followed.doubt)) for t, _, _, followed in run.taken]

    def mark(self) -> tuple[Mark, float]:
        return self._recorder.mark(), self.reached

    def rewind(self, mark: tuple[Mark, float]) -> None:
        self._recorder.rewind(mark[0])
        self.reached = mark[1]
        self._grid = [each for each in self._grid if each[0] <= self.reached]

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

    def outline(self) -> Measurement:
        """Knows only the two ends of the twin so far."""
        return self._measurement(self._recorder.outline(), np.zeros(0))

    def measurement(self, is_partial: bool, record: Record) -> Measurement:
        twin = self._recorder.record(is_partial, is_twin=True)
        found = self._measurement(twin, np.array([t for t, _ in self._grid]))
        if any(doubt for _, doubt in self._grid):
            found.doubts = [doubt and record.converted(*doubt) for _, doubt in self._grid]
        return found

    def _measurement(self, twin: Record, grid: Array) -> Measurement:
        changes = np.array(self._changes)
        found = Measurement(twin, grid, self._steps, np.zeros(0), [], changes=changes)
        # A polynomial that knows only its own step is exact at some places within it.
        if self._twin and self._twin.stepper.restarts_freely and twin.states[-1].is_interpolant:
            found.floor = "slopes"
        return found
