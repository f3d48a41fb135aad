"""Algebra of block-diagonal matrices.

A matrix is an array ``(..., b, b, m)`` of m blocks of size b, and a vector ``(..., b, m)``.
The block index comes last so that small blocks run as long elementwise loops. One 1 x 1 block
broadcasts over any number of coordinates.
"""

import numpy as np

from .. import _compiled
from .arrays import Array, abs2

_LARGEST_LOOPED_BLOCK = 4


def multiply(left: Array, right: Array) -> Array:
    size, count = left.shape[-2:]
    if size == 1:
        return left * right
    if count == 1:
        return (left[..., 0] @ right[..., 0])[..., None]
    if size <= _LARGEST_LOOPED_BLOCK:
        return np.einsum("...ijm,...jkm->...ikm", left, right)
    left, right = (np.ascontiguousarray(np.moveaxis(x, -1, -3)) for x in (left, right))
    return np.moveaxis(left @ right, -3, -1)


def apply(matrix: Array, vectors: Array) -> Array:
    if _compiled.kernels and (result := _compiled.kernels.apply(matrix, vectors)) is not None:
        return result
    size, count = matrix.shape[-2:]
    if size == 1:
        return matrix[0] * vectors
    if count == 1:
        return (vectors[..., 0] @ matrix[..., 0].T)[..., None]
    return np.einsum("ijm,...jm->...im", matrix, vectors)


def combine(matrices: Array, vectors: Array) -> Array:
    """Returns ``sum_k matrices[k] @ vectors[k]``."""
    size, count = matrices.shape[-2:]
    if size > 1 and count == 1 and len(matrices):
        return np.add.reduce([apply(*pair) for pair in zip(matrices, vectors)])
    return np.einsum("kijm,k...jm->...im", matrices, vectors)


def adjoint(matrix: Array) -> Array:
    return matrix.swapaxes(-2, -3).conj()


def gram(matrices: Array) -> Array:
    """Returns ``sum_k matrices[k] @ matrices[k]^H``."""
    if matrices.shape[-2] == 1:
        return gram_diagonal(matrices)[None]
    if matrices.shape[-1] == 1:  # NumPy halves the work of this one symmetric product.
        count, size = matrices.shape[:2]
        wide = matrices[..., 0].swapaxes(0, 1).reshape(size, count * size)
        return (wide @ wide.conj().T)[..., None]
    return multiply(matrices, adjoint(matrices)).sum(axis=0)


def gram_diagonal(matrices: Array) -> Array:
    """Returns the diagonal of :func:`gram`, as a real vector."""
    if matrices.dtype.kind == "c":
        return abs2(matrices).sum(axis=(0, 2))
    return np.einsum("kijm,kijm->im", matrices, matrices)


def sandwich(outer: Array, inner: Array) -> Array:
    """Returns ``outer @ inner @ outer^H``."""
    if outer.shape[-2] == 1:
        result = abs2(outer)
        result *= inner
        return result
    return multiply(multiply(outer, inner), adjoint(outer))


def diagonal(matrix: Array) -> Array:
    """Returns a writable view of the diagonal, as a vector."""
    return np.einsum("...iim->...im", matrix)


def identity(size: int) -> Array:
    return np.eye(size)[:, :, None]


def hermitian_root(matrix: Array) -> Array:
    """Returns the Hermitian square root. It is unique, so it keeps real problems symmetric."""
    if matrix.shape[0] == 1:
        return np.sqrt(np.maximum(matrix.real, 0.0))
    values, vectors = np.linalg.eigh(np.moveaxis(matrix, -1, 0))
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
    return np.moveaxis(scaled @ vectors.conj().swapaxes(1, 2), 0, -1)
