"""What the caller wants of a solve, whichever method runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._guards.same_time import snapped
from .._linalg.arrays import Array
from .._problem.events import NO_EVENTS, Events
from .._problem.problem import Problem
from .._states.steps import GivenState
from .control.stops import Stops

SCOPES = ("local", "global")
DEFAULT_MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Options:
    stops: Stops
    is_smoothed: bool
    save_at: Array | None = None
    is_watched: bool = False
    """Whether the user sees each step, through callbacks or a generator."""
    keeps_history: bool = True
    max_steps: int | None = None
    max_step: float = math.inf
    calibration: str = "local"
    error_control: str = "local"
    initial_state: Callable[[Problem, float], GivenState] | None = None
    """Given the first step, the state to start from in place of accurate derivatives."""
    events: Events = NO_EVENTS
    is_stiff: bool | None = None
    """What the caller believes of f, if anything."""
    probe_times: Array | None = None
    """Ascending times at which adaptive steps must look at f, so that they pass no input there."""
    given_times: tuple[float, ...] = ()
    """The ends, jumps and stops, ascending. Each stands for all times that are the same."""

    @property
    def only_at(self) -> list[float] | None:
        """The times to keep, if the steps are not kept."""
        if self.save_at is None or self.is_smoothed:
            return None
        marks = np.array(self.given_times)
        return np.unique(snapped(self.save_at, marks, marks[0] if len(marks) else 0.0)).tolist()

    @property
    def measures_error(self) -> bool:
        return "global" in (self.calibration, self.error_control) or bool(self.events.functions)
