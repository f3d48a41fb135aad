"""Where a filter stands between two steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._methods.filters.scheme import Scheme
from .._posterior.trajectory import SAME_TIME
from .._problem.events import Event, StateChange
from .._problem.failure import OVERFLOW, StepFailure
from .._problem.field import Field
from .._states import Filter, Gaussian, GivenState, Step, Trial, sigma_over, value_of
from .events.records import Root

_LARGEST_INNOVATION = 1e140  # a constant diffusion grows with its square


class Restart(NamedTuple):
    """New derivatives from values of f within ``reach`` of ``t``, scaled for a ``step``."""

    t: float
    step: float
    reach: float


class Change(NamedTuple):
    """What events and jumps did to the state at the end of a step."""

    resets: list[StateChange]
    jumps: list[StateChange]
    restart: Restart


@dataclass(eq=False)
class Position:
    t: float
    gaussian: Gaussian
    filter: Filter
    step: Step | None = None  # that led here; after a jump, its end is not ``gaussian``
    left_from: Gaussian | None = None  # the ``gaussian`` of the position before
    innovation_norm: float = 0.0
    steps_since_jump: int = 0
    departure: Gaussian | None = None  # what all attempts from here start from, once known
    has_fresh_rate: bool = False
    error_per_misfit: float = math.inf  # of the step that led here, in tolerances
    check_error: float = 1.0  # likewise: its scaled error, if that came from a check
    local_error: float = 0.0  # likewise
    is_iterated: bool = False  # likewise
    restarts: Restart | None = None
    began_with: Restart | None = None  # the restart of the step that led here
    known_value: Array | None = None
    roots: list[Root] = field(default_factory=list)  # in the step that led here
    armed: Sequence[Event] = ()  # the events that will reset or stop at their next root
    change: Change | None = None
    is_terminal: bool = False

    @property
    def value(self) -> Array:
        """y, as closely as the step that led here predicted it, which saves a transform."""
        if self.known_value is None:
            self.known_value = value_of(self.gaussian)
        return self.known_value

    def attempt(self, scheme: Scheme, t: float, h: float) -> Trial:
        if self.departure is None:
            is_due = scheme.relinearizes is not None and scheme.relinearizes(self.steps_since_jump)
            start = self.gaussian
            self.departure = self.filter.relinearized(start, self.t, h) if is_due else start
            self.has_fresh_rate = is_due
        return self.filter.attempt(self.departure, t, h)

    def restart(self, restart: Restart) -> None:
        """Leave from here with new derivatives."""
        self.departure = self.filter.restarted(self.gaussian, *restart)
        self.has_fresh_rate, self.steps_since_jump, self.restarts = True, 0, restart

    def after(self, trial: Trial) -> "Position":
        step, innovation_norm = trial.update()
        if not innovation_norm < _LARGEST_INNOVATION:
            raise StepFailure(OVERFLOW)
        age = self.steps_since_jump + 1
        arrival = Position(
            trial.t, step.end, self.filter, step, self.gaussian, innovation_norm, age
        )
        arrival.began_with = self.restarts
        return arrival

    def filtered(self, t: float, previous_t: float) -> Gaussian:
        """The filter's state at a time within the step that led here from ``previous_t``."""
        if t == self.t or self.step is None:
            return self.gaussian
        start, elapsed = self.step.start, t - previous_t
        return (
            start.predicted(elapsed, self.step.end) if elapsed > SAME_TIME * start.step else start
        )

    @property
    def has_jumped(self) -> bool:
        return self.step is not None and self.gaussian is not self.step.end

    def jumped(self, gaussian: Gaussian, holder: Filter) -> "Position":
        """The same arrival, with a state from outside that the filter ``holder`` carries on."""
        return Position(self.t, gaussian, holder, self.step, self.left_from, self.innovation_norm)

    def started_anew(self, scheme: Scheme, f: Field, y: Array, restart: Restart) -> "Position":
        """The same arrival, with a certain state ``y`` and the derivatives that f gives it."""
        has_room = bool(scheme.stages) or restart.reach > 900 * math.ulp(restart.t)
        if has_room:
            state = self.filter.initial(restart.t, y, restart.step, restart.reach)
        else:  # for differences in time; no step of any length follows
            mean = np.zeros((scheme.prior.order + 1, len(y)), y.dtype)
            mean[:2] = y, f.whole(restart.t, y)
            state = self.filter.given(GivenState(mean), restart.step, 0.0, self.gaussian)
        state.sigma = sigma_over(state.step, self.gaussian)
        anew = self.jumped(state, self.filter)
        anew.departure, anew.has_fresh_rate = state if has_room else None, has_room
        anew.is_iterated, anew.began_with = self.is_iterated, self.began_with
        anew.error_per_misfit, anew.check_error = self.error_per_misfit, self.check_error
        return anew
