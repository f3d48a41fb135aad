"""What the caller wants of a solve, besides the scheme and the step control."""

from collections.abc import Callable
from dataclasses import dataclass

from .._filters.protocols import GivenState
from .._linalg.arrays import Array
from .._problem.problem import Problem


@dataclass(frozen=True)
class Options:
    stops: Array
    is_smoothed: bool
    save_at: Array | None = None
    hits_every_stop: bool = True  # needed wherever the user sees the steps
    keeps_history: bool = True
    max_steps: int | None = None
    initial_state: Callable[[Problem, float], GivenState] | None = None
    """Given the first step, the state to start from in place of accurate derivatives."""
