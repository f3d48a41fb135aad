"""Phi-functions and the bridge covariance of matrix rates, by scaling and doubling.

Doubling the noise along with the exponential follows Stillfjord and Tronarp (arXiv:2310.13462).
Here only the part that the polynomial noise leaves unexplained is doubled. It is a sum of
semi-definite terms, so nothing cancels and no factorization is needed on the way.
"""

import math
from functools import lru_cache

import numpy as np

from . import blocks, legendre
from .arrays import Array, mix
from .phi_scalar import scalar_functions

TAYLOR_TERMS = 19
_TAIL_COEFFICIENTS = 8
_MAX_DOUBLINGS = 200


def block_functions(rate: Array, order: int, kernel: Array) -> tuple[Array, Array]:
    """Returns phi_0..phi_2q of the blocks ``rate``, and the bridge covariance of a kernel.

    The kernel is ``sum_m kernel[m] x^m phi_m(rate x)``; its bridge covariance is the Gram
    matrix of what remains of it beyond degree q - 1. A rate too large to scale gives NaN.
    """
    size = float(np.abs(rate).sum(axis=0).max())
    if not size < 2.0**_MAX_DOUBLINGS:
        return np.full((2 * order + 1, *rate.shape), np.nan), np.full(rate.shape, np.nan)
    doublings = math.ceil(math.log2(size)) if size > 1 else 0
    phi_table, tail_tables = taylor_tables(order)
    phi_doubling, detail_tables = doubling_tables(order)
    degrees = np.arange(order + 1)

    length = 2.0**-doublings
    powers = _powers(rate * length)
    phi = mix(phi_table, powers)
    bridge = blocks.gram(mix(mix(kernel * length**degrees, tail_tables), powers))
    exponential = _SplitExponential(phi[0])
    del powers

    stack = np.empty((4 * order, *rate.shape), rate.dtype)
    stack[: 2 * order] = phi[1:]
    for _ in range(doublings):
        propagator = exponential.value()
        stack[2 * order :] = blocks.multiply(propagator, stack[: 2 * order])
        details = mix(mix(kernel * length**degrees, detail_tables), stack)
        bridge = (bridge + blocks.sandwich(propagator, bridge) + blocks.gram(details)) / 2
        stack[: 2 * order] = mix(phi_doubling, stack)
        exponential.square()
        length *= 2
    phi[0], phi[1:] = exponential.value(), stack[: 2 * order]
    return phi, bridge


class _SplitExponential:
    """``exp(A)`` as a diagonal of ones and zeros plus a rest.

    Squaring a matrix close to the identity would round away slow modes next to stiff ones.
    """

    def __init__(self, minus_identity: Array) -> None:
        self._rest = minus_identity.copy()
        self._ones = np.ones(minus_identity.shape[1:])

    def value(self) -> Array:
        total = self._rest.copy()
        blocks.diagonal(total)[...] += self._ones
        return total

    def square(self) -> None:
        rest, ones = self._rest, self._ones
        self._rest = blocks.multiply(rest, rest) + (ones[:, None] + ones) * rest
        diagonal = blocks.diagonal(self._rest)
        self._ones = ones * (np.abs(diagonal + ones) > 0.5)
        diagonal += ones - self._ones


def _powers(matrix: Array) -> Array:
    powers = np.empty((TAYLOR_TERMS, *matrix.shape), matrix.dtype)
    powers[0], powers[1], known = blocks.identity(len(matrix)), matrix, 2
    while known < TAYLOR_TERMS:
        more = min(known - 1, TAYLOR_TERMS - known)
        powers[known : known + more] = blocks.multiply(powers[known - 1], powers[1 : more + 1])
        known += more
    return powers


@lru_cache(maxsize=16)
def taylor_tables(order: int) -> tuple[Array, Array]:
    """Returns weights on the powers for exp - 1 and phi_k, and for each kernel's Legendre tail."""
    terms = range(TAYLOR_TERMS)
    phi = np.array([[1 / math.factorial(n + k) for n in terms] for k in range(2 * order + 1)])
    phi[0, 0] = 0
    degrees = range(order, order + _TAIL_COEFFICIENTS)
    tails = [
        [[legendre.monomial_coefficient(j, m + n) for n in terms] for j in degrees]
        for m in range(order + 1)
    ]
    return phi, np.array(tails)


@lru_cache(maxsize=16)
def doubling_tables(order: int) -> tuple[Array, Array]:
    """Returns weights on (phi_k, exp phi_k) for the doubled phi_k and each kernel's details.

    The details are what polynomials on the two halves explain but one on the whole does not.
    """
    count = 2 * order
    phi = np.zeros((count, 2 * count))
    for k in range(count):
        phi[k, : k + 1] = [1 / math.factorial(k - j) for j in range(k + 1)]
        phi[k, count + k] = 1
        phi[k] /= 2 ** (k + 1)

    to_details = legendre.split_rotation(order, 1, 1)[:, order:].T
    details = []
    for m in range(order + 1):
        halves = np.zeros((count, 2 * count))
        halves[:order, count:] = halves[order:, :count] = legendre.kernel_coefficients(order, m)
        for k in range(m):
            halves[:order, k] = [legendre.monomial_coefficient(j, m - 1 - k) for j in range(order)]
        details.append(to_details @ halves)
    return phi, np.array(details)


def phi_functions(rate: Array, order: int) -> tuple[Array, Array]:
    """Returns phi_0..phi_2q of the blocks ``rate``, and the covariance of y that w leaves open."""
    if len(rate) > 1:
        return block_functions(rate, order, kernel=np.eye(order + 1)[order])
    phi, bridge = scalar_functions(rate[0, 0], order)
    return phi[:, None, None], bridge[None, None]
