"""What the caller wants of a solve, whichever method runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._guards.same_time import snapped
from .._linalg.arrays import Array
from .._problem.events import NO_EVENTS, Events
from .._problem.problem import Problem
from .._states.steps import GivenState
from .control.stops import Stops

SCOPES = ("local", "global")
DEFAULT_MAX_STEPS = 1_000_000


class InheritedError(NamedTuple):
    """The measured error that an earlier solve has left in y0, and what that estimate may lack."""

    error: Array
    doubt: Array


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
    initial_state: Callable[[Problem, float], GivenState | None] | None = None
    """Given the first step, the state to start from in place of accurate derivatives."""
    events: Events = NO_EVENTS
    is_stiff: bool | None = None
    """What the caller believes of f, if anything."""
    halves_waves: bool = False
    """Whether the error of undamped waves is worth a twin, since other errors are built on it."""
    probe_times: Array | None = None
    """Ascending times at which adaptive steps must look at f, so that they pass no input there."""
    given_times: tuple[float, ...] = ()
    """The ends, jumps and stops, ascending. Each stands for all times that are the same."""
    inherited: InheritedError | None = None
    check_times: tuple[float, ...] = ()
    """If only some times are kept, these are too, though the solution does not show them."""
    is_streamed: bool = False
    """Whether the times of ``save_at`` are read during the solve."""
    needs_only_mean: bool = False
    """Whether nobody reads the error bars. That does not change the method."""

    def snapped(self, times: Array) -> Array:
        marks = np.array(self.given_times)
        return snapped(times, marks, marks[0] if len(marks) else 0.0)

    @cached_property
    def saved_times(self) -> Array:
        """Where the times of ``save_at`` are read, with those of the check if they are needed."""
        if self.save_at is None:
            return np.zeros(0)
        checked = () if self.is_smoothed else self.check_times
        return np.unique(self.snapped(np.append(self.save_at, checked)))

    @cached_property
    def only_at(self) -> list[float] | None:
        """The times to keep, if the steps are not kept."""
        return None if self.save_at is None or self.is_smoothed else self.saved_times.tolist()

    @property
    def keeps_only_means(self) -> bool:
        """Whether the times to keep need no covariance, not even after a callback."""
        is_measured = self.calibration == "global" and not self.is_watched
        return self.only_at is not None and (is_measured or self.needs_only_mean)

    @property
    def measures_error(self) -> bool:
        is_asked = "global" in (self.calibration, self.error_control) or self.events.functions
        return bool(is_asked) and not self.needs_only_mean
