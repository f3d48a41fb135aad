"""The Gaussians of the matrix-free form. Their variances are estimated from seeded samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...._linalg.arrays import Array, abs2, mix
from ...._linalg.large_rate import Effort, LargeRate
from ...._linalg.taylor import rescale, taylor_shift
from ...._problem.linear.unit_basis import UnitBasis, UnitCoordinates
from ...._states.chain import ChainCoordinates, Inputs
from ...._states.covariance import Deviation, Draw, Latent
from ...._states.mean import Orders, sigma_over
from ..shells import SplitState
from ..split.transition import forcing_link, wiener_noise
from . import kernels
from .bridge import SAMPLES, Bridge, Noise, sampled
from .kernels import BRIDGE_ROWS, FlatBasis, Kernel, KernelEffect, bridge_table, step_table

_Self = TypeVar("_Self", bound="MatrixFreeGaussian")


@dataclass(eq=False)
class MatrixFreeModel(UnitCoordinates):
    """``y' = rate (y - origin) + z`` in the coordinates of ``basis``."""

    rate: LargeRate
    basis: UnitBasis
    order: int
    size: int
    is_complex: bool
    origin: Array | None = None

    structure = "matrix-free"
    carries_bridge = mixes_components = estimates_variances = True
    rounding = None

    @property
    def noise_rows(self) -> int:
        return self.order

    def release(self) -> None:
        self.rate.workspace.clear()

    def derivatives(self, state: Array, step: float, orders: Orders) -> Array:
        found = [state[0]]
        for k in range(1, orders[-1] + 1):
            found.append(self.rate.times(found[-1]) + state[k] / np.float64(step) ** k)
        return np.array([found[k] for k in orders])

    def white_noise(self, draw: Draw, rows: int) -> Array:
        return self.basis.real(draw(rows) * math.sqrt(2)) if self.basis.is_complex else draw(rows)

    def seeded_noise(self, seed: int) -> Noise:
        """Draws random signs, whose squares vary less than those of normal numbers."""

        def noise(rows: int) -> Array:
            shape = (1 + self.is_complex, rows, SAMPLES, self.size)
            parts = 2.0 * np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8) - 1
            numbers = (parts[0] + 1j * parts[1]) / math.sqrt(2) if self.is_complex else parts[0]
            return self.white_noise(lambda rows: numbers, rows)

        return noise

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        return self.states(self.derivatives(deviation.values, deviation.step, orders))

    def chain_coordinates(self) -> ChainCoordinates:
        return ChainCoordinates(FlatBasis(), self.basis, samples=SAMPLES)


