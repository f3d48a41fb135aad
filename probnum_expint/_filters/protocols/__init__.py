"""What the stepping loop, the smoother and the sampler need from a covariance structure.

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

from ..._linalg.arrays import Array, Operator
from ..._linalg.rotation import Rotation

Orders = tuple[int, ...]
"""Which derivatives of y are asked for, ascending."""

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


class GivenState(NamedTuple):
    """Unscaled derivatives ``(q + 1, d)``, and their covariance factor unless they are certain."""

    mean: Array
    factor: Array | None = None


@dataclass
class Needs:
    """What a solve asks of a filter that approximates."""

    tolerance: Callable[[Array, Array], float]
    """Near a value, the error in given units that all components may have at once."""
    has_local_variance: bool


class Model(Protocol):
    """A prior in the coordinates of one covariance structure."""

    structure: str
    order: int
    size: int
    is_complex: bool

    def moments(self, gaussians: Sequence[Any], orders: Orders) -> tuple[Array, Array]:
        """Means and variances, each ``(len(gaussians), len(orders), d)``."""

    def states(self, coefficients: Array) -> Array:
        """Vectors ``(..., d)`` from those in the model's own coordinates."""

    def norm(self, coefficients: Array) -> float:
        """The norm of one such vector."""

    @property
    def mixes_components(self) -> bool:
        """Whether a transform spreads the rounding of large components over all."""

    @property
    def rounding(self) -> Array | None:
        """The variance that the rounding of all earlier steps has left in y, if it is tracked."""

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

    @property
    def estimates_variances(self) -> bool:
        """Whether variances come from samples, and so cost far more than means."""

    def release(self) -> None:
        """Free cached transitions."""


class Gaussian(Protocol):
    """A Gaussian over the full state.

    Derivatives are scaled by ``step``, and ``sigma`` is ``sqrt(diffusion) step^(q + 1/2)``. Both
    belong to the interval that ends here. A ``like`` argument lends its interval's prior.
    """

    step: float
    sigma: float

    @property
    def exact_value(self) -> Array | None:
        """y as the user gave it, where a transform would round it."""

    @property
    def model(self) -> Model: ...

    @property
    def columns(self) -> int:
        """Rows of the latent."""

    def predicted(self, dt: float, like: Any) -> "Gaussian":
        """The prediction over ``dt``, whose latent is (xi, w)."""

    def given(self, latent: Latent) -> "Gaussian": ...

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        """The means of some derivatives, in the model's own coordinates."""

    def for_mean_only(self) -> "Gaussian":
        """Without any part of the covariance that no gain needs; steps from it leave that out."""

    def has_finite_variance(self) -> bool: ...

    def jacobian_as_rate(self) -> Operator | None:
        """The prior's rate as a map of states, where this Gaussian can have one of its own."""

    def certain(self) -> "Gaussian":
        """The same mean with no uncertainty."""

    def inflated(self, factor: float) -> "Gaussian":
        """The same mean with all standard deviations multiplied."""

    def shifted(self, derivatives: Array) -> "Gaussian":
        """The same covariance with ``(q + 1, d)`` added to the unscaled mean."""

    def covariance(self, order: int) -> Array: ...

    def root(self, orders: Orders) -> Array:
        """A covariance factor ``(len(orders), d, columns)``."""

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        """The samples that go with ``xi`` and with those that were propagated here."""


@dataclass(eq=False)
class Step:
    """One accepted step. Without smoothing, the rotation and the innovation are dropped."""

    start: Gaussian
    end: Gaussian
    rotation: Rotation | None
    innovation: Array | None


class Update(NamedTuple):
    step: Step
    innovation_norm: float


class Trial(Protocol):
    """A step of length ``h`` to ``t``, evaluated but with no covariance touched yet."""

    t: float
    h: float

    @property
    def value(self) -> Array:
        """The predicted y."""

    @property
    def misfit(self) -> float:
        """The size of the residual, in a norm that costs no transform."""

    def error(self) -> Array:
        """The local error estimate of each component of y."""

    def defect(self) -> Array:
        """``h (f - y')`` at the prediction."""

    def rate_drift(self) -> float:
        """How far the Jacobian at the end is from the rate of the step; zero if unknown."""

    def iterate(self) -> float:
        """Evaluate f again at the corrected y, and have the update use that value instead.

        Gives the rate of contraction: the size of the second correction over that of the first.
        """

    def update(self) -> Update:
        """Condition on the ODE. The result is kept, so asking again is free."""

    def correction(self) -> Array:
        """How far the update moves each component of y."""


class Filter(Protocol):
    """The steps of one scheme on one problem. It remembers nothing of the steps it took."""

    def initial(self, t: float, y: Array, step: float, reach: float) -> Gaussian:
        """y and its derivatives without uncertainty, from values of f within ``reach`` of t."""

    def given(self, state: GivenState, step: float, sigma: float, before: Any) -> Gaussian:
        """A state from outside, in place of the Gaussian ``before`` if there is one."""

    def restarted(self, old: Any, t: float, step: float, reach: float) -> Gaussian:
        """The same y on the same latent, with the derivatives that f gives it at ``t``."""

    def relinearized(self, start: Any, t: float, h: float) -> Gaussian:
        """The same state, with the Jacobian there as the rate of the steps that leave it."""

    def attempt(self, start: Any, t: float, h: float) -> Trial:
        """Predict over ``h``, and evaluate the ODE at the step's end ``t``."""


def value_of(gaussian: Gaussian, order: int = 0) -> Array:
    """The mean of y, or of one of its derivatives."""
    return gaussian.model.states(gaussian.mean_of((order,)))[0]


def sigma_over(dt: float, like: Gaussian) -> float:
    """The ``sigma`` of a stretch ``dt`` with the diffusion of ``like``."""
    return float(like.sigma * np.float64(dt / like.step) ** (like.model.order + 0.5))
