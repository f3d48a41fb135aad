"""A step that was taken, and the states that come from outside a solve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from .._linalg.arrays import Array
from .._linalg.rotation import Rotation
from .._problem.linear.part import LinearPart
from .gaussian import Gaussian
from .mean import Mean

if TYPE_CHECKING:  # A default needs Python 3.13 at run time, but type checkers bring these stubs.
    import typing_extensions

    _State = typing_extensions.TypeVar("_State", bound=Mean, covariant=True, default=Gaussian)
else:
    _State = TypeVar("_State", covariant=True)


@dataclass(eq=False)
class Prior:
    """A prior's transition as plain data. The Wiener process has no rate."""

    rate: LinearPart | None
    order: int
    size: int
    quadrature_nodes: int | None = None


class GivenState(NamedTuple):
    """Unscaled derivatives ``(q + 1, d)``, and their covariance factor unless they are certain."""

    mean: Array
    factor: Array | None = None


@dataclass(eq=False)
class Step(Generic[_State]):
    """One accepted step. Only a step that can be smoothed has a rotation and an innovation."""

    start: _State
    end: _State
    rotation: Rotation | None = None
    innovation: Array | None = None
    innovation_norm: float = 0.0
