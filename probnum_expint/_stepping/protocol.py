"""All that a solve asks of a method. The methods themselves are in ``_methods``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from .._linalg.arrays import Array
from .._posterior.record import Record
from .._problem.problem import Problem
from .._states.mean import State
from .._states.steps import GivenState, Prior, Step
from .control.controllers import StepControl
from .failures import Advice, Breakdown
from .options import Options
from .position import Position


class Trial(Protocol):
    """An attempt at a step of length ``h`` that ends at ``t``."""

    t: float
    h: float

    @property
    def value(self) -> Array:
        """y at the end of the step."""

    @property
    def values_at(self) -> Callable[[Array], Array] | None:
        """A function that gives y at some shares of the step, if that costs next to nothing."""

    def error(self) -> Array:
        """The local error estimate of each component of y."""

    def step(self) -> Step[State]:
        """Completes the step. Asking again is free."""


@dataclass(slots=True)
class Candidate:
    """A trial under review. Errors are in tolerances, and zero if the control takes none."""

    position: Position
    trial: Any
    """A ``Trial``. The checks that a method brings may use all that its own trials have."""
    steps: int
    """How many steps this method has taken before."""
    local_error: float
    error: float
    """The largest of the local error and of what the checks have found so far."""


class Check(Protocol):
    """A reason to refuse a step that its local error estimate does not show."""

    def error(self, candidate: Candidate) -> float:
        """An error in tolerances, which the controller treats like the local one.

        A check may also raise ``Rejection`` to say where the next trial is to end, or
        ``StepFailure`` if the step is unusable.
        """


class Verdict(NamedTuple):
    """Why a method should not go on. The policy decides whether another one takes over."""

    kind: Literal[
        "slow",
        "stiff",
        "too stiff",
        "not stiff",
        "stalled",
        "blown up",
        "failed",
        "misled",
        "unmeasured",
        "far off",
    ]
    breakdown: Breakdown | None = None
    """How the solve ends if no method takes over. Without one, the method may go on."""


class Followed(NamedTuple):
    """A step of the twin. Vectors are in the coordinates of its model."""

    step: Step[Any]
    doubt: Array
    """As large as what the distance of the twin from the solve may lack."""
    sizes: tuple[float, float] | None
    """The norms of the error and of y, if they are known."""


class Quiet(NamedTuple):
    """The accepted trials at which a check or a monitor would find nothing to do.

    One that can tell has a method ``quiet(steps)``, which gives these limits or None.
    """

    steps: float = math.inf
    """It has to see each trial once the method has taken so many steps."""
    longest: float = math.inf
    least_error: float = 0.0


class Run(NamedTuple):
    """Ordinary steps from ``t``, which end well before ``until`` and need no check or monitor."""

    t: float
    proposal: float
    until: float
    most_steps: int
    longest: float
    least_error: float
    taken: list[tuple[float, float, Step[Any], Followed]]
    """Each step comes after its end and the length to try next."""


class Monitor(Protocol):
    """Watches a solve as a whole, and refuses no step."""

    def watch(self, candidate: Candidate) -> Verdict | None: ...


class Stepper(Protocol):
    """A method at work on one solve. It takes back only the states and trials that it made.

    The functions that have a body here are defaults, which suit a method without a covariance.
    """

    problem: Problem
    control: StepControl
    prior: Prior
    error_order: int
    """The local error estimate falls like the step to this power."""
    restarts_freely: bool
    """Whether a step depends on y alone, and not on the steps before it."""
    uses_jacobian: bool
    advice: Advice
    takes_runs: bool = False

    def checks(self) -> list[Check]: ...

    def monitors(self) -> list[Monitor]:
        return []

    def initial(self, t: float, y: Array, step: float, reach: float) -> State:
        """A certain state at y. It may call f within ``reach`` of t."""

    def given(self, state: GivenState, step: float, before: State | None) -> State:
        """A state from outside, in place of ``before`` if there is one."""

    def restarted(self, old: Any, t: float, step: float, reach: float) -> State:
        """The same y with the same uncertainty, but with the derivatives that f has at ``t``."""

    def attempt(self, position: Position, t: float, h: float, notes: Any = None) -> Trial:
        """Given the ``notes`` of another step, it makes the same choices as that one did."""

    def local_error(self, position: Position, trial: Any) -> float | None:
        """In tolerances, or None if the control takes none. The trial may be improved first."""
        return None if self.control.is_fixed else self.control.scaled(trial.error(), trial.value)

    def accepted(self, candidate: Candidate) -> object:
        """The notes that it needs to take this step again."""
        return None

    def known_value(self, trial: Any) -> Array | None:
        """y at the end of an accepted trial, unless it would have to be computed."""
        return trial.value

    def followed(self, twin: Position, leader: Position) -> Followed | None:
        """The twin's step beside the latest one of the solve, if it need not be halved."""
        return None

    def run(self, run: Run, start: Any, twin: Any) -> None:
        """If it ``takes_runs``, it does all that the loop and the twin would do in these steps.

        It stops early at any other step. A ``StepFailure`` is one of the twin.
        """
        return

    def twin(self) -> "Stepper":
        """The stepper of the second solve, which measures the error with halved steps."""

    def inherit(self, doubt: Array) -> Array | None:
        """If this method carries a doubt, takes an earlier one and gives its coordinates."""
        return None

    def error_of_half(self, position: Position, trial: Any, notes: Any, allowed: float) -> float:
        """That of a step of the twin. It may be zero wherever it is below ``allowed``."""
        return self.control.scaled(trial.error(), trial.value) or 0.0

    def history(self, interval: int, is_frugal: bool) -> "History | None":
        """One that keeps only every ``interval``-th state whole, if that pays.

        A frugal one saves memory even where that costs time.
        """
        return None

    def finish(self, record: Record, innovation: float | None, is_partial: bool) -> None:
        """Prepares a record for reading. ``innovation`` is the typical one, or None in the twin."""
        return

    def report(self, last: Any) -> "Report": ...


class History(Protocol):
    def kept(self, step: Step[Any], is_location: bool) -> Step[Any]:
        """A compact step that reads like this one. At a location, y is likely to be read."""


class Report(NamedTuple):
    """What a stepper has to tell about a finished solve."""

    prior: Prior
    stats: dict[str, Any]
    """The fields of ``SolverStats`` that describe the method."""
    cautions: list[str]
    has_constant_diffusion: bool = False


class Method(Protocol):
    """A way to solve ``problem``. It has no memory, so it can serve any number of solves."""

    @property
    def problem(self) -> Problem: ...

    def stepper(self, problem: Problem, options: Options, share: float = 1.0) -> Stepper:
        """For the method's problem or a later part of it, with a ``share`` of the tolerances."""


class Successor(NamedTuple):
    method: Method
    starts_over: bool
    """Whether the steps so far are to be dropped. Otherwise it goes on from the last of them."""


class Policy(Protocol):
    def monitors(self, method: Method, problem: Problem) -> list[Monitor]:
        """Those that compare a method with the others."""

    def fallback(self, method: Method, verdict: Verdict) -> Successor | None: ...


class StartOver(Exception):
    """Takes a solve back to its start, where ``method`` or else the same method is to run."""

    def __init__(self, method: Method | None = None) -> None:
        self.method = method
