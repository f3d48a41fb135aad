"""What the smoother, local moments and the sampler each need of a covariance.

Every Gaussian is held as ``mean + factor @ xi`` for a standard normal latent xi. A filter step
rotates the old latent and the step's noise w into three independent parts:

    (xi, w) = rotation @ (innovation, new xi, rest).

The data fix the innovation, later data inform only the new xi, and nothing informs the rest.
Smoothing and sampling therefore run backwards through rotations and invert nothing.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from .._linalg.arrays import Array
from .mean import Coordinates, Mean, Orders

_Self = TypeVar("_Self")

Draw = Callable[[int], Array]
"""Gives ``(rows, samples, d)`` fresh standard normal numbers."""


class Latent(NamedTuple):
    """The distribution of a latent given later data."""

    mean: Array
    factor: Array


class Deviation(NamedTuple):
    """Samples of a state minus its mean, with derivatives scaled by ``step``."""

    values: Array
    step: float


class NoiseModel(Coordinates, Protocol):
    @property
    def noise_rows(self) -> int:
        """Rows of w over part of a step."""


class Smoothable(Mean, Protocol):
    """What the backward pass needs. The noise is that of the interval that ends here."""

    @property
    def model(self) -> NoiseModel: ...

    @property
    def columns(self) -> int:
        """Rows of the latent."""

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        """The means of some derivatives, given that of the latent."""

    def split_noise(self, early: float, late: float, is_whole: bool) -> Array:
        """The map from (w, fresh noise) to the noises of an interval's two parts."""


class MomentModel(NoiseModel, Protocol):
    @property
    def estimates_variances(self) -> bool:
        """Whether variances come from samples, and so cost far more than means."""


class HasMoments(Mean, Protocol):
    """What local error bars need."""

    @property
    def model(self) -> MomentModel: ...

    def moments(self: _Self, batch: Sequence[_Self], orders: Orders) -> tuple[Array, Array]:
        """Means and variances ``(len(batch), len(orders), d)`` of states in this one's basis."""

    def covariance(self, order: int) -> Array: ...

    def root(self, orders: Orders) -> Array:
        """A covariance factor ``(len(orders), d, columns)``."""


class SamplingModel(NoiseModel, Protocol):
    @property
    def carries_bridge(self) -> bool:
        """Whether samples hold noise outside the latent, which must cross every step."""

    def white_noise(self, draw: Draw, rows: int) -> Array:
        """Standard normal samples of a latent with ``rows`` rows."""

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        """Samples as ``(len(orders), samples, d)``."""


class Sampleable(Smoothable, Protocol):
    """What the sampler needs."""

    @property
    def model(self) -> SamplingModel: ...

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        """The samples that go with ``xi`` and with those that were propagated here."""

    def propagate(self, deviation: Deviation, dt: float, noise: Array, draw: Draw) -> Deviation:
        """Move samples ahead by ``dt``, under the prior of the interval that ends here."""
