"""What the caller wants of a solve, besides the scheme and the step control."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._linalg.arrays import Array
from .._problem.events import NO_EVENTS, Events
from .._problem.problem import Problem
from .._states import GivenState
from .control.stops import Stops

SCOPES = ("local", "global")
DEFAULT_MAX_STEPS = 1_000_000

Rival = Callable[[float, Array, float, int, float], bool]
"""From the time, y, the recent step, the count of steps and the seconds that one costs, to whether
another method would be faster."""


@dataclass(frozen=True)
class Options:
    stops: Stops
    is_smoothed: bool
    save_at: Array | None = None
    hits_every_stop: bool = True  # needed wherever the user sees the steps
    keeps_history: bool = True
    max_steps: int | None = None
    max_step: float = math.inf
    calibration: str = "local"
    error_control: str = "local"
    initial_state: Callable[[Problem, float], GivenState] | None = None
    """Given the first step, the state to start from in place of accurate derivatives."""
    rival: Rival | None = None
    events: Events = NO_EVENTS

    @property
    def measures_error(self) -> bool:
        return "global" in (self.calibration, self.error_control) or bool(self.events.functions)
