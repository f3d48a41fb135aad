"""Where a filter stands between two steps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._filters.protocols import Filter, Gaussian, Step, Trial, value_of
from .._filters.scheme import Scheme
from .._linalg.arrays import Array
from .._posterior.trajectory import SAME_TIME
from .._problem.failure import OVERFLOW, StepFailure

_LARGEST_INNOVATION = 1e140  # a constant diffusion grows with its square


class Restart(NamedTuple):
    """New derivatives from values of f within ``reach`` of ``t``, scaled for a ``step``."""

    t: float
    step: float
    reach: float


@dataclass(eq=False)
class Position:
    t: float
    gaussian: Gaussian
    filter: Filter
    step: Step | None = None  # that led here; after a callback's jump, its end is not ``gaussian``
    left_from: Gaussian | None = None  # the ``gaussian`` of the position before
    innovation_norm: float = 0.0
    steps_since_jump: int = 0
    departure: Gaussian | None = None  # what all attempts from here start from, once known
    has_fresh_rate: bool = False
    error_per_misfit: float = math.inf  # of the step that led here, in tolerances
    check_error: float = 1.0  # likewise: its scaled error, if that came from a check
    is_iterated: bool = False  # likewise
    restarts: Restart | None = None
    began_with: Restart | None = None  # the restart of the step that led here
    known_value: Array | None = None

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
