"""What split Rosenbrock adds to the arithmetic of a step. ``_compiled`` has faster copies."""

import math

import numpy as np

from ...._linalg import blocks
from ...._linalg.arrays import EPS, Array, mix, norm
from ...._linalg.taylor import rescale, taylor_shift
from ..split.algebra import condition, correct, moved, predict, residual  # noqa: F401

_POWER_ITERATIONS = 4


def remainder(whole: Array, rate: Array, point: Array, origin: Array) -> Array:
    return whole - blocks.apply(rate, point - origin)


def follow_path(old: Array, ratio: float, seen: Array, point: Array) -> Array:
    """Advances the path by one step of the filter for z, with ``point`` as the datum."""
    new = mix(taylor_shift(len(old)), rescale(old, ratio))
    gains = seen / seen[0] if seen[0] else np.eye(len(seen))[0]
    return new + np.multiply.outer(gains, point - new[0])


def relinearize(
    mean: Array, path: Array, origin: Array, old: Array, new: Array, step: float
) -> tuple[Array, Array, Array]:
    """Returns the mean, the path and the origin for the Jacobian ``new``, about the mean of y."""
    new_mean, new_path, new_origin = mean.copy(), path.copy(), origin + mean[0]
    shift = new_origin - origin  # What rounding takes from this shift stays in the mean.
    new_mean[0] -= shift
    new_path[0] -= shift
    new_mean[1] += step * blocks.apply(old, path[0])
    new_mean[1] -= step * blocks.apply(new, new_path[0])
    new_mean[2:] += step * blocks.apply(old - new, path[1:])
    return new_mean, new_path, new_origin


def drift(damping: Array, old: Array, new: Array, h: float, misfit: Array) -> float:
    """Returns the contraction rate that a Newton iteration with the old Jacobian would have.

    It is estimated by power iteration from the residual.
    """
    change, direction = h * (new - old), blocks.apply(damping, misfit)
    previous = growth = 0.0
    for _ in range(_POWER_ITERATIONS):
        size = norm(direction)
        if not size:
            return 0.0
        direction = blocks.apply(damping, blocks.apply(change, direction / size))
        previous, growth = growth, norm(direction)
    return math.sqrt(previous * growth)


def rounded(variance: Array, damping: Array, rate: Array, h: float, offset: Array) -> Array:
    """Adds the rounding of a step's products with the Jacobian, as far as the step passes it on.

    Along an invariant it stays for good, also when all other sizes have long decayed.
    """
    products = h * blocks.apply(np.abs(rate), np.abs(offset))
    return variance + (EPS * blocks.apply(np.abs(damping), products)) ** 2
