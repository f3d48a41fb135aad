"""Measures the error of a solve as it runs, by keeping its twin in step."""

from bisect import bisect_right
from collections import deque
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import Array
from ..._methods.filters.scheme import Scheme
from ..._methods.filters.selection import Filters
from ..._posterior.measured import Measurement
from ..._posterior.polynomial import trajectory_of
from ..._problem.events import Events, NotFinite
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states import Gaussian
from ..control.controllers import StepControl
from ..position import Position
from ..recorder import Economy, Recorder
from .event_times import EventTimes
from .twin import Twin


class ErrorEstimator:
    """Keeps the twin's steps or, if given ``only_at``, just its distance near these times."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        control: StepControl,
        filters: Filters,
        only_at: list[float] | None,
        checks_tolerances: bool,
        economy: Economy,
        events: Events,
        cautions: list[str],
    ) -> None:
        self._problem, self._scheme, self._control = problem, scheme, control
        self._filters, self._checks_tolerances = filters, checks_tolerances
        self.recorder = Recorder(True, None if only_at is None else [], economy=economy)
        self._only_at = only_at
        self._twin: Twin | None = None
        self._steps = 0
        self._gain = 1 / (1 - 0.5 ** (scheme.prior.order + 1))  # from the difference to the error
        self._event_times = EventTimes(problem, events, self._gain, cautions)
        self._grid: set[float] = set()
        self._changes: list[float] = []
        self._recent: deque[tuple[float, Array]] = deque(maxlen=3)
        self._differences: dict[float, Array] = {}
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

    def add(self, position: Position) -> None:
        if position.has_jumped and position.change is None:
            self.failure, self.was_interrupted = "a callback replaced the state", True
        if self.failure is not None:
            return
        if self._twin is None:
            self._twin = Twin(
                replace(position, filter=self._filters.for_twin(position.filter)),
                self._problem,
                self._scheme,
                self._control,
            )
            taken = [self._twin.position]
        else:
            try:
                taken = self._followed(self._twin, position)
            except (StepFailure, NotFinite) as failure:
                self.failure = f"the check with halved steps failed: {failure}"
                return
            self._steps += 1
        if position.change is not None:
            self._changes.append(position.t)
        for twin in taken:
            self.recorder.add(twin, is_location=twin is taken[-1])
        self._compare(position.gaussian, taken[-1].gaussian)
        if self._only_at is None:
            self._grid.add(position.t)
        else:
            self._keep_near_saved_times(position, taken, self._only_at)
        self.reached = position.t

    def _followed(self, twin: Twin, position: Position) -> list[Position]:
        """The twin's positions up to the solve's, as the error bars are to show them."""
        start, taken, times = twin.position, twin.steps_to(position), self._event_times
        if not (position.roots or position.change or position.armed or twin.lag):
            return taken
        both, change = [start, *taken], position.change
        delay = times.measure(position, both, twin.lag, self._steps + 1) if position.roots else None
        shown = [twin.with_offset(each) for each in taken]
        if change is not None:
            if change.jumps:
                times.review_jump(position, both)
            twin.change(change, delay)
        elif self._scheme.stages and (drift := times.drift(position, both)):
            twin.keep_in_phase(drift)
        elif not (twin.lag and twin.catch_up()):
            return shown
        if twin.offset is None:
            shown[-1] = replace(twin.position, step=shown[-1].step)
        return shown

    def _compare(self, ours: Gaussian, twin: Gaussian) -> None:
        model, value = ours.model, ours.mean_of((0,))
        difference = value - twin.mean_of((0,))
        difference *= self._gain
        self._largest_error = max(self._largest_error, model.norm(difference[0]))
        self._largest_size = max(self._largest_size, model.norm(value[0]))
        if self._checks_tolerances:
            error, y = model.states(difference)[0], model.states(value)[0]
            worst = float(np.max(np.abs(error) / self._control.tolerance(y)))
            self.worst_scaled_error = max(self.worst_scaled_error, worst)

    def _keep_near_saved_times(
        self, position: Position, taken: list[Position], saved: list[float]
    ) -> None:
        """The floor at a time needs the two steps before it and the one after."""
        orders = tuple(range(self._scheme.prior.order + 1))
        twin = taken[-1].gaussian
        self._recent.append((position.t, position.gaussian.mean_of(orders) - twin.mean_of(orders)))
        passed = saved[bisect_right(saved, self.reached) : bisect_right(saved, position.t)]
        if passed and self._steps:
            steps = [each.step for each in taken]
            starts = [step.start for step in steps if step]
            times = np.array([self.reached, *(each.t for each in taken)])
            stretch = trajectory_of(times, [*starts, twin], steps, inflation=1.0)
            for t in passed:
                ours = position.filtered(t, self.reached).mean_of(orders)
                self._differences[t] = ours - stretch.sharpened_means_at(np.array([t]), orders)[0]
        if passed or not self._steps:
            self._keep_recent()

    def _keep_recent(self) -> None:
        self._grid.update(t for t, _ in self._recent)
        self._differences.update(self._recent)

    def measurement(self) -> Measurement:
        self._keep_recent()
        kept = sorted(self._differences)
        twin = self.recorder.trajectory(has_constant_diffusion=False)
        differences = [self._differences[t] for t in kept]
        grid = np.array(sorted(self._grid))
        changes = np.array(self._changes)
        return Measurement(twin, grid, self._steps, np.array(kept), differences, changes=changes)
