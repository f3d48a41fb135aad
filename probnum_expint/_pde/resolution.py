"""The solve at one resolution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from probnum.problems import InitialValueProblem

from .._entry.arguments import Arguments
from .._entry.assembly import best_integration, case_of
from .._entry.solve import DEFAULTS
from .._linalg.arrays import Array, rms
from .._posterior.measured import MeasuredPosterior
from .._solution.solution import ExponentialSolution, SolverError
from .._solver import driver
from .._solver.warnings import warn_about, warn_about_start
from .._states.mean import value_of
from .._stepping.failures import Breakdown
from .._stepping.integration import Integration
from .._stepping.position import Position
from .discretization import Discretization
from .observer import Observer
from .space.grid import Domain, Grid, Levels

_FEW_UNKNOWNS = 4000  # For fewer, sharper bars in time are worth their cost.
_DEFAULTS = {x.name: DEFAULTS[x.name] for x in fields(Arguments) if x.name in DEFAULTS}
_DEFAULTS |= {"method": "expint", "algo_order": "auto"}


@dataclass(eq=False)
class Resolution:
    """It holds no function of the model, other than an observer and the boundary values."""

    domain: Domain
    shape: tuple[int, ...]
    ode: ExponentialSolution
    observer: Observer | None = None

    @property
    def width(self) -> float:
        return width_of(self.domain)

    @property
    def has_all_steps(self) -> bool:
        measurement = self.ode._result.measurement
        return measurement is None or not len(measurement.kept_times)

    @property
    def start(self) -> float:
        return float(self.ode._result.trajectory.times[0])

    @property
    def u0(self) -> Array:
        return value_of(self.ode._result.trajectory.states[0]).reshape(self.shape)

    @property
    def until(self) -> float:
        return self.ode._result.end

    def states(self, times: Array) -> tuple[Array, Array]:
        """The means and their errors in time, as far as these were measured."""
        ode, result, shape = self.ode, self.ode._result, (len(times), *self.shape)
        if result.measurement is None:
            return ode._means(times).reshape(shape), np.zeros(shape)
        posterior = MeasuredPosterior(result.trajectory, result.measurement, ode._is_smoothed)
        means, errors = posterior.errors(result.snapped(times))
        return means.reshape(shape), errors.reshape(shape)

    def shown(self, t: float, u: Array) -> Array:
        """What the solution shows of a state."""
        return u if self.observer is None else self.observer(t, u)

    def stored(self) -> dict[str, Any]:
        """These keys are the stored format. The objects pickle under public names."""
        observer = self.observer and self.observer.stored()
        return {"domain": self.domain, "shape": self.shape, "ode": self.ode, "observer": observer}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Resolution":
        observer = state["observer"] and Observer.restored(state["observer"])
        return cls(state["domain"], state["shape"], state["ode"], observer)


@dataclass(eq=False)
class Attempt:
    """A solve, with what is to be said about it if it becomes the one that is shown."""

    resolution: Resolution
    problem: Discretization
    share: float
    failure: SolverError | None
    warn: Callable[[], None]


class Budget(NamedTuple):
    """A solve is given up beyond these. Unlike max_steps, they let a stalled one end early."""

    steps: float = math.inf
    size: float = math.inf
    """The root mean square of the state."""

    def require(self, position: Position, integration: Integration) -> None:
        if integration.steps > self.steps and position.t < integration.problem.tmax:
            raise Breakdown(position.t, f"it needs over {self.steps:.0f} steps")
        if self.size < math.inf and rms(value_of(position.state)) > self.size:
            raise Breakdown(position.t, "it has grown too large")


def attempt(
    problem: Discretization,
    span: tuple[float, float],
    share: float,
    budget: Budget,
    shows_progress: bool,
) -> Attempt:
    """Solves at a ``share`` of the tolerances."""
    options: dict[str, Any] = _DEFAULTS | problem.options | {"calibration": "global"}
    options |= {name: share * options[name] for name in ("atol", "rtol")}
    ivp = InitialValueProblem(problem.field, *span, problem.u0.ravel(), options.pop("df", None))
    case, is_small = case_of(ivp, Arguments(**options)), problem.u0.size < _FEW_UNKNOWNS
    first = best_integration(replace(case, options=replace(case.options, halves_waves=is_small)))
    latest, failure = first, None

    def run(integration: Integration, after_step: driver.AfterStep) -> None:
        nonlocal latest
        latest = integration
        driver.run_unobserved(integration, after_step, lambda at: budget.require(at, integration))

    try:
        ode = driver.solve(first, run, shows_progress, warns=False)
    except SolverError as error:
        if latest.breakdown is None and error.t != span[1]:  # It came from a solve within N.
            raise
        ode, failure = error.partial_solution, error

    def warn() -> None:
        warn_about_start(first)
        warn_about(latest, ode._result)

    resolution = Resolution(problem.domain, problem.u0.shape, ode, problem.observer)
    return Attempt(resolution, problem, share, failure, warn)


def width_of(domain: Domain) -> float:
    """That of the cells, in arbitrary units."""
    if isinstance(domain, Levels):
        return float(domain.ratio) ** -domain.level
    return math.prod(domain.cells) ** (-1 / len(domain.cells))


def described(domain: Domain) -> str:
    if isinstance(domain, Grid):
        return f"{' x '.join(map(str, domain.cells))} cells"
    return f"level {domain.level}"
