"""Where and how precisely y is observed, and what any joint covariance must do with that.

Residuals are arrays ``(times, sensors, k)`` in units of the noise, and zero where a value is
missing. Their covariance K is the identity plus the solver's share.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse

from ..._linalg.arrays import Array


@dataclass(eq=False)
class Design:
    times: Array
    matrix: scipy.sparse.csr_array
    weights: Array  # Each weight is one over the noise, or zero.

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    @cached_property
    def rows_at(self) -> dict[float, list[int]]:
        rows: dict[float, list[int]] = {}
        for row, t in enumerate(self.times.tolist()):
            rows.setdefault(t, []).append(row)
        return rows

    def observe(self, states: Array) -> Array:
        """From ``(times, d)`` to ``(times, sensors)``."""
        return (self.matrix @ states.T).T


class DataCovariance(Protocol):
    def whiten(self, residuals: Array) -> tuple[Array, float]:
        """Columns with the inner products ``r^H K^-1 r``, and the log determinant of K."""

    def shifts(self, times: Array, residuals: Array) -> Array:
        """What the data add to the mean at ascending ``times``: ``(k, len(times), d)``."""

    def variances(self, times: Array) -> Array:
        """Of y given the data."""

    def covariance(self, t: float) -> Array: ...


def inverse_root(solver_share: Array) -> tuple[Array, Array]:
    """W with ``W^H W = (I + share)^-1``, and log determinants. It holds up under any rounding."""
    if solver_share.shape[-1] == 1:
        values = np.maximum(solver_share.real, 0)
        return 1 / np.sqrt(1 + values), np.log1p(values[..., 0, 0])
    values, vectors = np.linalg.eigh(solver_share)
    values = np.maximum(values, 0)
    # The symmetric root, which does not depend on how eigenvectors are chosen.
    root = (vectors / np.sqrt(1 + values)[..., None, :]) @ adjoint(vectors)
    return root, np.log1p(values).sum(axis=-1)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
