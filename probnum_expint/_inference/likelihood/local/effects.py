"""How y moves along a link of the chain, and the adjoint of that.

A stack holds the old y, the link's inputs, and noise that reaches only y.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...._filters.matrix_free.kernels import Kernel, step_table, with_bridge
from ...._filters.matrix_free.model import MatrixFreeGaussian, MatrixFreeModel
from ...._linalg import blocks
from ...._linalg.arrays import Array, rms

_ACCURACY = 1e-10


class Effect(Protocol):
    def forwards(self, stack: Array) -> Array: ...

    def backwards(self, y: Array) -> Array: ...


@dataclass
class BlockEffect:
    tables: Array

    def forwards(self, stack: Array) -> Array:
        return blocks.combine(self.tables, stack)

    def backwards(self, y: Array) -> Array:
        return np.array([blocks.apply(table, y) for table in blocks.adjoint(self.tables)])


@dataclass
class KernelEffect:
    kernel: Kernel | None  # None starts from a certain y

    def forwards(self, stack: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(stack[0])
        return self.kernel.apply(stack[1:], _ACCURACY * rms(stack[0]), stack[0])

    def backwards(self, y: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(y[None])
        return self.kernel.rate.adjoints(self.kernel.h, self.kernel.weights, y, _ACCURACY)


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
