"""What is known of a root, and what a solution keeps of them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.result import EventLog
from ..._problem.events import Event


@dataclass(eq=False)
class Root:
    index: int  # This is the place of the event function in its list.
    event: Event
    direction: int
    level: float  # This is zero, or the edge of the band around zero that the function has left.
    t: float
    y: Array
    velocity: Array  # This is y' at the root.
    slope: float  # This is the slope of the event function.
    gap: float  # Over this time, the velocity and the slope are nearly constant.
    noise: float = 0.0  # The rounding of y moves the function by this much.
    is_smooth: bool = True  # If not, the function jumps or bends there.
    follows_reset: bool = False  # This says whether the function has stayed at zero since a reset.
    # A change or a stop has carried the function across zero, and the root shares its time.
    is_carried: bool = False
    resets: bool = False
    std: float | None = None  # This is the deviation of t, once the twin has measured it.


class Approach(NamedTuple):
    """A function that is close to zero at the end of a step, by the measure of its own changes."""

    place: int
    event: Event
    first: float
    last: float


def log_of(roots: list[Root], terminal: int, t0: float, y0: Array) -> EventLog:
    """Where the twin failed, no digit of a time is certain."""
    times = np.array([root.t for root in roots], float)
    stds = np.array([root.t - t0 if root.std is None else root.std for root in roots], float)
    states = np.array([root.y for root in roots], y0.dtype).reshape(len(roots), len(y0))
    return EventLog(times, stds, states, 0 < terminal <= len(roots))
