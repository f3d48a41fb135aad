"""QR factorizations, the one covariance operation of a square-root filter.

NumPy and SciPy each bring a BLAS thread pool, and alternating between them stalls both. So
large matrices stay with NumPy, like the user's own code. Tiny ones start no threads and go
straight to SciPy's LAPACK, whose call overhead is several times lower.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Array, mix

_SMALL = 48
_REFLECTORS_PER_BLOCK = 96


@dataclass(eq=False)
class Rotation:
    """A unitary matrix. It is explicit if ``scales`` is None, and else in Householder form."""

    matrix: Array
    scales: Array | None = None

    def __len__(self) -> int:
        return len(self.matrix)

    def times(self, vectors: Array, rows: int | None) -> Array:
        """Returns the first ``rows`` of the product with ``vectors``, which get zero padding."""
        if self.scales is None:
            return mix(self.matrix[:rows, : len(vectors)], vectors)
        padded = np.zeros((len(self), 1), np.result_type(self.matrix, vectors))
        padded[: len(vectors), 0] = vectors
        apply = lapack.zunmqr if padded.dtype.kind == "c" else lapack.dormqr
        reflectors = self.matrix[:, : len(self.scales)]
        return apply("L", "N", reflectors, self.scales, padded, lwork=1)[0][:rows, 0]

    def rows(self, count: int) -> Array:
        """Returns the first ``count`` rows."""
        if self.scales is None:
            return self.matrix[:count]
        result = np.eye(count, len(self), dtype=self.matrix.dtype)
        for start in range(0, len(self.scales), _REFLECTORS_PER_BLOCK):
            scales = self.scales[start : start + _REFLECTORS_PER_BLOCK]
            vectors = np.tril(self.matrix[start:, start : start + len(scales)], -1)
            np.fill_diagonal(vectors, scales != 0)  # A zero scale marks a skipped reflection.
            adjoint = vectors.conj().T
            coupling = np.triu(adjoint @ vectors, 1) + np.diag(1 / np.where(scales, scales, 1))
            result[:, start:] -= result[:, start:] @ vectors @ np.linalg.inv(coupling) @ adjoint
        return result


def rotate(factor: Array) -> tuple[Array, Rotation]:
    """Returns a lower-triangular T and a rotation such that ``factor @ rotation = [T, 0]``."""
    packed, scales = _householder(factor)
    lower, size = _lower(packed), len(packed)
    if size > _SMALL:
        return lower, Rotation(packed, scales)
    square = np.zeros((size, size), packed.dtype, order="F")
    square[:, : len(scales)] = packed[:, : len(scales)]
    expand = lapack.zungqr if packed.dtype.kind == "c" else lapack.dorgqr
    return lower, Rotation(expand(square, scales, overwrite_a=True)[0])


def triangularize(factor: Array) -> Array:
    """Returns the lower-triangular factor of the same covariance."""
    return _lower(_householder(factor)[0]) if factor.size else factor[:, :0]


def whiten(lower: Array, vector: Array) -> Array:
    """Solves ``lower @ x = vector``. A zero vector gives zero, even for a singular matrix."""
    if not vector.any():
        return np.zeros_like(vector)
    solve = blas.ztrsv if "c" in (lower.dtype.kind, vector.dtype.kind) else blas.dtrsv
    return solve(lower, vector, lower=True)


def _householder(factor: Array) -> tuple[Array, Array]:
    tall = factor.conj().T
    if len(tall) > _SMALL:
        transposed, scales = np.linalg.qr(tall, mode="raw")
        return transposed.T, scales
    return (lapack.zgeqrf if tall.dtype.kind == "c" else lapack.dgeqrf)(tall)[:2]


def _lower(packed: Array) -> Array:
    lower = packed[: packed.shape[1]].conj().T
    return np.tril(lower) if len(lower) > _SMALL else lower * _lower_mask(*lower.shape)


@lru_cache(maxsize=256)
def _lower_mask(rows: int, columns: int) -> Array:
    return np.tri(rows, columns)
