"""A state with a covariance, which serves every caller."""

from typing import Protocol, TypeVar

from .._linalg.arrays import Array, Operator
from .chain import Chainable, ChainModel
from .covariance import HasMoments, Latent, MomentModel, Sampleable, SamplingModel
from .mean import State

_Self = TypeVar("_Self")


class Model(MomentModel, SamplingModel, ChainModel, Protocol):
    """A prior in the coordinates of one covariance structure."""


class Gaussian(Sampleable, Chainable, HasMoments, State, Protocol):
    """What a trajectory records, and the other Gaussians that it makes of one."""

    @property
    def model(self) -> Model: ...

    def predicted(self: _Self, dt: float, like: _Self) -> "Gaussian":
        """Its latent is (xi, w)."""

    def shifted(self, derivatives: Array) -> "Gaussian": ...

    def for_mean_only(self) -> "Gaussian": ...

    def given(self, latent: Latent) -> "Gaussian": ...

    def jacobian_as_rate(self) -> Operator | None:
        """The prior's rate as a map of states, if this state has one of its own."""

    def certain(self) -> "Gaussian":
        """The same mean with no uncertainty."""

    def inflated(self, factor: float) -> "Gaussian":
        """The same mean with all standard deviations multiplied."""
