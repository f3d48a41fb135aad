"""One step of the prior in split form, with time measured in steps.

The state is y and ``zeta_k = h^(k+1) z_k``, where z_k models the k-th derivative of N.
The noise w is the first q Legendre coefficients of the white noise over the step.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .... import _compiled
from ...._linalg import blocks, legendre, phi_blocks, phi_scalar
from ...._linalg.arrays import Array, mix
from ...._linalg.phi_blocks import phi_functions
from ...._linalg.taylor import rescale, taylor_shift
from ...._states.covariance import Deviation
from . import algebra

_CHUNK_ENTRIES = 8192  # The temporaries of a chunk this large fit into the processor's cache.


@lru_cache(maxsize=16)
def wiener_noise(order: int) -> Array:
    """Returns the effect of w on zeta, which does not depend on the rate."""
    span = range(order)
    return np.array([[legendre.monomial_coefficient(j, order - 1 - k) for j in span] for k in span])


@lru_cache(maxsize=16)
def local_weights(order: int) -> Array:
    """Returns the w that best explains a unit residual."""
    observed = wiener_noise(order)[0]
    return observed / (observed @ observed)


@dataclass(eq=False)
class SplitTransition:
    """``y <- sum_k table[k] (y, zeta, w)[k]``, plus independent noise of covariance ``bridge``."""

    table: Array
    bridge: Array

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + self.bridge.nbytes

    @cached_property
    def bridge_root(self) -> Array:
        return blocks.hermitian_root(self.bridge)

    @cached_property
    def local_gain(self) -> Array:
        """The gain from the residual to y for a step that starts without uncertainty."""
        order = len(self.table) // 2
        return mix(local_weights(order), self.table[order + 1 :])


def split_transition(
    rate: Array, h: float, order: int, nodes: int | None, has_bridge: bool = True
) -> SplitTransition:
    """Returns the transition over ``h``. Its noise is by quadrature if ``nodes`` are given."""
    size, _, count = rate.shape
    kernels = _compiled.kernels
    if kernels and nodes is None and algebra.is_compiled(rate, is_complex=False):
        if size == 1:
            return SplitTransition(*kernels.diagonal_transition(rate, h, *_scalar_tables(order)))
        tables = _block_tables(order)
        return SplitTransition(*kernels.dense_transition(rate, h, has_bridge, *tables))
    table = np.empty((2 * order + 1, *rate.shape), rate.dtype)
    bridge = np.empty(rate.shape, float if size == 1 else rate.dtype)
    stride = max(1, _CHUNK_ENTRIES // size**2)
    for start in range(0, count, stride):
        part = np.s_[..., start : start + stride]
        scaled = rate[part] * h
        phi, leftover = phi_functions(scaled, order)
        if nodes is None:
            noise = mix(legendre.kernel_coefficients(order, order), phi[1:])
        else:
            noise, leftover = _noise_by_quadrature(scaled, order, nodes)
        table[: order + 1][part], table[order + 1 :][part] = phi[: order + 1], noise
        bridge[part] = leftover
    return SplitTransition(table, bridge)


@lru_cache(maxsize=16)
def _scalar_tables(order: int) -> tuple[float, Array, Array, Array]:
    on_y, on_last = (legendre.kernel_coefficients(order, m) for m in (order, 0))
    radius, series = phi_scalar.series_radius(order), phi_scalar.series_table(order)
    return float(radius), series.T.copy(), on_y, on_last


@lru_cache(maxsize=16)
def _block_tables(order: int) -> tuple[Array, ...]:
    series, tails = phi_blocks.taylor_tables(order)
    doubling, details = phi_blocks.doubling_tables(order)
    on_y = legendre.kernel_coefficients(order, order)
    return series, tails[order], doubling, details[order], on_y


def _noise_by_quadrature(rate: Array, order: int, nodes: int) -> tuple[Array, Array]:
    points, weights = legendre.gauss_rule(nodes)
    kernel = np.array([x**order * phi_functions(rate * x, order)[0][order] for x in points])
    coefficients = mix(legendre.polynomials(nodes, points) * weights, kernel)
    return coefficients[:order], blocks.gram(coefficients[order:])


@dataclass
class BlockEffect:
    tables: Array

    def forwards(self, stack: Array) -> Array:
        return blocks.combine(self.tables, stack)

    def backwards(self, y: Array) -> Array:
        return np.array([blocks.apply(table, y) for table in blocks.adjoint(self.tables)])


def forcing_link(front: Deviation, dt: float, sigma: float, noise: Array) -> tuple[Array, Array]:
    """Returns the inputs of y over ``dt``, which are zeta and the noise, and the later zeta."""
    zeta, order = rescale(front.values, dt / front.step, first_power=1), len(front.values)
    later = taylor_shift(order) @ zeta + sigma * wiener_noise(order) @ noise
    return np.concatenate([zeta, sigma * noise]), later
