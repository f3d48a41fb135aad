"""How far rounding moves the slow modes of a very stiff L, which the twin cannot see.

A decomposition of L, or a function of its blocks, is off by about eps |L| in every mode. With the
unknowns renumbered and the time cut unevenly it is off by as much, but differently.
"""

import numpy as np

from ...._linalg import blocks
from ...._linalg.arrays import EPS, Array, is_sparse, largest
from ...._problem.linear.bases import Decomposition, PairBasis
from ...._problem.linear.part import LinearPart
from .transition import split_transition

_CUT = 0.38196601125010515
_SHARES_OF_SPAN = 1.0, 3e-2, 1e-3
_IN_CLOSED_FORM = "scalar", "diagonal", "sine", "cosine", "fourier"


def rounding_error(
    linear: LinearPart, found: Decomposition, span: float, starts: Array, negligible: float
) -> Array | None:
    """Estimates the rounding error of each component, in solves from the rows of ``starts``.

    It returns None if the error is sure to be below the ``negligible`` share of them.
    """
    if (
        found.structure.startswith(_IN_CLOSED_FORM)
        or not EPS * linear.magnitude * span > negligible
    ):
        return None
    order = np.random.default_rng(0).permutation(size := starts.shape[1])
    if isinstance(getattr(found.basis, "outer", found.basis), PairBasis):
        order = np.ravel(order[order < size // 2] + np.array([[0], [size // 2]]))
    matrix = linear.value if is_sparse(linear.value) else linear.dense(size)
    renumbered = LinearPart(matrix[order][:, order])
    other = renumbered.decompose(starts.dtype.kind == "c", lambda *sizes: True)
    assert other is not None
    errors = np.zeros(size)
    for time in span * np.array(_SHARES_OF_SPAN):
        first = _evolved(found, time, starts)
        second = _evolved(other, _CUT * time, starts[:, order])
        second = _evolved(other, (1 - _CUT) * time, second)[:, order.argsort()]
        # If the solution grows, the error is taken relative to that growth.
        growth = max(min(largest(first), largest(second)) / largest(starts), 1.0)
        if growth < 1e100:
            errors = np.fmax(errors, np.abs(first - second).max(axis=0) / growth)
    return np.minimum(errors, largest(starts))


def _evolved(found: Decomposition, time: float, starts: Array) -> Array:
    exponential = split_transition(found.rate, time, 1, None, has_bridge=False).table[0]
    return found.basis.inverse(blocks.apply(exponential, found.basis.forward(starts)))
