"""The split form as a Markov chain: one small matrix mixes the latents of all coordinates."""

from dataclasses import dataclass

import numpy as np

from ...._linalg import blocks
from ...._linalg.arrays import Array
from ...._linalg.taylor import rescale, taylor_shift
from ...._states.covariance import Deviation
from .transition import wiener_noise


@dataclass
class BlockEffect:
    tables: Array

    def forwards(self, stack: Array) -> Array:
        return blocks.combine(self.tables, stack)

    def backwards(self, y: Array) -> Array:
        return np.array([blocks.apply(table, y) for table in blocks.adjoint(self.tables)])


def forcing_link(front: Deviation, dt: float, sigma: float, noise: Array) -> tuple[Array, Array]:
    """The inputs of y over ``dt``, which are zeta and the noise, and zeta after that."""
    zeta, order = rescale(front.values, dt / front.step, first_power=1), len(front.values)
    later = taylor_shift(order) @ zeta + sigma * wiener_noise(order) @ noise
    return np.concatenate([zeta, sigma * noise]), later
