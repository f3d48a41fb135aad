"""Phi-functions of a block-diagonal rate."""

import numpy as np

from .arrays import Array
from .phi_blocks import block_functions
from .phi_scalar import scalar_functions


def phi_functions(rate: Array, order: int) -> tuple[Array, Array]:
    """phi_0..phi_2q of the blocks ``rate``, and the covariance of y that w leaves open."""
    if len(rate) > 1:
        return block_functions(rate, order, kernel=np.eye(order + 1)[order])
    phi, bridge = scalar_functions(rate[0, 0], order)
    return phi[:, None, None], bridge[None, None]
