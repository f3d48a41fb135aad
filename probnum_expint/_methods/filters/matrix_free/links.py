"""The matrix-free form as a Markov chain."""

from dataclasses import dataclass

import numpy as np

from ...._linalg.arrays import Array, rms
from ...._problem.linear.bases import Basis
from .kernels import Kernel

_ACCURACY = 1e-10


class FlatBasis(Basis):
    """Kernels act on plain vectors, with no axes for blocks."""

    def forward(self, states: Array) -> Array:
        return states

    def inverse(self, coefficients: Array) -> Array:
        return coefficients


@dataclass
class KernelEffect:
    kernel: Kernel | None  # None starts from a certain y

    tables = None

    def forwards(self, stack: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(stack[0])
        return self.kernel.apply(stack[1:], _ACCURACY * rms(stack[0]), stack[0])

    def backwards(self, y: Array) -> Array:
        if self.kernel is None:
            return np.zeros_like(y[None])
        return self.kernel.rate.adjoints(self.kernel.h, self.kernel.weights, y, _ACCURACY)
