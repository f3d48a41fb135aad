"""What is kept of a solve while it runs."""

import array
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .._posterior.joined import JoinedTrajectory, record_of
from .._posterior.record import Record
from .._states.mean import State
from .._states.steps import Step
from .options import Options
from .position import Position
from .protocol import History, Stepper

_INTERVAL = 8  # Steps between checkpoints. Reading one time replays half as many.


class Mark(NamedTuple):
    """What a recorder held at some moment."""

    times: int
    switches: int
    log: int
    latest: tuple[float, State]
    stepper: Stepper


class Recorder:
    """Keeps every step or, if given ``only_at``, just these times and the two ends.

    Where a method can, it keeps its steps in a compact form. That saves memory if the recorder
    ``is_frugal``, and time if it is not. With None, all steps are kept whole.
    """

    stepper: Stepper
    """The one that took the latest step."""
    _times: list[float]
    _latest: tuple[float, State]

    def __init__(
        self, can_smooth: bool, only_at: list[float] | None = None, is_frugal: bool | None = None
    ) -> None:
        self._can_smooth = can_smooth
        self._is_frugal = is_frugal if can_smooth and only_at is None else None
        self._pending = None if only_at is None else deque(only_at)
        self._log: array.array[float] | None = None
        self._switches: list[int] = []
        self._innovation_norm, self._count = 0.0, 0
        self._has_started, self._checkpoint_interval = False, 1

    @classmethod
    def of(cls, options: Options, is_twin: bool = False) -> "Recorder":
        only_at = options.only_at
        if not options.keeps_history or (is_twin and only_at is not None):
            return cls(is_twin, [])
        is_compact = options.save_at is not None or options.calibration == "global"
        is_frugal = options.save_at is not None if is_compact else None
        states_at = [] if options.keeps_only_means else only_at
        recorder = cls(options.is_smoothed or is_twin, states_at, is_frugal)
        if only_at is not None:  # Three numbers of each step still give its diffusion.
            recorder._log = array.array("d")
        return recorder

    def add(self, position: Position, stepper: Stepper, is_location: bool = True) -> None:
        step = position.step
        if self._log is not None:
            del self._log[len(self._log) if step else 0 :]
            self._log.extend((position.t, position.state.step, position.state.sigma))
        if step is None or not self._has_started:
            self._start(position, stepper)
            return
        if stepper is not self.stepper:
            self._keep_latest()
            self._switches.append(len(self._times) - 1)
            self._employ(stepper)
        self._innovation_norm = math.hypot(self._innovation_norm, step.innovation_norm)
        self._count += 1
        previous_t, self._latest = self._latest[0], (position.t, position.state)
        if self._history is not None:
            kept = self._history.kept(step, is_location)
            self._keep(position.t, position.state if position.has_jumped else kept.end, kept)
        elif self._pending is None:
            kept = step if self._can_smooth else Step(step.start, step.end)
            self._keep(position.t, position.state, kept)
        while self._pending and self._pending[0] <= position.t:
            t = self._pending.popleft()
            self._keep(t, position.state_at(t, previous_t), None)

    def add_run(self, times: list[float], steps: list[Step[State]]) -> None:
        """Ordinary steps that pass none of the times of ``only_at``. They have no innovation."""
        self._count, self._latest = self._count + len(steps), (times[-1], steps[-1].end)
        if self._log is not None:
            for t, step in zip(times, steps):
                self._log.extend((t, step.end.step, step.end.sigma))
        if self._pending is None:
            self._times += times
            self._states += [step.end for step in steps]
            self._steps += steps

    def _start(self, position: Position, stepper: Stepper) -> None:
        """The first position may take the place of an earlier one."""
        self._has_started, self._latest = True, (position.t, position.state)
        self._times, self._states = [position.t], [position.state]
        self._steps: list[Step[State] | None] = []
        self._employ(stepper)
        while self._pending and self._pending[0] <= position.t:
            self._pending.popleft()

    def _employ(self, stepper: Stepper) -> None:
        self.stepper, is_frugal = stepper, self._is_frugal
        self._history: History | None = None
        if is_frugal is not None and (history := stepper.history(_INTERVAL, is_frugal)):
            # The twin is read at every other step, so half of its latents are not missed.
            self._history, self._checkpoint_interval = history, _INTERVAL if is_frugal else 2

    def _keep(self, t: float, state: State, step: Step[State] | None) -> None:
        self._times.append(t)
        self._states.append(state)
        self._steps.append(step)

    def _keep_latest(self) -> None:
        if self._latest[0] > self._times[-1]:
            self._keep(*self._latest, None)

    def mark(self) -> Mark:
        logged = len(self._log or ())
        return Mark(len(self._times), len(self._switches), logged, self._latest, self.stepper)

    def rewind(self, mark: Mark) -> None:
        """Drops what came later, which an interrupt may have left half done."""
        del self._times[mark.times :], self._states[mark.times :], self._steps[mark.times - 1 :]
        del self._switches[mark.switches :]
        if self._log is not None:
            del self._log[mark.log :]
        self._latest, self.stepper = mark.latest, mark.stepper

    def outline(self) -> Record:
        """The first state, the latest one, and those at which the method changed."""
        points = [(self._times[k], self._states[k]) for k in (0, *self._switches)]
        points += [self._latest] * (self._latest[0] > points[-1][0])
        times, states = zip(*points)
        switches = list(range(1, len(self._switches) + 1))
        return _record(list(times), list(states), [None] * (len(times) - 1), switches)

    def record(self, is_partial: bool, is_twin: bool = False) -> Record:
        self._keep_latest()
        record = _record(self._times, self._states, self._steps, self._switches)
        record.step_log = None if self._log is None else np.array(self._log).reshape(-1, 3)
        record.checkpoint_interval = self._checkpoint_interval
        self.stepper.finish(record, None if is_twin else self.innovation, is_partial)
        return record

    @property
    def innovation(self) -> float | None:
        """The typical one of the steps so far."""
        entries = self._count * self._latest[1].model.size
        return self._innovation_norm / math.sqrt(entries) if entries else None


def _record(
    times: list[float], states: list[State], steps: list[Step[State] | None], switches: list[int]
) -> Record:
    if switches:
        return JoinedTrajectory(np.array(times), states, steps, switches=switches)
    return record_of(np.array(times), states, steps)
