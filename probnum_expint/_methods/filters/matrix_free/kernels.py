"""Functions of a rate, held as weights on phi_1, phi_2, ... of one step.

The exact factor of y reaches back over all earlier steps. Here only the last one is kept; what it
carries over is replaced by a function of its own with the same value for a rate of zero.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...._linalg import legendre
from ...._linalg.arrays import Array, mix, rms
from ...._linalg.large_rate import LargeRate
from ...._problem.linear.bases import Basis

BRIDGE_ROWS = 2  # So many further Legendre coefficients of the noise reach only y.
_LINK_ACCURACY = 1e-10


def rate_order(order: int) -> int:
    """Returns the ``order`` that a ``LargeRate`` needs for a prior of this order."""
    return order + BRIDGE_ROWS // 2


@dataclass(eq=False)
class Kernel:
    """Row i is ``sum_k weights[i, k] phi_(k+1)(h rate)``."""

    rate: LargeRate
    h: float
    weights: Array

    def at_zero(self) -> Array:
        return self.weights @ _values_at_zero(self.weights.shape[1])

    def mixed(self, factor: Array) -> "Kernel":
        return Kernel(self.rate, self.h, factor.T @ self.weights)

    def apply(self, latents: Array, tolerance: float, carried: Array | None = None) -> Array:
        """Applies each row to its latent and the exponential to ``carried``, and sums them."""
        forcing = mix(self.weights.T, latents)
        first = np.zeros_like(forcing[0]) if carried is None else carried
        return self.rate.combination(self.h, np.concatenate([first[None], forcing]), tolerance)


@lru_cache(maxsize=32)
def _values_at_zero(count: int) -> Array:
    return np.array([1 / math.factorial(k + 1) for k in range(count)])


@lru_cache(maxsize=16)
def step_table(order: int) -> Array:
    """Returns the weights for the effects of zeta and of the noise w on y."""
    return np.concatenate([np.eye(order, 2 * order), legendre.kernel_coefficients(order, order)])


@lru_cache(maxsize=16)
def bridge_table(order: int) -> Array:
    count = order + BRIDGE_ROWS
    return legendre.kernel_coefficients(count, order)[order:, : order + count]


@lru_cache(maxsize=16)
def stand_in_for_past(order: int) -> Array:
    """Returns the weights of a forcing that acts early in the step and has the integral 1.

    The exponential alone would serve on decaying modes, but does not fall off on fast waves.
    """
    power = 2 * order - 1
    return np.array([(power + 1.0) * (-1) ** k * math.perm(power, k) for k in range(power + 1)])


def with_bridge(weights: Array, sigma: float, order: int) -> Array:
    """Appends the rows of the step's bridge to these rows."""
    padded = np.pad(weights, [(0, 0), (0, BRIDGE_ROWS)])
    return np.concatenate([padded, sigma * bridge_table(order)])


class FlatBasis(Basis):
    """Kernels act on plain vectors, with no axes for blocks."""

    def forward(self, states: Array) -> Array:
        return states

    def inverse(self, coefficients: Array) -> Array:
        return coefficients


@dataclass
class KernelEffect:
    kernel: Kernel | None  # If it is None, the chain starts from a certain y.

    tables = None

    def forwards(self, stack: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(stack[0])
        return self.kernel.apply(stack[1:], _LINK_ACCURACY * rms(stack[0]), stack[0])

    def backwards(self, y: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(y[None])
        return self.kernel.rate.adjoints(self.kernel.h, self.kernel.weights, y, _LINK_ACCURACY)
