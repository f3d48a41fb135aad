"""Measures the error of a solve as it runs, by keeping its twin in step."""

from bisect import bisect_right
from collections import deque
from dataclasses import replace

import numpy as np

from ..._filters.protocols import Gaussian, value_of
from ..._filters.scheme import Scheme
from ..._filters.selection import Filters
from ..._linalg.arrays import EPS, Array
from ..._posterior.measured import Measurement
from ..._posterior.polynomial import trajectory_of
from ..._problem.events import NotFinite
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..control.controllers import StepControl
from ..events.path import stretch_of
from ..position import Position
from ..recorder import Economy, Recorder
from .event_times import Delay, delay_of, deviation_of
from .twin import Twin

_ROUNDING_ERRORS = 16  # of a step, which the twin may share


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
    ) -> None:
        self._problem, self._scheme, self._control = problem, scheme, control
        self._filters, self._checks_tolerances = filters, checks_tolerances
        self.recorder = Recorder(True, None if only_at is None else [], economy=economy)
        self._only_at = only_at
        self._twin: Twin | None = None
        self._steps = 0
        self._gain = 1 / (1 - 0.5 ** (scheme.prior.order + 1))  # from the difference to the error
        self._grid: set[float] = set()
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
                start = self._twin.position
                taken = self._twin.steps_to(position)
                delay = self._time_events(position, [start, *taken]) if position.roots else None
                if position.change is not None:
                    taken[-1] = self._twin.change(position.change, delay)
                elif self._twin.lag:
                    taken[-1] = self._twin.catch_up()
            except (StepFailure, NotFinite) as failure:
                self.failure = f"the check with halved steps failed: {failure}"
                return
            self._steps += 1
        for twin in taken:
            self.recorder.add(twin, is_location=twin is taken[-1])
        self._compare(position.gaussian, taken[-1].gaussian)
        if self._only_at is None:
            self._grid.add(position.t)
        else:
            self._keep_near_saved_times(position, taken, self._only_at)
        self.reached = position.t

    def _time_events(self, position: Position, twin: list[Position]) -> Delay | None:
        """Gives each root its deviation, and returns the delay of the first that resets."""
        steps = [each.step for each in twin[1:] if each.step]
        stretch, step = stretch_of([each.t for each in twin], steps), position.step
        assert step is not None and self._twin is not None
        ends = (step.start, steps[0].start), (step.end, steps[-1].end)
        errors = [self._gain * (value_of(ours) - value_of(other)) for ours, other in ends]
        errors.append(_ROUNDING_ERRORS * EPS * value_of(step.start))
        span = self._problem.span if self._problem.span < np.inf else position.t - self._problem.t0
        resetting = None
        for root in position.roots:
            delay = delay_of(root, stretch)
            delay = delay._replace(time=delay.time + self._twin.lag)
            root.std = deviation_of(root, self._gain * delay.time, errors, self._steps + 1, span)
            resetting = resetting or (delay if root.resets else None)
        return resetting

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
        return Measurement(twin, grid, self._steps, np.array(kept), differences)
