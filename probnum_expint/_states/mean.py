"""States with no covariance: all that the stepping loop and measured error bars read."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from .._linalg.arrays import Array

Orders = tuple[int, ...]
"""The orders of the derivatives of y that are asked for, in ascending order."""

_Self = TypeVar("_Self")


class Coordinates(Protocol):
    """The coordinates in which a method holds y and its ``order`` derivatives."""

    structure: str
    order: int
    size: int
    is_complex: bool

    def states(self, coefficients: Array) -> Array:
        """Turns vectors in the model's own coordinates into states ``(..., d)``."""

    def norm(self, coefficients: Array) -> float:
        """Returns the norm of the state that has these coordinates."""

    @property
    def mixes_components(self) -> bool:
        """Whether a transform spreads the rounding of large components over all."""

    @property
    def rounding(self) -> Array | None:
        """The variance that the rounding of all earlier steps has left in y, if it is tracked."""

    def release(self) -> None:
        """Frees the cached transitions."""


class Mean(Protocol):
    """y and its derivatives at one time, scaled by the ``step`` of the interval that ends there."""

    step: float

    @property
    def model(self) -> Coordinates: ...

    @property
    def exact_value(self) -> Array | None:
        """This is y as the user gave it, kept where a transform would round it."""

    def mean_of(self, orders: Orders) -> Array:
        """Returns the means of some derivatives, in the model's own coordinates."""


def value_of(state: Mean, order: int = 0) -> Array:
    """Returns the mean of y, or of one of its derivatives."""
    return state.model.states(state.mean_of((order,)))[0]


class State(Mean, Protocol):
    """What the stepping loop asks of a mean."""

    sigma: float
    """This is ``sqrt(diffusion) step^(q + 1/2)`` for the interval that ends here."""

    @property
    def is_interpolant(self) -> bool:
        """Whether it is an ``Interpolant``. Otherwise it is a ``Gaussian``."""

    def predicted(self: _Self, dt: float, like: _Self) -> "State":
        """Predicts over ``dt``, under the prior of the interval that ends at ``like``."""

    def shifted(self, derivatives: Array) -> "State":
        """Returns this state with ``(q + 1, d)`` derivatives added to its unscaled mean."""

    def for_mean_only(self) -> "State":
        """Drops the part of a covariance that no gain needs. Later steps then leave it out too."""

    def has_finite_variance(self) -> bool: ...


class Interpolant(State, Protocol):
    """A state that also holds the whole step that led to it, and no covariance."""

    @property
    def motion(self) -> Array | None:
        """How far y moves in that step. None if a transform rounds it more than that does."""

    def means_of(
        self: _Self, pieces: Sequence[_Self], places: Array, elapsed: Array, orders: Orders
    ) -> Array:
        """Returns the means at ``elapsed`` after each ``pieces[place]``, with a row per order."""

    def extrapolation_variance(self, elapsed: float, orders: Orders) -> Array: ...


def sigma_over(dt: float, like: State) -> float:
    """Returns the ``sigma`` of a stretch ``dt`` with the diffusion of ``like``."""
    return float(like.sigma * np.float64(dt / like.step) ** (like.model.order + 0.5))
