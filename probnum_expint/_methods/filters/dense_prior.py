"""The prior's transition as plain matrices, for filters outside this package."""

import numpy as np

from ..._linalg.arrays import Array
from .general.transition import general_transition


def dense_transition(rate: Array, dt: float, order: int, nodes: int | None) -> tuple[Array, Array]:
    """Returns the transition matrix and a noise factor, on ``(y1, y1', ..., y2, y2', ...)``."""
    size = len(rate)
    states, degrees = size * (order + 1), np.arange(order + 1)
    scaled = general_transition(dt * rate, order, nodes)
    matrix = scaled.propagate(np.eye(states).reshape(order + 1, size, states))
    lengths = dt ** np.maximum(degrees - degrees[:, None], 0)
    matrix = matrix.reshape(order + 1, size, order + 1, size) * lengths[:, None, :, None]
    matrix = matrix.transpose(1, 0, 3, 2).reshape(states, states)
    noise = scaled.noise * (dt ** (order + 0.5 - degrees))[:, None, None]
    return matrix, noise.swapaxes(0, 1).reshape(states, -1)
