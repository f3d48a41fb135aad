"""One step of the prior in the paper's coordinates, scaled to ``x_k = h^k y^(k)``.

States are arrays ``(q + 1, d, ...)``. Only d x d matrix functions are computed.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...._linalg import legendre
from ...._linalg.arrays import EPS, Array, all_finite, covariance_root, largest, mix
from ...._linalg.phi_blocks import block_functions, phi_functions
from ...._linalg.rotation import triangularize
from ...._linalg.taylor import taylor_shift

# A Taylor sum whose terms exceed the state by this factor has lost too many digits.
_TRANSIENT_RATIO = 1e3


@dataclass(eq=False)
class GeneralTransition:
    rate: Array  # It is multiplied by h.
    phi: Array  # These are phi_0..phi_q of the rate.
    noise: Array  # This is a square root of the process noise, with the shape (q + 1, d, columns).
    source: Array | None = None  # A cache knows this rate by its id, which must not be reused.

    @property
    def nbytes(self) -> int:
        return self.phi.nbytes + self.noise.nbytes

    def propagate(self, state: Array) -> Array:
        order = len(self.phi) - 1
        result = self.phi[::-1] @ state[order]
        result[:order] += mix(taylor_shift(order), state[:order])
        return result

    def propagate_mean(self, mean: Array) -> Array:
        """Works like :meth:`propagate`, but stays accurate if a step spans a stiff transient."""
        order = len(self.phi) - 1
        result = self.propagate(mean)
        if not largest(mean) > _TRANSIENT_RATIO * max(largest(mean[0]), largest(result[0])):
            return result
        # The split form keeps the transient inside y, where the exponential damps it.
        forcing = mean[1:] - mean[:-1] @ self.rate.T
        forcing[np.abs(forcing) <= 16 * EPS * np.abs(mean[:-1]) @ np.abs(self.rate.T)] = 0
        result[0] = sum(phi @ x for phi, x in zip(self.phi, [mean[0], *forcing]))
        for k, value in enumerate(taylor_shift(order) @ forcing):
            result[k + 1] = self.rate @ result[k] + value
        return result


def general_transition(rate: Array, order: int, nodes: int | None) -> GeneralTransition:
    """Returns the transition for the dense ``rate``, which is already multiplied by the step."""
    if nodes is None:
        phi, noise = _exact_noise(rate, order)
    else:
        phi, noise = _dense_phi(rate, order), _noise_by_quadrature(rate, order, nodes)
    return GeneralTransition(rate, phi[: order + 1].copy(), noise)


def _dense_phi(rate: Array, order: int) -> Array:
    return phi_functions(rate[..., None], order)[0][..., 0]


def _noise_by_quadrature(rate: Array, order: int, nodes: int) -> Array:
    degrees = np.arange(order, -1, -1)[:, None, None]
    columns = [
        math.sqrt(weight) * x**degrees * _dense_phi(rate * x, order)[order::-1]
        for x, weight in zip(*legendre.gauss_rule(nodes))
    ]
    noise = np.concatenate(columns, axis=2)
    if nodes <= order + 1:
        return noise
    return triangularize(noise.reshape(-1, noise.shape[2])).reshape(order + 1, len(rate), -1)


def _exact_noise(rate: Array, order: int) -> tuple[Array, Array]:
    """The noise gets columns for the q Legendre coefficients, and one block for all the rest.

    That rest is ``A^k r`` in row k, for one random vector r. Multiplying by A would amplify
    rounding, so we find ``u = (1 - A / pole)^q r``, which is well scaled in slow and stiff modes
    alike, and get every row from it through bounded resolvents.
    """
    size = len(rate)
    pole = 2.0 * order + 2
    phi, bridge = _functions_for_pole(rate, order, pole)
    growth = math.log(max(float(np.abs(phi[0]).sum(axis=0).max()), 1.0))
    if pole < 2 * growth < math.inf:  # An eigenvalue might be near the pole.
        pole = 2 * growth
        phi, bridge = _functions_for_pole(rate, order, pole)

    noise = np.full((order + 1, size, order + 1, size), np.nan, phi.dtype)
    if all_finite(bridge) and all_finite(phi):
        for k in range(order + 1):
            coefficients = mix(legendre.kernel_coefficients(order, order - k), phi[1:])
            noise[k, :, :order] = coefficients.swapaxes(0, 1)
        resolvent = np.linalg.inv(np.eye(size) - rate / pole)
        damped = [_root(bridge)]
        for _ in range(order):
            damped.append(resolvent @ damped[-1])
        differences = np.array(damped)
        for k in range(order + 1):
            noise[k, :, order] = differences[-1]
            differences = pole * (differences[1:] - differences[:-1])
    return phi, noise.reshape(order + 1, size, -1)


def _functions_for_pole(rate: Array, order: int, pole: float) -> tuple[Array, Array]:
    kernel = np.array([math.comb(order, m) * (-pole) ** (m - order) for m in range(order + 1)])
    phi, bridge = block_functions(rate[..., None], order, kernel)
    return phi[..., 0], bridge[..., 0]


def _root(covariance: Array) -> Array:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return covariance_root(covariance)
