"""Marginals of low rank, and linear maps of any marginal, without d x d matrices."""

from functools import cache

import numpy as np
import scipy.sparse

from .._linalg.arrays import Array, Matrix, abs2, covariance_root, is_sparse
from .protocols import DrawFor, Marginal, require_covariances
from .sampling import numbers_from
from .spread import Spread, white_rows

_BATCH_ENTRIES = 2**20
_LARGEST_ROOT = 512


def low_rank(spread: Spread, inputs: int = 0) -> Marginal:
    mean, is_complex = spread.mean, np.iscomplexobj(spread.mean)

    @cache
    def variance() -> Array:
        found = spread.white.copy()
        for row in (*spread.errors, *spread.factors):
            found += abs2(row)
        return found

    def covariance() -> Array:
        require_covariances(1, len(mean), is_complex)
        with np.errstate(all="ignore"):
            matrix = spread.rows.T @ spread.rows.conj()
        np.fill_diagonal(matrix, variance())
        return matrix

    def root() -> Array:
        require_covariances(2, len(mean), is_complex)
        return np.column_stack([np.diag(np.sqrt(spread.white)), spread.rows.T])

    def deviations(count: int, draw_for: DrawFor) -> Array:
        draw = draw_for(slice(0, count))
        found = numbers_from(draw, len(spread.errors)) @ spread.errors
        found += numbers_from(draw, len(spread.factors), are_real=True) @ spread.factors
        return found + numbers_from(draw, len(mean)) * np.sqrt(spread.white)

    return Marginal(mean, variance, covariance, root, deviations, spread, None, inputs)


def widened(marginal: Marginal, shift: Array, rows: Array, inputs: int) -> Marginal:
    """Adds ``shift`` to the mean, and each of the ``rows`` times a real standard normal number."""
    mean, own = marginal.mean + shift, marginal.spread
    if own is not None:
        factors = np.concatenate([own.factors, rows])
        return low_rank(own._replace(mean=mean, factors=factors), marginal.inputs + inputs)

    def deviations(count: int, draw_for: DrawFor) -> Array:
        weights = numbers_from(draw_for(slice(0, count)), len(rows), are_real=True)
        return marginal.deviations(count, draw_for) + weights @ rows

    return Marginal(
        mean,
        cache(lambda: marginal.variance() + abs2(rows).sum(axis=0)),
        lambda: marginal.covariance() + rows.T @ rows.conj(),
        lambda: np.column_stack([marginal.root(), rows.T]),
        deviations,
        product=lambda others: _product(marginal, others) + (others @ rows.conj().T) @ rows,
        inputs=marginal.inputs + inputs,
    )


def mapped(marginal: Marginal, matrix: Matrix, shift: Array | float = 0.0) -> Marginal:
    """Returns that of ``matrix @ y + shift``. One of low rank also takes an operator."""
    mean, (count, size) = matrix @ marginal.mean + shift, matrix.shape

    def applied(rows: Array) -> Array:
        return (matrix @ rows.T).T

    def of_independent(variances: Array) -> Array:
        if is_sparse(matrix) or isinstance(matrix, np.ndarray):
            return abs(matrix) ** 2 @ variances
        return abs2(applied(white_rows(variances))).sum(axis=0)

    if (own := marginal.spread) is not None:  # The white part is rounding, and may stay white.
        errors, factors, doubt = applied(own.errors), applied(own.factors), matrix @ own.doubt
        return low_rank(
            Spread(mean, errors, of_independent(own.white), factors, doubt), marginal.inputs
        )

    def product(rows: Array) -> Array:
        return applied(_product(marginal, (matrix.conj().T @ rows.T).T))

    def parts_of_covariance() -> list[slice]:
        batch = _BATCH_ENTRIES // size + 1
        return [slice(first, first + batch) for first in range(0, count, batch)]

    def columns(part: slice) -> Array:
        rows = matrix[part].toarray() if is_sparse(matrix) else matrix[part]
        return applied(_product(marginal, rows.conj()))

    def variance() -> Array:
        if is_sparse(matrix) and np.diff(matrix.indptr).max(initial=0) <= 1:
            return of_independent(marginal.variance())
        parts = [columns(part)[:, part].diagonal().real for part in parts_of_covariance()]
        return np.maximum(np.concatenate(parts), 0)

    def covariance() -> Array:
        require_covariances(1, count, np.iscomplexobj(mean))
        found = np.concatenate([columns(part) for part in parts_of_covariance()])
        return (found.T + found.conj()) / 2

    return Marginal(
        mean,
        cache(variance),
        covariance,
        lambda: (
            matrix @ marginal.root() if size <= _LARGEST_ROOT else covariance_root(covariance())
        ),
        lambda samples, draw_for: applied(marginal.deviations(samples, draw_for)),
        product=product,
        inputs=marginal.inputs,
    )


def scaled_rows(size: int, indices: Array, factor: Array | float = 1.0) -> Matrix:
    """Returns these rows of the identity, times ``factor``."""
    entries = factor * np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return scipy.sparse.csr_array(entries, shape=(len(indices), size))


def _product(marginal: Marginal, rows: Array) -> Array:
    return rows @ marginal.covariance().T if marginal.product is None else marginal.product(rows)
