"""How y moves along a link of the chain, and the adjoint of that.

A stack holds the old y, the link's inputs, and noise that reaches only y.
"""

from typing import Any, Protocol

import numpy as np

from ...._filters.matrix_free.kernels import Kernel, step_table, with_bridge
from ...._filters.matrix_free.links import KernelEffect
from ...._filters.matrix_free.model import MatrixFreeGaussian, MatrixFreeModel
from ...._filters.split.links import BlockEffect
from ...._linalg import blocks
from ...._linalg.arrays import Array


class Effect(Protocol):
    def forwards(self, stack: Array) -> Array: ...

    def backwards(self, y: Array) -> Array: ...


def effect_over(model: Any, dt: float, sigma: float) -> Effect:
    if isinstance(model, MatrixFreeModel):
        return KernelEffect(
            Kernel(model.rate, dt, with_bridge(step_table(model.order), sigma, model.order))
        )
    transition = model.transition(dt)
    return BlockEffect(np.concatenate([transition.table, sigma * transition.bridge_root[None]]))


def effect_at_start(gaussian: Any) -> Effect:
    """Its inputs are the Gaussian's xi."""
    if isinstance(gaussian, MatrixFreeGaussian):
        if gaussian.y_factor is not None:
            raise ValueError(
                "Smoothing stops within this matrix-free solution, at a callback or under a "
                'constant diffusion. Solve with calibration="global" or diffusion_model="dynamic".'
            )
        return KernelEffect(None)
    root = blocks.hermitian_root(gaussian.bridge)[None]
    return BlockEffect(np.concatenate([0 * root, gaussian.y_factor, root]))
