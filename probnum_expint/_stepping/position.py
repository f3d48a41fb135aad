"""Where a solve stands between two steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._linalg.arrays import Array
from .._posterior.record import SAME_TIME
from .._problem.events import Event, StateChange
from .._states.mean import State, sigma_over, value_of
from .._states.steps import Step
from .events.records import Approach, Root


class Restart(NamedTuple):
    """New derivatives from values of f within ``reach`` of ``t``, scaled for a ``step``."""

    t: float
    step: float
    reach: float


class Change(NamedTuple):
    """What events and jumps did to the state at the end of a step.

    It came in rounds, each of which started from a state that met any constraints.
    """

    resets: list[list[StateChange]]  # They act at the time of a root, which has an error.
    jumps: list[list[StateChange]]  # They act after the resets, at a given time.
    restart: Restart


class FailedTrial(NamedTuple):
    """A trial that met NaN or infinity."""

    t: float = -math.inf
    cause: str = ""

    @property
    def is_in_function(self) -> bool:
        return "returned NaN" in self.cause

    def as_cause_after(self, t: float) -> str:
        return f" because {self.cause}" if self.t > t else ""


_NO_FAILURE = FailedTrial()


@dataclass(eq=False)
class Position:
    t: float
    state: State

    # These describe the step that led here. After a jump, its end is not ``state``.
    step: Step[State] | None = None
    left_from: State | None = None
    began_with: Restart | None = None
    notes: object = None
    local_error: float = 0.0
    roots: list[Root] = field(default_factory=list)
    change: Change | None = None

    # These prepare the next step. All attempts at it start from ``departure``, once that is known.
    departure: State | None = None
    restarts: Restart | None = None
    steps_since_jump: int = 0
    armed: Sequence[Event] = ()
    """The events that will reset the state or end the solve at their next root."""
    approaching: Sequence[Approach] = ()
    failed: FailedTrial = _NO_FAILURE
    """The latest failure of a trial, from here or from an earlier position."""
    is_terminal: bool = False
    known_value: Array | None = None

    @property
    def value(self) -> Array:
        """y, as closely as the step that led here predicted it, which saves a transform."""
        if self.known_value is None:
            self.known_value = value_of(self.state)
        return self.known_value

    def restart(self, restart: Restart, departure: State) -> None:
        """Leave from here with new derivatives."""
        self.departure, self.steps_since_jump, self.restarts = departure, 0, restart

    def after(self, t: float, step: Step[State], notes: object = None) -> "Position":
        arrival = Position(t, step.end, step, self.state, self.restarts, notes)
        arrival.steps_since_jump, arrival.failed = self.steps_since_jump + 1, self.failed
        return arrival

    def after_run(self, t: float, step: Step[State], count: int) -> "Position":
        """After so many ordinary steps, of which ``step`` is the last."""
        arrival = Position(t, step.end, step, step.start)
        arrival.steps_since_jump, arrival.failed = self.steps_since_jump + count, self.failed
        return arrival

    def state_at(self, t: float, previous_t: float) -> State:
        """The state at a time within the step that led here from ``previous_t``."""
        if t == self.t or self.step is None:
            return self.state
        start, elapsed = self.step.start, t - previous_t
        is_later = elapsed > SAME_TIME * start.step
        return start.predicted(elapsed, self.step.end) if is_later else start

    @property
    def has_jumped(self) -> bool:
        return self.step is not None and self.state is not self.step.end

    def jumped(self, state: State) -> "Position":
        """The same arrival, with another state."""
        return Position(self.t, state, self.step, self.left_from, self.began_with, self.notes)

    def started_anew(self, state: State) -> "Position":
        """The same arrival, with an initial state that is ready to leave from."""
        state.sigma = sigma_over(state.step, self.state)
        return replace(self.jumped(state), departure=state)
