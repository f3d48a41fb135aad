"""Phi-functions and the bridge variance of many scalar rates, without doubling."""

from functools import lru_cache
from math import factorial, sqrt

import numpy as np

from . import legendre
from .arrays import Array, abs2, mix

_TAIL_COEFFICIENTS = 12


def scalar_functions(z: Array, order: int) -> tuple[Array, Array]:
    """Returns phi_0..phi_2q of z, and the squared norm of ``x^q phi_q(zx)`` beyond degree q - 1."""
    small = np.abs(z) <= series_radius(order)
    if small.all():
        return _by_series(z, order)
    if not small.any():
        return _by_recurrence(z, order)
    # The recurrence is so cheap that running it everywhere beats selecting for it.
    phi, bridge = _by_recurrence(np.where(small, -1.0, z), order)
    chosen = np.flatnonzero(small)
    phi[:, chosen], bridge[chosen] = _by_series(z[chosen], order)
    return phi, bridge


def series_radius(order: int) -> int:
    """Beyond this radius, neither the recurrence nor the difference of norms loses many digits."""
    return order + 2


def _by_recurrence(z: Array, order: int) -> tuple[Array, Array]:
    phi = np.empty((2 * order + 1, len(z)), z.dtype)
    inverse = 1 / z
    np.exp(z, out=phi[0])
    for k in range(2 * order):
        np.multiply(phi[k] - 1 / factorial(k), inverse, out=phi[k + 1])
    # Up to a polynomial the kernel is exp(zx) / z^q, whose norm has a closed form.
    if z.dtype.kind == "c":
        growth = 2 * z.real
        total = np.divide(np.expm1(growth), growth, out=np.ones(len(z)), where=growth != 0)
    else:
        total = phi[1] * (phi[0] + 1) / 2
    explained = abs2(mix(legendre.kernel_coefficients(order, 0), phi[1:])).sum(axis=0)
    return phi, (total - explained) * abs2(inverse) ** order


def _by_series(z: Array, order: int) -> tuple[Array, Array]:
    table = series_table(order)
    terms = table.shape[1]
    powers = np.empty((terms, len(z)), z.dtype)
    powers[0], known = 1, 1
    while known < terms:
        more = min(known, terms - known)
        np.multiply(powers[:more], powers[known - 1] * z, out=powers[known : known + more])
        known += more
    values = mix(table, powers)
    half = np.exp(z / 2)
    phi = values[: 2 * order + 1] * half
    phi[0] = np.exp(z)
    return phi, abs2(values[2 * order + 1 :]).sum(axis=0) * abs2(half)


@lru_cache(maxsize=16)
def series_table(order: int) -> Array:
    """Tabulates the Taylor series of ``exp(-z/2)`` times each phi_k and Legendre coefficient.

    All are integrals of ``exp(zx)`` against a positive weight. Expanding about ``x = 1/2``
    avoids the cancellation that the plain series has for negative z.
    """
    terms = 1
    while (series_radius(order) / 2) ** terms / factorial(terms) > 1e-17:
        terms += 1
    x, weights = legendre.gauss_rule(40)
    moments = np.array([weights * (x - 0.5) ** n / factorial(n) for n in range(terms)])
    table = np.zeros((2 * order + 1 + _TAIL_COEFFICIENTS, terms))
    for k in range(1, 2 * order + 1):
        table[k] = moments @ (1 - x) ** (k - 1) / factorial(k - 1)
    for shift in range(_TAIL_COEFFICIENTS):
        j = order + shift
        series = sqrt(2 * j + 1) / factorial(j) * (moments @ (x * (1 - x)) ** j)
        table[2 * order + 1 + shift, shift:] = series[: terms - shift]
    return table
