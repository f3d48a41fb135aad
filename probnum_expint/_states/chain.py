"""What the local likelihood needs to run a posterior forwards as a Markov chain.

Along a link of the chain, latents and noise mix into inputs, and these move y. The front is the
part of the state that the inputs come from: zeta in split form, and otherwise all of it.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._linalg.arrays import Array
from .._problem.linear.bases import Basis
from .._problem.linear.unit_basis import UnitBasis


class Effect(Protocol):
    """The linear map to the new y from a stack: the old y, the inputs, and noise for y alone."""

    @property
    def tables(self) -> Array | None:
        """The blocks of the map for each row of the stack, if it has any."""

    def forwards(self, stack: Array) -> Array: ...

    def backwards(self, y: Array) -> Array:
        """Applies the adjoint of the map."""


class Inputs(NamedTuple):
    """How a link moves y."""

    factor: Array  # It acts on the link's old latents and on fresh noise.
    effect: Effect | None  # It is None if the inputs are y itself.


class ChainCoordinates(NamedTuple):
    """Describes the coordinates in which a chain holds y."""

    basis: Basis | None
    """The effects act in this basis. If it is None, links have no effects."""
    units: UnitBasis | None = None
    """Coordinates that stand in for the states, so that no other structure can join the chain."""
    is_dense: bool = False
    """Whether effects couple all coordinates, as dense matrices."""
    from_modes: Callable[[Array], Array] | None = None
    """If the blocks of ``basis`` are independent, it expands their covariances to a d x d one."""
    samples: int = 0
    """So many samples estimate a variance. It is zero if variances are exact."""
