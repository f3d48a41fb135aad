"""Small helpers for arrays, which all layers share."""

import math
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from .. import _compiled

Array = NDArray[Any]
Matrix: TypeAlias = Array | csr_array
"""A linear map whose entries are known."""
Operator: TypeAlias = Matrix | LinearOperator
"""A linear map that may be known only by its products."""

EPS = float(np.finfo(float).eps)
TINY = 1e-280  # It leaves room above the subnormal numbers, which have few digits.


def is_sparse(value: object) -> TypeGuard[csr_array]:
    """SciPy's test, in a form that type checkers follow. Any sparse format passes."""
    return issparse(value)


def largest(x: Array) -> float:
    """Returns the largest magnitude in ``x``. That is zero if it is empty, NaN if it has one."""
    return float(np.abs(x).max()) if x.size else 0.0


def norm(x: Array) -> float:
    """Returns the Euclidean norm of all entries, even if their squares over- or underflow."""
    if _compiled.kernels and (result := _compiled.kernels.norm(x)) is not None:
        return result
    total = float(np.vdot(x, x).real)
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    size = largest(x)
    return size * float(np.linalg.norm(np.abs(x) / size)) if 0 < size < math.inf else size


def rms(values: Array) -> float:
    return norm(values) / math.sqrt(values.size)


def all_finite(x: Array) -> bool:
    if _compiled.kernels and (result := _compiled.kernels.all_finite(x)) is not None:
        return result
    # A finite sum of squares settles it in one fast pass.
    return bool(np.vdot(x, x).real < math.inf or np.isfinite(x).all())


def abs2(x: Array) -> Array:
    return x.real**2 + x.imag**2 if x.dtype.kind == "c" else x * x


def mix(weights: Array, stack: Array) -> Array:
    """Combines along the first axis: ``out[i] = sum_k weights[i, k] stack[k]``."""
    if _compiled.kernels and (result := _compiled.kernels.mix(weights, stack)) is not None:
        return result
    count, shape = len(stack), weights.shape[:-1] + stack.shape[1:]
    if not count:
        return np.zeros(shape, stack.dtype)
    if count == 1:  # BLAS is slow at outer products.
        return np.multiply.outer(weights[..., 0], stack[0])
    flat = stack.reshape(count, -1)
    if flat.dtype.kind == "c" and weights.dtype.kind != "c":
        return (weights @ np.ascontiguousarray(flat).view(float)).view(complex).reshape(shape)
    return (weights @ flat).reshape(shape)


def covariance_root(covariance: Array) -> Array:
    """Returns F with ``F F^H = covariance``, which may be singular or badly scaled."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    units = np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