@dataclass(eq=False)
class MatrixFreeGaussian(SplitState):
    """``zeta = mean[1:] + z_factor xi`` and ``y - origin = mean[0] + y_factor xi + bridge``.

    Within a step, the exponential of ``y_factor`` also carries ``earlier xi`` along.
    """

    model: MatrixFreeModel
    step: float
    sigma: float
    mean: Array
    z_factor: Array
    y_factor: Kernel | None
    bridge: Bridge | None  # It is None where only the mean is wanted.
    accuracy: float  # The phi-functions may have this root mean square error here.
    exact_value: Array | None = None
    earlier: Kernel | None = None
    inflation: float = 1.0  # This factor multiplies the bridge.
    attainable: float = 0.0  # Recent steps had to settle for this accuracy.

    def carried_over(self) -> Array:
        """Returns the weights that stand in for ``y_factor`` in the next step."""
        values = np.zeros(self.columns) if self.y_factor is None else self.y_factor.at_zero()
        return np.outer(values, kernels.stand_in_for_past(self.model.order))

    def predicted_mean(self, dt: float, accuracy: float, effort: Effort = Effort.CLOSEST) -> Array:
        state = rescale(self.mean, dt / self.step)
        y = self.model.rate.combination(dt, state, accuracy, effort)
        return np.concatenate([y[None], mix(taylor_shift(self.model.order), state[1:])])

    def predicted(self, dt: float, like: "MatrixFreeGaussian") -> "MatrixFreeGaussian":
        model, order, sigma = self.model, self.model.order, sigma_over(dt, like)
        old, table = rescale(self.z_factor, dt / self.step, first_power=1), step_table(order)
        # The factor gradually gives way to its stand-in, so that y has no jumps.
        share = min(dt / like.step, 1.0)
        weights = [old.T @ table[:order] + share * self.carried_over(), sigma * table[order:]]
        earlier, bridge = self.y_factor, self.bridge
        if earlier is not None:
            earlier = earlier.mixed((1 - share) * np.eye(self.columns, self.columns + order))
        if bridge is not None:
            bridge = bridge.then(Kernel(model.rate, dt, sigma * bridge_table(order)))
        mean = self.predicted_mean(dt, like.accuracy)
        z_factor = np.hstack([taylor_shift(order) @ old, sigma * wiener_noise(order)])
        factors = z_factor, Kernel(model.rate, dt, np.concatenate(weights)), bridge
        return MatrixFreeGaussian(model, dt, sigma, mean, *factors, like.accuracy, earlier=earlier)

    def _moved(self, latent_mean: Array | None, count: int) -> Array:
        """Returns the first ``count`` rows of the mean, given the mean of the latent."""
        state = self.mean[:count]
        if latent_mean is None or not self.columns:
            return state
        state = state.copy()
        if self.y_factor is not None:
            carried = self.earlier.apply(latent_mean, self.accuracy) if self.earlier else None
            state[0] += self.y_factor.apply(latent_mean, self.accuracy, carried)
        if count > 1:
            state[1:] += mix(self.z_factor[: count - 1], latent_mean)
        return state

    def _mixed(self, factor: Array) -> "MatrixFreeGaussian":
        y_factor, earlier = (each and each.mixed(factor) for each in (self.y_factor, self.earlier))
        return replace(self, z_factor=self.z_factor @ factor, y_factor=y_factor, earlier=earlier)

    def given(self, latent: Latent) -> "MatrixFreeGaussian":
        if not self.columns:
            return self
        return replace(self._mixed(latent.factor), mean=self._moved(latent.mean, len(self.mean)))

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        state, model = self._moved(latent_mean, orders[-1] + 1), self.model
        if model.origin is None and orders == (0,):
            return state
        means = model.derivatives(state, self.step, orders)
        if model.origin is not None and orders[0] == 0:
            means[0] += model.origin
        return means

    def for_mean_only(self) -> "MatrixFreeGaussian":
        return replace(self, bridge=None)

    def has_finite_variance(self) -> bool:
        return self.bridge is not None

    def certain(self) -> "MatrixFreeGaussian":
        z_factor = self.z_factor[:, :0]
        return replace(self, z_factor=z_factor, y_factor=None, bridge=Bridge(), earlier=None)

    def inflated(self, factor: float) -> "MatrixFreeGaussian":
        inflated = self._mixed(factor * np.eye(self.columns))
        return replace(inflated, inflation=factor * self.inflation)

    def shifted(self: _Self, derivatives: Array) -> _Self:
        change = self.model.coordinates(derivatives)
        change = np.concatenate([change[:1], change[1:] - self.model.rate.times(change[:-1])])
        return replace(self, mean=self.mean + rescale(change, self.step), exact_value=None)

    def moments(self, batch: Sequence["MatrixFreeGaussian"], orders: Orders) -> tuple[Array, Array]:
        means = self.model.states(np.array([each.mean_of(orders) for each in batch]))

        return means, np.array([abs2(each.root(orders)).sum(axis=-1) for each in batch])

    def covariance(self, order: int) -> Array:
        root = self.root((order,))[0]
        return root @ root.conj().T

    def covariance_product(self, order: int, rows: Array) -> Array:
        root = self.root((order,))[0]
        return rows @ root.conj() @ root.T

    def root(self, orders: Orders) -> Array:
        assert self.bridge is not None
        model = self.model
        xi = model.seeded_noise(0)(self.columns)
        deviation = self._deviation(xi, self.bridge.seeded_sample(model.seeded_noise), orders[-1])
        return model.read(deviation, orders).swapaxes(1, 2) / math.sqrt(SAMPLES)

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        if carried is not None:
            values = [carried.values[:1], mix(self.z_factor, xi)]
            return Deviation(np.concatenate(values), self.step)
        assert self.bridge is not None
        bridge = self.bridge.sample(lambda rows: self.model.white_noise(draw, rows))
        return self._deviation(xi, bridge, self.model.order)

    def _deviation(self, xi: Array, bridge: Array | None, derivatives: int) -> Deviation:
        values = np.zeros((derivatives + 1, *xi.shape[1:]), self.mean.dtype)
        if bridge is not None:
            values[0] = self.inflation * bridge
        if self.y_factor is not None and self.columns:
            carried = sampled(self.earlier, xi, None) if self.earlier else None
            values[0] += sampled(self.y_factor, xi, carried)
        if derivatives:
            values[1:] = mix(self.z_factor[:derivatives], xi)
        return Deviation(values, self.step)

    def propagate(self, deviation: Deviation, dt: float, noise: Array, draw: Draw) -> Deviation:
        model, order, sigma = self.model, self.model.order, sigma_over(dt, self)
        state = rescale(deviation.values, dt / deviation.step)
        inputs = [state[1:], sigma * noise, sigma * model.white_noise(draw, BRIDGE_ROWS)]
        kernel = Kernel(model.rate, dt, kernels.with_bridge(step_table(order), 1.0, order))
        y = sampled(kernel, np.concatenate(inputs), state[0])
        zeta = mix(taylor_shift(order), state[1:]) + mix(sigma * wiener_noise(order), noise)
        return Deviation(np.concatenate([y[None], zeta]), dt)

    def first_link(self, root: Array) -> Inputs:
        if self.y_factor is not None:
            raise ValueError(
                "Smoothing stops within this matrix-free solution, at a callback or under a "
                'constant diffusion. Solve with calibration="global" or diffusion_model="dynamic".'
            )
        return Inputs(root, KernelEffect(None))

    def inner_link(self, front: Deviation, dt: float, noise: Array) -> tuple[Inputs, Array]:
        order, sigma = self.model.order, sigma_over(dt, self)
        factor, later = forcing_link(front, dt, sigma, noise)
        kernel = Kernel(self.model.rate, dt, kernels.with_bridge(step_table(order), sigma, order))
        return Inputs(factor, KernelEffect(kernel)), later
