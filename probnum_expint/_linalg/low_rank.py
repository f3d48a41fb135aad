"""Factors of a covariance with no more rows than its rank. Components may have any units."""

import math

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, abs2, largest, norm

_RANK = 1e-10  # A smaller share of a component's variance is rounding.
_TOLERATED = 1e-6  # Entries may be so far from those of a covariance, in units of the deviations.


class NotCovariance(ValueError):
    """A matrix is not symmetric, or not positive semi-definite."""


def rows_of_covariance(covariance: Array) -> Array:
    """Returns rows whose squares sum to a real matrix. It takes d^2 operations for each."""
    variances = covariance.diagonal()
    if (variances < -1e-14 * largest(variances)).any():
        raise NotCovariance
    # A variance that is only the rounding of others must not be magnified.
    is_uncertain = variances > 0
    units = np.sqrt(np.where(is_uncertain, variances, largest(variances) or 1.0))
    scaled = covariance / units
    scaled /= units[:, None]
    probes = np.random.default_rng(0).standard_normal((len(units), 3))
    images = scaled @ probes
    lower, pivots, rank, _ = lapack.dpstrf(scaled.T, tol=_RANK, lower=1, overwrite_a=1)
    rows = np.zeros((rank, len(units)))
    rows[:, pivots - 1] = np.triu(lower[:, :rank].T)
    if norm(rows.T @ (rows @ probes) - images) > _TOLERATED * (norm(images) + norm(probes)):
        raise NotCovariance
    return rows * units


def compressed(rows: Array, least: int, most: int, variances: Array | None = None) -> Array:
    """Returns the main directions of real combinations, scaled to keep each component's variance.

    Beyond the first ``least``, a direction must matter beside the largest.
    """
    variances = abs2(rows).sum(axis=0) if variances is None else variances
    scaled = rows / np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh((scaled @ scaled.conj().T).real)
    values, vectors, top = values[::-1], vectors[:, ::-1], values.max(initial=0)
    count = min(max(least, np.count_nonzero(values > 1e-3 * top)), max(least, most))
    found = vectors[:, : min(count, np.count_nonzero(values > _RANK * top))].T @ rows
    kept = abs2(found).sum(axis=0)
    if len(found) and (is_lost := kept < _RANK * variances).any():
        found[0, is_lost] = np.sqrt(variances[is_lost])
        kept = abs2(found).sum(axis=0)
    return found * np.sqrt(variances / np.where(kept > 0, kept, 1.0))


def random_signs(count: int, size: int) -> Array:
    """Returns ``count`` rows whose squares sum to the identity on average."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, size)) / math.sqrt(count)
