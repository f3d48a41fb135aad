"""A posterior with a full square-root covariance, for linearizations that couple everything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._linalg.arrays import Array, abs2, all_finite, norm
from ...._linalg.cache import RecentCache
from ...._linalg.rotation import rotate
from ...._linalg.taylor import rescale
from ...._states.chain import ChainCoordinates, Inputs
from ...._states.covariance import Deviation, Draw, Latent
from ...._states.mean import Orders, sigma_over
from .transition import GeneralTransition, general_transition


@dataclass(eq=False)
class GeneralModel:
    order: int
    quadrature_nodes: int | None
    size: int
    is_complex: bool
    structure: str = "general"

    carries_bridge = estimates_variances = mixes_components = False
    rounding = None

    @cached_property
    def _transitions(self) -> RecentCache[GeneralTransition]:
        return RecentCache()

    @property
    def noise_rows(self) -> int:
        return (self.order + 1) * self.size

    def transition(self, rate: Array, h: float, is_whole: bool = False) -> GeneralTransition:
        """Noise by quadrature does not add up over parts of a step, so parts get exact noise."""
        nodes = self.quadrature_nodes if is_whole else None
        return self._transitions.get(
            (id(rate), h, nodes),
            lambda: replace(general_transition(h * rate, self.order, nodes), source=rate),
        )

    def release(self) -> None:
        self._transitions.clear()

    def states(self, coefficients: Array) -> Array:
        return coefficients

    def norm(self, coefficients: Array) -> float:
        return norm(coefficients)

    def white_noise(self, draw: Draw, rows: int) -> Array:
        noise = draw(-(-rows // self.size)).swapaxes(1, 2)
        return noise.reshape(len(noise) * self.size, noise.shape[2])[:rows]

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        return _unscaled(deviation.values, deviation.step, orders).swapaxes(1, 2)

    def chain_coordinates(self) -> ChainCoordinates:
        return ChainCoordinates(basis=None)


@dataclass(eq=False)
class GeneralGaussian:
    """``step^k y^(k) = mean[k] + factor[k] @ xi``, after an interval with the given rate."""

    model: GeneralModel
    step: float
    sigma: float
    rate: Array
    mean: Array
    factor: Array

    exact_value, is_interpolant = None, False

    @property
    def columns(self) -> int:
        return self.factor.shape[2]

    def predicted(self, dt: float, like: "GeneralGaussian") -> "GeneralGaussian":
        model, ratio = self.model, dt / self.step
        transition, sigma = model.transition(like.rate, dt), sigma_over(dt, like)
        carried = transition.propagate(rescale(self.factor, ratio))
        factor = np.concatenate([carried, sigma * transition.noise], axis=2)
        mean = transition.propagate_mean(rescale(self.mean, ratio))
        return GeneralGaussian(model, dt, sigma, like.rate, mean, factor)

    def given(self, latent: Latent) -> "GeneralGaussian":
        mean = self.mean + self.factor @ latent.mean
        return replace(self, mean=mean, factor=self.factor @ latent.factor)

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        mean = self.mean if latent_mean is None else self.mean + self.factor @ latent_mean
        return _unscaled(mean, self.step, orders)

    def for_mean_only(self) -> "GeneralGaussian":
        return self

    def has_finite_variance(self) -> bool:
        return True  # The gain needs the variance, so the step has already checked it.

    def jacobian_as_rate(self) -> Array:
        return self.rate

    def certain(self) -> "GeneralGaussian":
        return replace(self, factor=self.factor[..., :0])

    def inflated(self, factor: float) -> "GeneralGaussian":
        return replace(self, factor=factor * self.factor)

    def shifted(self, derivatives: Array) -> "GeneralGaussian":
        return replace(self, mean=self.mean + rescale(derivatives, self.step))

    def moments(self, batch: Sequence["GeneralGaussian"], orders: Orders) -> tuple[Array, Array]:
        means = np.array([_unscaled(each.mean, each.step, orders) for each in batch])
        return means, np.array([abs2(each.root(orders)).sum(axis=2) for each in batch])

    def covariance(self, order: int) -> Array:
        root = self.root((order,))[0]
        return root @ root.conj().T

    def covariance_product(self, order: int, rows: Array) -> Array:
        root = self.root((order,))[0]
        return rows @ root.conj() @ root.T

    def root(self, orders: Orders) -> Array:
        return _unscaled(self.factor, self.step, orders)

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        return Deviation(self.factor @ xi, self.step)

    def split_noise(self, early: float, late: float, is_whole: bool) -> Array:
        model, rate, rows = self.model, self.rate, self.model.noise_rows
        total = self.step if is_whole else early + late
        powers = np.arange(model.order, -1, -1) + 0.5
        first, second = (
            (model.transition(rate, dt).noise.T * (dt / total) ** powers).T for dt in (early, late)
        )
        first = rescale(first, late / total)
        first = rescale(model.transition(rate, late).propagate(first), total / late)
        joined, rotation = rotate(np.concatenate([first, second], axis=2).reshape(rows, -1))
        parts = rotation.rows(2 * rows)
        whole = model.transition(rate, total, is_whole).noise.reshape(rows, -1)
        if not (all_finite(joined) and joined.diagonal().all()):
            raise FloatingPointError("The prior's noise over this interval over- or underflows.")
        # Both factors describe the same noise, so this solve only matches their bases.
        matched = np.linalg.solve(joined[::-1, ::-1], whole[::-1])[::-1]
        return np.hstack([parts[:, :rows] @ matched, parts[:, rows:]])

    def propagate(self, deviation: Deviation, dt: float, noise: Array, draw: Draw) -> Deviation:
        return Deviation(self._moved(deviation, dt, noise), dt)

    def _moved(self, deviation: Deviation, dt: float, noise: Array) -> Array:
        transition = self.model.transition(self.rate, dt)
        state = transition.propagate(rescale(deviation.values, dt / deviation.step))
        return state + sigma_over(dt, self) * (transition.noise @ noise)

    @property
    def front_factor(self) -> Array:
        return self.factor

    def first_link(self, root: Array) -> Inputs:
        return Inputs(self.factor[0] @ root, None)

    def inner_link(self, front: Deviation, dt: float, noise: Array) -> tuple[Inputs, Array]:
        later = self._moved(front, dt, noise)
        return Inputs(later[0], None), later

    def last_link(
        self, front: Deviation, dt: float, noise: Array, root: Array, latent: Array
    ) -> Inputs:
        return Inputs(self.factor[0] @ root @ latent, None)


def _unscaled(state: Array, step: float, orders: Orders) -> Array:
    return np.array([state[k] / np.float64(step) ** k for k in orders])
