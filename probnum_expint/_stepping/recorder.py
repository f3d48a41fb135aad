"""What is kept of a solve while it runs."""

import array
import math
from collections import deque
from typing import Literal

import numpy as np

from .._posterior.polynomial import trajectory_of
from .._posterior.trajectory import Trajectory
from .._states import Gaussian, Step
from .._states.history import Compactable, History
from .position import Position

Economy = Literal["memory", "time"] | None
"""What a compact history is to save."""

_INTERVAL = 8  # steps between checkpoints; reading one time replays half as many


class Recorder:
    """Keeps every step or, if given ``only_at``, just these times and the two ends.

    If it ``logs``, it also keeps three numbers for each step, which give its diffusion.
    With an ``economy``, filters that can do so keep most steps in a compact form.
    """

    def __init__(
        self,
        can_smooth: bool,
        only_at: list[float] | None = None,
        logs: bool = False,
        economy: Economy = None,
    ) -> None:
        self.can_smooth = can_smooth
        self._economy = economy if can_smooth and only_at is None else None
        self._history: History | None = None
        self._pending = None if only_at is None else deque(only_at)
        self._times: list[float] = []
        self._gaussians: list[Gaussian] = []
        self._steps: list[Step | None] = []
        self._log = array.array("d") if logs else None
        self._latest: Position | None = None
        self._innovation_norm, self._count = 0.0, 0

    def add(self, position: Position, is_location: bool = True) -> None:
        previous, step = self._latest, position.step
        if step is None:  # the first position, perhaps in place of an earlier one
            previous = None
        if self._log is not None:
            del self._log[len(self._log) if previous else 0 :]
            self._log.extend((position.t, position.gaussian.step, position.gaussian.sigma))
        if previous is not None:
            self._innovation_norm = math.hypot(self._innovation_norm, position.innovation_norm)
            self._count += 1
        self._latest = Position(position.t, position.gaussian, position.filter)
        if previous is None or step is None:
            self._times, self._gaussians = [position.t], [position.gaussian]
            if self._economy is not None and isinstance(position.filter, Compactable):
                self._history = position.filter.history(_INTERVAL, self._economy == "memory")
        elif self._history is not None:
            kept = self._history.kept(step, is_location)
            self._keep(position.t, position.gaussian if position.has_jumped else kept.end, kept)
        elif self._pending is None:
            kept = step if self.can_smooth else Step(step.start, step.end, None, None)
            self._keep(position.t, position.gaussian, kept)
        while self._pending and self._pending[0] <= position.t:
            t = self._pending.popleft()
            if previous is not None and step is not None:
                self._keep(t, position.filtered(t, previous.t), None)

    def _keep(self, t: float, gaussian: Gaussian, step: Step | None) -> None:
        self._times.append(t)
        self._gaussians.append(gaussian)
        self._steps.append(step)

    def trajectory(self, has_constant_diffusion: bool) -> Trajectory:
        assert self._latest is not None
        if self._latest.t > self._times[-1]:
            self._keep(self._latest.t, self._latest.gaussian, None)
        inflation = 1.0
        if has_constant_diffusion and self._count:
            inflation = self._innovation_norm / math.sqrt(
                self._count * self._gaussians[0].model.size
            )
        log = None if self._log is None else np.array(self._log).reshape(-1, 3)
        found = trajectory_of(np.array(self._times), self._gaussians, self._steps, inflation, log)
        if self._history is not None:
            # The twin is read at every other step, so half of the latents are not missed.
            found.checkpoint_interval = _INTERVAL if self._economy == "memory" else 2
        return found
