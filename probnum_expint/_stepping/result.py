"""Everything that a solution knows, free of the user's functions."""

from dataclasses import dataclass

from .._filters.scheme import Prior
from .._filters.trajectory import Trajectory
from .._linalg.arrays import Array


@dataclass(frozen=True)
class SolverStats:
    """The work that a solve took."""

    steps: int
    rejected_steps: int
    f_evaluations: int
    """Calls of f or N, with those for initial derivatives and finite differences."""
    jacobian_evaluations: int
    structure: str
    """The covariance structure; several are joined by " + " if a callback changed it."""


@dataclass(eq=False)
class Result:
    trajectory: Trajectory
    locations: Array
    prior: Prior
    has_constant_diffusion: bool
    stats: SolverStats
