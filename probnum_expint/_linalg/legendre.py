"""White noise over one step, expanded in orthonormal Legendre polynomials P_j on [0, 1].

The variable x is the share of the step that is left when the noise enters. Its effect on the
state is the kernel ``x^m phi_m(Ax)``; for ``A = 0`` that is the monomial ``x^m / m!``.
"""

from functools import lru_cache
from math import acos, factorial, sqrt

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import lapack

from .arrays import Array


@lru_cache(maxsize=64)
def gauss_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def polynomials(count: int, x: Array) -> Array:
    """Returns ``P_j(x)`` for each j below ``count``, as one row each."""
    return (legendre.legvander(2 * x - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)).T


def monomial_coefficient(j: int, power: int) -> float:
    """Returns the coefficient of P_j in ``x^power / power!``."""
    if power < j:
        return 0.0
    return sqrt(2 * j + 1) * factorial(power) / (factorial(power - j) * factorial(power + j + 1))


@lru_cache(maxsize=128)
def kernel_coefficients(order: int, m: int) -> Array:
    """Returns weights on phi_1..phi_2q for the first q coefficients of ``x^m phi_m(Ax)``."""
    weights = np.zeros((order, 2 * order))
    for j in range(order):
        for a in range(j + 1):
            size = factorial(j + a) / (factorial(a) * factorial(j - a))
            weights[j, m + a] = (-1) ** a * sqrt(2 * j + 1) * size
    return weights


def split_rotation(order: int, early: float, late: float) -> Array:
    """Returns the orthogonal map from (whole step, fresh noise) to (early part, late part).

    Each of the four is a set of ``order`` coefficients; the parts have the given lengths.
    """
    early, late = early / (early + late), late / (early + late)
    series = np.cos(acos(early - late) * np.arange(order)) @ _split_series(order)
    whole = series.reshape(2 * order, order)
    whole[:order] *= sqrt(early)
    whole[order:] *= sqrt(late)
    # NumPy's wrapper would take ten times as long as this small QR.
    rotation = np.zeros((2 * order, 2 * order), order="F")
    rotation[:, :order], scales, _, _ = lapack.dgeqrf(whole)
    rotation = lapack.dorgqr(rotation, scales, overwrite_a=True)[0]
    rotation[:, :order] = whole
    return np.ascontiguousarray(rotation)


@lru_cache(maxsize=16)
def _split_series(order: int) -> Array:
    """Expands each P_j in the polynomials of both parts, as Chebyshev series in the early share."""
    (x, weights), nodes = gauss_rule(order), chebyshev.chebpts1(order)
    projection = polynomials(order, x) * weights
    values = [
        [projection @ polynomials(order, part).T for part in (late + early * x, late * x)]
        for early, late in zip((1 + nodes) / 2, (1 - nodes) / 2)
    ]
    return np.linalg.solve(chebyshev.chebvander(nodes, order - 1), np.reshape(values, (order, -1)))
