"""What the smoother and the sampler need from a covariance structure.

Every Gaussian is held as ``mean + factor @ xi`` for a standard normal latent xi. A filter step
rotates the old latent and the step's noise w into three independent parts:

    (xi, w) = rotation @ (innovation, new xi, rest).

The data fix the innovation, later data inform only the new xi, and nothing informs the rest.
Smoothing and sampling therefore run backwards through rotations and invert nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .arrays import Array
from .rotation import Rotation

Orders = tuple[int, ...]
"""Which derivatives of y are asked for, ascending."""

Draw = Callable[[int], Array]
"""Gives ``(rows, samples, d)`` fresh standard normal numbers."""


class StepFailure(RuntimeError):
    """A step met NaN or infinity; the message says where."""


OVERFLOW = "the solution or its variance overflowed"


class Latent(NamedTuple):
    """The distribution of a latent given later data."""

    mean: Array
    factor: Array


class Deviation(NamedTuple):
    """Samples of a state minus its mean, with derivatives scaled by ``step``."""

    values: Array
    step: float


class Model(Protocol):
    """A prior in the coordinates of one covariance structure."""

    structure: str
    order: int
    size: int
    is_complex: bool

    def moments(self, nodes: Sequence[Any], orders: Orders) -> tuple[Array, Array]:
        """Means and variances, each ``(len(nodes), len(orders), d)``."""

    def white_noise(self, draw: Draw, rows: int) -> Array:
        """Standard normal samples of a latent with ``rows`` rows."""

    def split_noise(self, like: Any, early: float, late: float, is_whole: bool) -> Array:
        """The map from (w, fresh noise) to the noises of an interval's two parts."""

    def propagate(
        self, deviation: Deviation, dt: float, like: Any, noise: Array, draw: Draw
    ) -> Deviation:
        """Move samples ahead by ``dt``, driven by ``noise``."""

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        """Samples as ``(len(orders), samples, d)``."""

    @property
    def noise_rows(self) -> int:
        """Rows of w over part of a step."""

    @property
    def carries_bridge(self) -> bool:
        """Whether samples hold noise outside the latent, which must cross every step."""

    def release(self) -> None:
        """Free cached transitions."""


class Node(Protocol):
    """A Gaussian over the full state.

    Derivatives are scaled by ``step``, and ``sigma`` is ``sqrt(diffusion) step^(q + 1/2)``. Both
    belong to the interval that ends here. A ``like`` argument lends its interval's prior.
    """

    step: float
    sigma: float

    @property
    def model(self) -> Model: ...

    @property
    def columns(self) -> int:
        """Rows of the latent."""

    def predicted(self, dt: float, like: Any) -> "Node":
        """The prediction over ``dt``, whose latent is (xi, w)."""

    def given(self, latent: Latent) -> "Node": ...

    def inflated(self, factor: float) -> "Node":
        """The same mean with all standard deviations multiplied."""

    def shifted(self, derivatives: Array) -> "Node":
        """The same covariance with ``(q + 1, d)`` added to the unscaled mean."""

    def covariance(self, order: int) -> Array: ...

    def root(self, orders: Orders) -> Array:
        """A covariance factor ``(len(orders), d, columns)``."""

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        """The samples that go with ``xi`` and with those that were propagated here."""


@dataclass(eq=False)
class Step:
    """One accepted step. Without smoothing, the rotation and the innovation are dropped."""

    start: Node
    end: Node
    rotation: Rotation | None
    innovation: Array | None


class Trial(Protocol):
    """A step that has been evaluated but has not touched any covariance."""

    @property
    def value(self) -> Array:
        """The predicted y."""

    def error(self) -> Array:
        """The local error estimate of each component of y."""

    def correction(self, end: Any) -> Array:
        """How far the update that gave the node ``end`` moved each component of y."""

    def finish(self, sigma: float | None) -> tuple[Step, float]:
        """The step and the norm of its innovation; ``None`` calibrates sigma locally."""


def rescale(state: Array, ratio: float, first_power: int = 0) -> Array:
    """Rows scaled by rising powers of the step, for a step ``ratio`` times as long."""
    if ratio == 1:
        return state
    return (state.T * ratio ** np.arange(first_power, first_power + len(state))).T


def sigma_over(dt: float, like: Node) -> float:
    """The ``sigma`` of a stretch ``dt`` with the diffusion of ``like``."""
    return float(like.sigma * np.float64(dt / like.step) ** (like.model.order + 0.5))
