"""The posterior of the IOUP prior with EKL, in split form.

The derivatives z of the nonlinearity share one small covariance across all coordinates, and
every covariance that involves y is a function of L. In the basis that makes L block diagonal,
these functions are arrays of blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._compiled.protocol import Kernels
from ...._linalg import blocks
from ...._linalg.arrays import Array, all_finite, mix
from ...._linalg.cache import RecentCache
from ...._linalg.taylor import rescale, taylor_shift
from ...._problem.linear.bases import Basis, PackedBasis, PlainBasis
from ...._states.chain import ChainCoordinates, Inputs
from ...._states.covariance import Deviation, Draw, Latent
from ...._states.mean import Orders, sigma_over
from ..shells import SplitState
from . import algebra
from .transition import BlockEffect, SplitTransition, forcing_link, split_transition, wiener_noise


@dataclass(eq=False)
class SplitModel:
    structure: str
    basis: Basis
    rate: Array
    order: int
    quadrature_nodes: int | None
    size: int
    is_complex: bool

    carries_bridge = True
    estimates_variances = False

    @property
    def rounding(self) -> Array | None:
        return None

    @cached_property
    def _transitions(self) -> RecentCache[SplitTransition]:
        return RecentCache()

    def allow_transitions(self, count: int) -> None:
        """Limits the cache of transitions to the largest ``count`` that was ever passed."""

        self._transitions.room = max(self._transitions.room, count)

    @property
    def noise_rows(self) -> int:
        return self.order

    def transition(self, h: float) -> SplitTransition:
        order, nodes = self.order, self.quadrature_nodes
        return self._transitions.get(h, lambda: split_transition(self.rate, h, order, nodes))

    def release(self) -> None:
        self._transitions.clear()

    def exact_gaussian(self, y: Array, zeta: Array, step: float, sigma: float) -> "SplitGaussian":
        """Returns a state without uncertainty."""
        mean = self.basis.forward(np.concatenate([y[None], zeta]))
        mean = np.ascontiguousarray(mean, np.result_type(mean, self.rate))
        y_factor = np.zeros((0, *self.rate.shape), self.rate.dtype)
        z_factor, bridge = np.zeros((self.order, 0)), np.zeros(self.rate.shape)
        return SplitGaussian(self, step, sigma, mean, z_factor, y_factor, bridge, exact_value=y)

    def misfit(self, residual: Array) -> float:
        return self.basis.norm(residual)

    def innovation_norm(self, misfit: float) -> float:
        """Converts a misfit to the norm that ``size`` coordinates of equal variance would have."""
        return misfit

    def means(self, state: Array, step: float, orders: Orders) -> Array:
        return self.derivatives(state, step, orders) if orders[-1] else state[:1]

    def derivatives(self, state: Array, step: float, orders: Orders) -> Array:
        """Returns the coefficients of the wanted derivatives of y, from a state (y, zeta)."""
        found = [state[0]]
        for k in range(1, orders[-1] + 1):
            found.append(blocks.apply(self.rate, found[-1]) + state[k] / np.float64(step) ** k)
        return np.array([found[k] for k in orders])

    def matrix(self, function: Array) -> Array:
        """Expands a function of L into a d x d matrix."""
        return self.products(function, np.eye(self.size)).T

    def products(self, function: Array, rows: Array) -> Array:
        """Multiplies each row by a function of L."""
        if rows.dtype.kind == "c" and not self.is_complex:
            return self.products(function, rows.real) + 1j * self.products(function, rows.imag)
        vectors = self.basis.forward(
            np.ascontiguousarray(rows, complex if self.is_complex else float)
        )
        return self.basis.inverse(blocks.apply(function, vectors))

    def factor(self, function: Array) -> Array:
        """Expands a function of L that is the root of a covariance."""
        return self.matrix(function)

    def states(self, coefficients: Array) -> Array:
        return self.basis.inverse(coefficients)

    def norm(self, coefficients: Array) -> float:
        return self.basis.norm(coefficients)

    @property
    def mixes_components(self) -> bool:
        return not isinstance(self.basis, PlainBasis | PackedBasis)

    def white_noise(self, draw: Draw, rows: int) -> Array:
        # The noise is drawn as states and then transformed, so real problems get real samples.
        states = draw(rows)
        if rows == 0:  # Transforms refuse empty arrays.
            states = np.zeros((1, *states.shape[1:]), states.dtype)
        return self.basis.forward(states)[:rows]

    def read(self, deviation: Deviation, orders: Orders) -> Array:
        return self.basis.inverse(self.derivatives(deviation.values, deviation.step, orders))

    def chain_coordinates(self) -> ChainCoordinates:
        is_dense = len(self.rate) == self.size
        return ChainCoordinates(self.basis, is_dense=is_dense, from_modes=self.matrix)


@dataclass(eq=False)
class SplitGaussian(SplitState):
    """``zeta = mean[1:] + z_factor xi`` and ``y = mean[0] + y_factor xi + r``.

    The part r of y is independent of z, past and future; its covariance is ``bridge``,
    which is empty where only the mean is wanted.
    """

    model: SplitModel
    step: float
    sigma: float
    mean: Array
    z_factor: Array
    y_factor: Array
    bridge: Array
    exact_value: Array | None = None  # This is y as the user gave it, free of rounding.

    @property
    def nbytes(self) -> int:
        return self.mean.nbytes + self.y_factor.nbytes + self.bridge.nbytes

    def _with(
        self, mean: Array, z_factor: Array, y_factor: Array, bridge: Array
    ) -> "SplitGaussian":
        return SplitGaussian(self.model, self.step, self.sigma, mean, z_factor, y_factor, bridge)

    def predicted(self, dt: float, like: "SplitGaussian") -> "SplitGaussian":
        model, order = self.model, self.model.order
        transition, sigma = model.transition(dt), sigma_over(dt, like)
        old = rescale(self.z_factor, dt / self.step, first_power=1)
        table, bridge = transition.table, self.bridge
        carried = mix(old.T, table[1 : order + 1]) + blocks.multiply(table[0], self.y_factor)
        if bridge.size:
            bridge = sigma * sigma * transition.bridge + blocks.sandwich(table[0], bridge)
        mean = algebra.predict(table, self.mean, dt / self.step)
        z_factor = np.hstack([taylor_shift(order) @ old, sigma * wiener_noise(order)])
        y_factor = np.concatenate([carried, sigma * table[order + 1 :]])
        return SplitGaussian(model, dt, sigma, mean, z_factor, y_factor, bridge)

    def given(self, latent: Latent) -> "SplitGaussian":
        if not self.columns:
            return self
        mean = self.mean.copy()
        mean[0] += blocks.combine(self.y_factor, latent.mean)
        mean[1:] += mix(self.z_factor, latent.mean)
        y_factor = mix(latent.factor.T, self.y_factor)
        return self._with(mean, self.z_factor @ latent.factor, y_factor, self.bridge)

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        state = self.mean[: orders[-1] + 1]
        if latent_mean is not None and self.columns:
            change = blocks.combine(self.y_factor, latent_mean)[None]
            if orders[-1]:
                change = np.concatenate([change, mix(self.z_factor, latent_mean)[: orders[-1]]])
            state = np.add(change, state, out=change)
        return self.model.means(state, self.step, orders)

    def for_mean_only(self) -> "SplitGaussian":
        return self._with(self.mean, self.z_factor, self.y_factor, self.bridge[..., :0].copy())

    def has_finite_variance(self) -> bool:
        return all_finite(self.bridge)

    def certain(self) -> "SplitGaussian":
        bridge = np.zeros(self.model.rate.shape)
        return self._with(self.mean, self.z_factor[:, :0], self.y_factor[:0], bridge)

    def inflated(self, factor: float) -> "SplitGaussian":
        z_factor, y_factor = factor * self.z_factor, factor * self.y_factor
        gaussian = self._with(self.mean, z_factor, y_factor, factor * self.bridge * factor)
        gaussian.exact_value = self.exact_value
        return gaussian

    def conditioned(
        self, kernels: Kernels, transition: SplitTransition, h: float, sigma: float, local: float
    ) -> algebra.Conditioned:
        """Returns the covariances after a step ``h`` from here, as ``algebra.condition`` does."""
        factors, noise = (self.z_factor, self.y_factor, self.bridge), wiener_noise(self.model.order)
        return algebra.Conditioned._make(
            kernels.condition(
                transition.table, transition.bridge, *factors, noise, h / self.step, sigma, local
            )
        )

    def shifted(self, derivatives: Array) -> "SplitGaussian":
        change = self.model.basis.forward(derivatives)
        forcing = change[1:] - blocks.apply(self.model.rate, change[:-1])
        mean = self.mean + rescale(np.concatenate([change[:1], forcing]), self.step)
        return self._with(mean, self.z_factor, self.y_factor, self.bridge)

    def _factors(self, orders: Orders, is_root: bool) -> Iterator[tuple[Array, Array]]:
        """Yields the latent's factor and the bridge, or its root, for each wanted derivative."""
        rate, rows = self.model.rate, self.y_factor
        bridge = blocks.hermitian_root(self.bridge) if is_root else self.bridge
        for k in range(orders[-1] + 1):
            if k:
                shared = self.z_factor[k - 1] / np.float64(self.step) ** k
                rows = blocks.multiply(rate, rows)
                blocks.diagonal(rows)[...] += shared[:, None, None]
                bridge = (blocks.multiply if is_root else blocks.sandwich)(rate, bridge)
            if k in orders:
                yield rows, bridge

    def diagonals(self, orders: Orders) -> list[Array]:
        return [
            blocks.gram_diagonal(rows) + blocks.diagonal(bridge).real
            for rows, bridge in self._factors(orders, is_root=False)
        ]

    def moments(self, batch: Sequence["SplitGaussian"], orders: Orders) -> tuple[Array, Array]:
        basis = self.model.basis
        means = np.array([each.model.means(each.mean, each.step, orders) for each in batch])
        diagonals = np.broadcast_to([each.diagonals(orders) for each in batch], means.shape)
        return basis.inverse(means), np.maximum(basis.variances(diagonals), 0.0)

    def covariance(self, order: int) -> Array:
        rows, bridge = next(self._factors((order,), is_root=False))
        matrix = self.model.matrix(blocks.gram(rows) + bridge)
        return (matrix + matrix.conj().T) / 2

    def covariance_product(self, order: int, rows: Array) -> Array:
        factor, bridge = next(self._factors((order,), is_root=False))
        return self.model.products(blocks.gram(factor) + bridge, rows)

    def root(self, orders: Orders) -> Array:
        factors, matrix = self._factors(orders, is_root=True), self.model.factor
        return np.array([np.hstack([*map(matrix, rows), matrix(rest)]) for rows, rest in factors])

    def deviation(self, xi: Array, carried: Deviation | None, draw: Draw) -> Deviation:
        if carried is not None:
            y = carried.values[0]
        else:
            noise = self.model.white_noise(draw, 1)[0]
            y = blocks.combine(self.y_factor, xi)
            y = y + blocks.apply(blocks.hermitian_root(self.bridge), noise)
        return Deviation(np.concatenate([y[None], mix(self.z_factor, xi)]), self.step)

    def propagate(self, deviation: Deviation, dt: float, noise: Array, draw: Draw) -> Deviation:
        model = self.model
        transition, sigma = model.transition(dt), sigma_over(dt, self)
        state = algebra.predict(transition.table, deviation.values, dt / deviation.step)
        state[0] += sigma * blocks.combine(transition.table[model.order + 1 :], noise)
        state[0] += sigma * blocks.apply(transition.bridge_root, model.white_noise(draw, 1)[0])
        state[1:] += mix(sigma * wiener_noise(model.order), noise)
        return Deviation(state, dt)

    def first_link(self, root: Array) -> Inputs:
        rest = blocks.hermitian_root(self.bridge)[None]
        return Inputs(root, BlockEffect(np.concatenate([0 * rest, self.y_factor, rest])))

    def inner_link(self, front: Deviation, dt: float, noise: Array) -> tuple[Inputs, Array]:
        transition, sigma = self.model.transition(dt), sigma_over(dt, self)
        factor, later = forcing_link(front, dt, sigma, noise)
        tables = np.concatenate([transition.table, sigma * transition.bridge_root[None]])
        return Inputs(factor, BlockEffect(tables)), later
