"""The split form as a Markov chain: one small matrix mixes the latents of all coordinates."""

from dataclasses import dataclass

import numpy as np

from ..._linalg import blocks
from ..._linalg.arrays import Array


@dataclass
class BlockEffect:
    tables: Array

    def forwards(self, stack: Array) -> Array:
        return blocks.combine(self.tables, stack)

    def backwards(self, y: Array) -> Array:
        return np.array([blocks.apply(table, y) for table in blocks.adjoint(self.tables)])
