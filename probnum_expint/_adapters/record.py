"""Everything that a solution knows, free of the user's functions."""

from dataclasses import dataclass

from .._numerics.arrays import Array
from .._numerics.posterior import Posterior
from .prior import PriorSpec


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
class Record:
    posterior: Posterior
    locations: Array
    prior: PriorSpec
    has_constant_diffusion: bool
    stats: SolverStats
