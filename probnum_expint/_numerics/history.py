"""What is kept of a solve while it runs."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from .markov import Node, Step
from .posterior import SAME_TIME, Posterior


@dataclass(eq=False)
class Point:
    """The filter's position after a step and any callbacks."""

    t: float
    node: Node
    step: Step | None = None  # that led here; after a jump, its end is not ``node``
    innovation_norm: float = 0.0
    steps_since_jump: int = 0


class History:
    """Keeps every step or, if given ``only_at``, just these times and the two ends."""

    def __init__(self, can_smooth: bool, only_at: list[float] | None = None) -> None:
        self._can_smooth = can_smooth
        self._pending = None if only_at is None else deque(only_at)
        self._times: list[float] = []
        self._nodes: list[Node] = []
        self._steps: list[Step | None] = []
        self._latest: Point | None = None
        self._innovation_norm, self._count = 0.0, 0

    def add(self, point: Point) -> None:
        previous, step = self._latest, point.step
        if previous is not None:
            self._innovation_norm = math.hypot(self._innovation_norm, point.innovation_norm)
            self._count += 1
        self._latest = Point(point.t, point.node)
        if previous is None or step is None:
            self._times, self._nodes = [point.t], [point.node]
        elif self._pending is None:
            kept = step if self._can_smooth else Step(step.start, step.end, None, None)
            self._keep(point.t, point.node, kept)
        while self._pending and self._pending[0] <= point.t:
            t = self._pending.popleft()
            if previous is None or step is None:
                continue
            elapsed = t - previous.t
            if t == point.t:
                self._keep(t, point.node, None)
            elif elapsed > SAME_TIME * step.start.step:
                with np.errstate(all="ignore"):
                    self._keep(t, step.start.predicted(elapsed, like=step.end), None)
            else:
                self._keep(t, step.start, None)

    def _keep(self, t: float, node: Node, step: Step | None) -> None:
        self._times.append(t)
        self._nodes.append(node)
        self._steps.append(step)

    def posterior(self, calibrates_globally: bool) -> Posterior:
        assert self._latest is not None
        if self._latest.t > self._times[-1]:
            self._keep(self._latest.t, self._latest.node, None)
        inflation = 1.0
        if calibrates_globally and self._count:
            inflation = self._innovation_norm / math.sqrt(self._count * self._nodes[0].model.size)
        return Posterior(np.array(self._times), self._nodes, self._steps, inflation)
