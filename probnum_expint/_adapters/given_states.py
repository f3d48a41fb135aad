"""States that come from outside the filter: from callbacks and initialization routines."""

from typing import Any

import numpy as np
from probnum import linops, randvars

from .._numerics.arrays import Array, all_finite, covariance_root, largest
from .._numerics.markov import Node
from .._numerics.method import Method


def node_from(rv: Any, source: str, method: Method, step: float, sigma: float) -> Node:
    """The split form holds only states without uncertainty; others go to the general filter."""
    mean = _derivatives(rv, source, method)
    if isinstance(rv, randvars.Constant) or isinstance(rv.cov, linops.Zero):
        return method.given_node(mean, None, step, sigma)
    covariance = _dense(rv.cov)
    if not all_finite(covariance):
        raise ValueError(f"{source} gave a covariance with NaN or infinity. Make it finite.")
    if not covariance.any():
        return method.given_node(mean, None, step, sigma)
    # Not rv.cov_cholesky unless it was given: probnum would add 1e-12 to every variance.
    has_root = getattr(rv, "cov_cholesky_is_precomputed", False)
    root = _dense(rv.cov_cholesky) if has_root else covariance_root(covariance)
    if largest(root @ root.conj().T - covariance) > 1e-6 * largest(covariance):
        raise ValueError(
            f"{source} gave a covariance that is not positive semi-definite or does not match "
            "its cov_cholesky. Pass a valid covariance."
        )
    factor = root.reshape(method.field.size, method.order + 1, -1).swapaxes(0, 1)
    return method.given_node(mean, factor.astype(mean.dtype), step, sigma)


def replaced_node(node: Node, old: Any, new: Any, method: Method) -> Node:
    """The node after a callback has put ``new`` in place of ``old``, which showed ``node``."""
    source = "A callback"
    mean = _derivatives(new, source, method)
    has_array = not isinstance(new, randvars.Constant) and isinstance(new.cov, np.ndarray)
    if not (has_array and np.array_equal(new.cov, old.cov)):
        return node_from(new, source, method, node.step, node.sigma)
    change = mean - _derivatives(old, source, method)
    return node.shifted(change) if change.any() else node


def _derivatives(rv: Any, source: str, method: Method) -> Array:
    size, count = method.field.size, method.order + 1
    if not isinstance(rv, randvars.RandomVariable) or rv.shape != (size * count,):
        raise ValueError(
            f"{source} gave {rv!r} as the state. It must be a Normal of shape ({size * count},) "
            f"that holds y and its {method.order} derivatives, coordinate by coordinate."
        )
    if not all_finite(rv.mean):
        raise ValueError(f"{source} gave a state with NaN or infinity. Make its mean finite.")
    return np.array(rv.mean.reshape(size, count).T, dtype=method.field.dtype, order="C")


def _dense(matrix: Any) -> Array:
    return matrix.todense() if isinstance(matrix, linops.LinearOperator) else np.asarray(matrix)
