"""The arithmetic of a split step in NumPy, for any blocks. ``_compiled`` has faster copies."""

import math
import sys
from typing import NamedTuple, cast

import numpy as np

from .... import _compiled
from ...._compiled.protocol import Kernels
from ...._linalg import blocks
from ...._linalg.arrays import TINY, Array, all_finite, largest, mix, norm
from ...._linalg.rotation import rotate
from ...._linalg.taylor import rescale, taylor_shift

# With exactly no noise, the update would condition on the rounding error of the prediction.
_NOISE_FLOOR = 1e-10


class Conditioned(NamedTuple):
    """The covariances after an update."""

    sigma: float
    seen: Array  # This is the factor of zeta on the innovation.
    z_factor: Array
    rotation: Array
    gain: Array  # This is the factor of y on the innovation.
    y_factor: Array
    bridge: Array
    is_finite: bool


def is_compiled(rate: Array, is_complex: bool) -> bool:
    """Whether the kernels serve this rate, and states that may be complex."""
    size, _, count = rate.shape
    is_real = not (is_complex or rate.dtype.kind == "c")
    is_small = is_real and count == 1 and size <= _compiled.LARGEST_DENSE_BLOCK
    return _compiled.kernels is not None and (size == 1 or is_small)


def for_rate(rate: Array, is_complex: bool) -> Kernels:
    """Returns the compiled kernels, or else this module, which has the same functions."""
    if _compiled.kernels and is_compiled(rate, is_complex):
        return _compiled.kernels
    return cast(Kernels, sys.modules[__name__])


def predict(table: Array, old: Array, ratio: float) -> Array:
    """Returns the state after a step that is ``ratio`` times as long as the last."""
    state, order = rescale(old, ratio), len(old) - 1
    new = np.empty_like(state)
    new[0] = blocks.combine(table[: order + 1], state)
    new[1:] = mix(taylor_shift(order), state[1:])
    return new


def condition_forcing(
    z_factor: Array, noise: Array, ratio: float, sigma: float, local: float
) -> tuple[float, Array, Array, Array, Array]:
    """Returns sigma, the factors of zeta on the innovation and on the new xi, and the rotation.

    Last come the weights on ``table[1:]`` and on the propagated old factor of y that give its
    new factor, a row for each rotated latent. A negative ``sigma`` is calibrated from ``local``.
    """
    order, columns = z_factor.shape
    old = rescale(z_factor, ratio, first_power=1)
    carried = taylor_shift(order) @ old
    if sigma < 0:
        local = max(local, _NOISE_FLOOR * largest(carried), TINY)
        sigma = local * math.factorial(order - 1) * math.sqrt(2 * order - 1)
    lower, rotation = rotate(np.concatenate([carried, sigma * noise], axis=1))
    on_xi, on_noise = rotation.matrix[:columns], rotation.matrix[columns:]
    weights = np.concatenate([old @ on_xi, sigma * on_noise, on_xi]).T
    return sigma, lower[:, 0].copy(), lower[:, 1:].copy(), rotation.matrix, weights


def condition(
    table: Array,
    step_bridge: Array,
    z_factor: Array,
    y_factor: Array,
    bridge: Array,
    noise: Array,
    ratio: float,
    sigma: float,
    local: float,
) -> Conditioned:
    """Computes the part of the update that does not depend on the residual."""
    sigma, seen, unseen, rotation, weights = condition_forcing(z_factor, noise, ratio, sigma, local)
    order = len(noise)
    weights = weights if bridge.size else weights[:order]
    rows = mix(weights[:, : 2 * order], table[1:])
    if len(y_factor):
        rows += mix(weights[:, 2 * order :], blocks.multiply(table[0], y_factor))
    if bridge.size:
        bridge = sigma * sigma * step_bridge + blocks.sandwich(table[0], bridge)
        if len(rows) > order:
            bridge += blocks.gram(rows[order:])
    factor = rows[1:order].copy()
    return Conditioned(sigma, seen, unseen, rotation, rows[0], factor, bridge, norm(factor) < 1e150)


def correct(old: Array, gain: Array, seen: Array, misfit: Array) -> tuple[Array, Array, bool]:
    """The observation fixes the first latent, which is all that zeta_0 depends on."""
    innovation, new = misfit[None] / (float(seen[0]) or math.inf), np.empty_like(old)
    np.add(old[0], blocks.apply(gain, innovation[0]), out=new[0])
    np.multiply(seen[:, None, None], innovation, out=new[1:])
    new[1:] += old[1:]
    return new, innovation, all_finite(new)


def residual(h: float, observed: Array, mean: Array) -> Array:
    return h * observed - mean[1]


def moved(
    start: Array, gain: Array, spread: float, misfit: Array, reference: Array | None
) -> tuple[Array, float]:
    """Returns y corrected by ``misfit - reference``, and the norm of that correction."""
    change = blocks.apply(gain, (misfit if reference is None else misfit - reference) / spread)
    return start + change, norm(change)
