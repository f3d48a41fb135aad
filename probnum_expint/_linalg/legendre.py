"""White noise over one step, expanded in orthonormal Legendre polynomials P_j on [0, 1].

The variable x is the share of the step that is left when the noise enters. Its effect on the
state is the kernel ``x^m phi_m(Ax)``; for ``A = 0`` that is the monomial ``x^m / m!``.
"""

from functools import lru_cache
from math import factorial, sqrt

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array


@lru_cache(maxsize=64)
def gauss_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def polynomials(count: int, x: Array) -> Array:
    """``P_j(x)`` for j below ``count``, one row each."""
    return (legendre.legvander(2 * x - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)).T


def monomial_coefficient(j: int, power: int) -> float:
    """The coefficient of P_j in ``x^power / power!``."""
    if power < j:
        return 0.0
    return sqrt(2 * j + 1) * factorial(power) / (factorial(power - j) * factorial(power + j + 1))


@lru_cache(maxsize=128)
def kernel_coefficients(order: int, m: int) -> Array:
    """Weights on phi_1..phi_2q that give the first q coefficients of ``x^m phi_m(Ax)``."""
    weights = np.zeros((order, 2 * order))
    for j in range(order):
        for a in range(j + 1):
            size = factorial(j + a) / (factorial(a) * factorial(j - a))
            weights[j, m + a] = (-1) ** a * sqrt(2 * j + 1) * size
    return weights


def split_rotation(order: int, early: float, late: float) -> Array:
    """The orthogonal map from (whole step, fresh noise) to (early part, late part).

    Each of the four is a set of ``order`` coefficients; the parts have the given lengths.
    """
    early, late = early / (early + late), late / (early + late)
    x, weights = gauss_rule(order)
    projection = polynomials(order, x) * weights
    on_early = sqrt(early) * projection @ polynomials(order, late + early * x).T
    on_late = sqrt(late) * projection @ polynomials(order, late * x).T
    whole = np.vstack([on_early, on_late])
    return np.hstack([whole, np.linalg.qr(whole, mode="complete")[0][:, order:]])
