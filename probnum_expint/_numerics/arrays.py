"""Small array helpers shared by the filters."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)


def largest(x: Array) -> float:
    """Largest magnitude in ``x``: zero if it is empty, NaN if it holds one."""
    return float(np.abs(x).max()) if x.size else 0.0


def norm(x: Array) -> float:
    """Euclidean norm of all entries, safe where their squares over- or underflow."""
    total = float(np.vdot(x, x).real)
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    size = largest(x)
    return size * float(np.linalg.norm(np.abs(x) / size)) if 0 < size < math.inf else size


def all_finite(x: Array) -> bool:
    return bool(np.isfinite(x).all())


def abs2(x: Array) -> Array:
    return x.real**2 + x.imag**2 if x.dtype.kind == "c" else x * x


def mix(weights: Array, stack: Array) -> Array:
    """Linear combinations along the first axis: ``out[i] = sum_k weights[i, k] stack[k]``."""
    shape = stack.shape[1:]
    flat = stack.reshape(len(stack), math.prod(shape))
    if flat.dtype.kind == "c" and weights.dtype.kind != "c":
        mixed = np.dot(weights, np.ascontiguousarray(flat).view(float)).view(complex)
    else:
        mixed = np.dot(weights, flat)
    return mixed.reshape(weights.shape[:-1] + shape)


def covariance_root(covariance: Array) -> Array:
    """A factor ``F F^H`` of a semi-definite matrix whose variances may differ wildly."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    units = np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
