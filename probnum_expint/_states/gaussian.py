"""The protocols of a state that has a covariance, and of the model that it belongs to."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from .._linalg.arrays import Array, Operator
from .chain import ChainCoordinates, Inputs
from .covariance import Deviation, Draw, Latent
from .mean import Coordinates, Orders, State

_Self = TypeVar("_Self")


class Model(Coordinates, Protocol):
    """A prior in the coordinates of one covariance structure."""

    estimates_variances: bool
    """Whether variances come from samples, and so cost far more than means."""
    carries_bridge: bool
    """Whether samples hold noise outside the latent, which must be carried across every step."""

    @property
    def noise_rows(self) -> int:
        """The number of rows that the noise w has over a part of a step."""

    def white_noise(self, draw: Draw, rows: int) -> Array:
        """Draws standard normal samples of a latent with ``rows`` rows."""

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        """Returns the wanted derivatives of the samples, as ``(len(orders), samples, d)``."""

    def chain_coordinates(self) -> ChainCoordinates: ...


class Gaussian(State, Protocol):
    """A state of a filter. Its prior and its noise are those of the interval that ends here."""

    @property
    def model(self) -> Model: ...

    @property
    def columns(self) -> int:
        """The number of columns of the factor, which is the number of rows of the latent xi."""

    def predicted(self: _Self, dt: float, like: _Self) -> "Gaussian":
        """The latent of the prediction is (xi, w)."""

    def shifted(self, derivatives: Array) -> "Gaussian": ...

    def for_mean_only(self) -> "Gaussian": ...

    def jacobian_as_rate(self) -> Operator | None:
        """Returns the prior's rate as a map of states, if this state has a rate of its own."""

    def certain(self) -> "Gaussian":
        """Returns a Gaussian with the same mean and no uncertainty."""

    def inflated(self, factor: float) -> "Gaussian":
        """Returns a Gaussian with the same mean and all standard deviations multiplied."""

    # The smoother uses these methods.

    def given(self, latent: Latent) -> "Gaussian": ...

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        """Returns the means of some derivatives, given the mean of the latent."""

    def split_noise(self, early: float, late: float, is_whole: bool) -> Array:
        """Returns the map from (w, fresh noise) to the noises of the two parts of an interval."""

    # Local error bars come from these methods.

    def moments(self: _Self, batch: Sequence[_Self], orders: Orders) -> tuple[Array, Array]:
        """Returns means and variances ``(len(batch), len(orders), d)`` of states of this kind."""

    def covariance(self, order: int) -> Array: ...

    def covariance_product(self, order: int, rows: Array) -> Array:
        """Multiplies each row by that covariance."""

    def root(self, orders: Orders) -> Array:
        """Returns a covariance factor with the shape ``(len(orders), d, columns)``."""

    # The sampler uses these methods.

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        """Returns the samples that go with ``xi`` and with those that were propagated here."""

    def propagate(self, deviation: Deviation, dt: float, noise: Array, draw: Draw) -> Deviation:
        """Moves samples ahead by ``dt``."""

    # These methods give the links of the Markov chain. ``root`` maps the chain's latent to xi.

    @property
    def front_factor(self) -> Array:
        """The factor that maps xi to the front."""

    def first_link(self, root: Array) -> Inputs:
        """Returns the link that leads to this state and depends on nothing earlier."""

    def inner_link(self, front: Deviation, dt: float, noise: Array) -> tuple[Inputs, Array]:
        """Returns the link over ``dt`` within the interval, and the front after it."""

    def last_link(
        self, front: Deviation, dt: float, noise: Array, root: Array, latent: Array
    ) -> Inputs:
        """Returns the link over the last ``dt`` to this state, whose xi is ``root @ latent``."""
