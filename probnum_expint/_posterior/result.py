"""Everything that a solution knows, free of the user's functions."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._guards import same_time
from .._linalg.arrays import Array
from .._states.mean import Orders
from .._states.steps import Prior
from .ensemble import Ensemble, EnsemblePosterior
from .local import LocalPosterior
from .measured import MeasuredPosterior, Measurement
from .moments import means_at
from .protocols import Posterior
from .record import Record
from .trajectory import Trajectory


@dataclass(eq=False)
class EventLog:
    """Arrays with a row for each root of one function."""

    times: Array
    stds: Array
    states: Array
    is_terminal: bool
    """Whether the last root ended the solve."""


@dataclass(frozen=True)
class SolverStats:
    """The work that a solve took, and the choices that it made."""

    steps: int
    rejected_steps: int
    f_evaluations: int
    """Calls of f or N, with those for initial derivatives, differences and measuring."""
    jacobian_evaluations: int
    structure: str
    """The covariance structure; several are joined by " + " if a callback changed it."""
    calibration: str = "local"
    """The error bars that the solution shows."""
    unmeasured_from: float | None = None
    """If measured error bars were asked for and failed, the time from which they did."""
    error_control: str = "local"
    passes: int = 1
    """Solves that global error control took. Evaluations count all, and steps the last."""
    linearization: str | None = None
    """None in a solution that was stored without it."""
    iterations: int = 1
    """The most evaluations of f in one update."""
    iterated_steps: int = 0
    max_step: float = math.inf
    algo_order: int | None = None
    """None in statistics that were stored without it."""
    stages: int = 0
    """Of collocation, if that gave the mean; zero for the exponential filters."""
    ignored_df: bool = False
    """Whether the given Jacobian disagreed with f, so that differences took its place."""
    method: str = ""
    """What gave the mean: "adams", "collocation", or "filter" for any ODE filter."""
    switched_at: float | None = None
    """If ``method`` took over from another one during the solve, the time at which it did."""

    def __post_init__(self) -> None:
        if not self.method:  # Formats up to 3 did not store it.
            object.__setattr__(self, "method", "collocation" if self.stages else "filter")


@dataclass(eq=False)
class Result:
    trajectory: Record
    locations: Array
    prior: Prior
    has_constant_diffusion: bool
    stats: SolverStats
    measurement: Measurement | None = None
    events: list[EventLog] = field(default_factory=list)
    given_times: Array = field(default_factory=lambda: np.zeros(0))
    """The ends, jumps and stops, and the saved times if no others were kept."""
    before_start: Array | None = None
    """y before the jumps at t0, if there are any."""
    ensemble: Ensemble | None = None
    """The further solves that carry uncertain inputs."""

    def snapped(self, times: Array) -> Array:
        """Where to read ``times``, some of which may differ from a given one only by rounding."""
        return same_time.snapped(times, self.given_times, float(self.trajectory.times[0]))

    @property
    def end(self) -> float:
        return float(self.trajectory.times[-1])

    @property
    def is_stopped(self) -> bool:
        """Whether an event ended the solve."""
        return any(log.is_terminal for log in self.events)

    def knows(self, times: Array) -> Array:
        return self.trajectory.knows(self._as_member(times))

    def means(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        return means_at(self.trajectory, self._as_member(times), is_smoothed, orders)

    def errors(self, times: Array, is_smoothed: bool, orders: Orders) -> Array | float:
        """The measured ones, or zero."""
        if self.measurement is None:
            return 0.0
        measured = MeasuredPosterior(self.trajectory, self.measurement, is_smoothed)
        errors = measured.errors(self._as_member(times), orders)[1]
        return errors.swapaxes(1, 2).reshape(len(times), -1)

    def _as_member(self, times: Array) -> Array:
        """In an ensemble, a solve stays at the state where an event ended it."""
        return np.minimum(self.snapped(times), self.end if self.is_stopped else np.inf)

    def posterior(self, is_smoothed: bool) -> Posterior:
        own, size = self.own_posterior(is_smoothed), self.trajectory.model.size
        if self.ensemble is None:
            return own
        return EnsemblePosterior(own, self, self.ensemble, size, is_smoothed)

    def own_posterior(self, is_smoothed: bool) -> Posterior:
        """That of this one solve, without uncertain inputs."""
        if self.measurement is None or self.stats.calibration == "local":
            assert isinstance(self.trajectory, Trajectory)
            return LocalPosterior(self.trajectory, is_smoothed)
        return MeasuredPosterior(self.trajectory, self.measurement, is_smoothed)
