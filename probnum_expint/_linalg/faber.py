"""Polynomials for phi-functions of a matrix whose numerical range lies in an ellipse.

The Faber polynomials of an ellipse are shifted Chebyshev polynomials. Of such a matrix their norm
is at most 2 (Beckermann, 2005), so the dropped coefficients bound the error in advance.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from .arrays import EPS, Array, Matrix, mix, norm
from .phi_scalar import scalar_functions

_LARGEST_EXPONENT = 9.0  # Rounding errors grow with the largest exponential on the ellipse.
_OVERHANGS = (0.25, 0.5, 1.0, 2.0, 4.0, 7.0)
_MOST_TERMS = 50_000
_CHUNK = 8


class Box(NamedTuple):
    """A rectangle in the complex plane."""

    left: float
    right: float
    bottom: float
    top: float


class Ellipse(NamedTuple):
    centre: complex
    real_axis: float
    imaginary_axis: float

    def terms(self, digits: float) -> float:
        """Estimates how many terms give the exponential to this many digits."""
        exponent = 2.3 * digits + max(self.centre.real + self.real_axis, 0.0)
        return self.imaginary_axis + math.sqrt(2 * self.real_axis * exponent) + digits


def numerical_range(matrix: Matrix) -> Box:
    """Returns Gershgorin's bounds for the Hermitian and the skew part, widened to hold zero."""
    adjoint, diagonal, bounds = matrix.conj().T, matrix.diagonal(), []
    if not isinstance(adjoint, np.ndarray):
        adjoint = adjoint.tocsr()
    for part, centres in ((matrix + adjoint, diagonal.real), (matrix - adjoint, diagonal.imag)):
        radii = abs(part) @ np.full(len(centres), 0.5) - np.abs(centres)
        bounds += [min((centres - radii).min(), 0.0), max((centres + radii).max(), 0.0)]
    return Box(*map(float, bounds))


def ellipse_around(box: Box, h: float) -> Ellipse | None:
    """Returns the best ellipse through the corners of ``h`` times the box, if any is usable."""
    left, right, bottom, top = (h * bound for bound in box)
    a, b = max((right - left) / 2, 1e-3), (top - bottom) / 2
    centre = complex(right - a, (top + bottom) / 2)
    # For a box that needs far too many terms, rounding would hide where the ellipse ends.
    if not (right <= _LARGEST_EXPONENT and a < _MOST_TERMS**2 and b < _MOST_TERMS):
        return None
    options = [Ellipse(centre, a, 0.0)] if b == 0 else []
    for overhang in _OVERHANGS if b else ():
        if right + overhang <= _LARGEST_EXPONENT:
            axis = a + overhang
            options.append(Ellipse(centre, axis, b * axis / math.sqrt(overhang * (a + axis))))
    best = min(options, key=lambda ellipse: ellipse.terms(5), default=None)
    return best if best and best.terms(5) < _MOST_TERMS else None


class FaberSeries:
    """The series of phi_0..phi_2q, ``q = order``, for one matrix and one step."""

    def __init__(self, matrix: Matrix, h: float, ellipse: Ellipse, order: int) -> None:
        centre, a, b = ellipse
        capacity, self._flatness = (a + b) / 2, (a - b) / (a + b)
        count = scipy.fft.next_fast_len(int(ellipse.terms(17) + 10 * b ** (1 / 3)))
        circle = np.exp(1j * np.pi * np.arange(2 * count) / count)
        boundary = centre + capacity * (circle + self._flatness / circle)
        values = scalar_functions(boundary if b else boundary.real, order)[0]
        self._series = scipy.fft.fft(values, norm="forward")[:, :count]
        if not centre.imag:
            self._series = self._series.real
        self._shift = -(centre if centre.imag else centre.real) / capacity
        self._scaled = matrix * (h / capacity)
        gap = np.sqrt(complex(self._shift**2 - 4 * self._flatness))
        powers = np.arange(count)
        at_zero = ((self._shift + gap) / 2) ** powers + ((self._shift - gap) / 2) ** powers
        self._at_zero = at_zero if centre.imag else at_zero.real

    def _truncated(self, series: Array, sizes: Array, tolerance: float) -> Array:
        """Cuts the series off, but keeps it exact at zero, where errors add up over the steps."""
        tails = np.cumsum((sizes @ np.abs(series))[::-1])[::-1]
        count = max(np.count_nonzero(2 * tails > max(tolerance, 1e-4 * EPS * sizes.max())), 2)
        kept = series[:, :count].copy()
        kept[:, 0] += series[:, count:] @ self._at_zero[count:]
        return kept

    def combination(self, vectors: Array, tolerance: float) -> Array:
        """Returns ``sum_k phi_(k+1) vectors[k]``, by Clenshaw's recurrence."""
        count, sizes = len(vectors), np.array([norm(vector) for vector in vectors])
        series = self._truncated(self._series[1 : count + 1], sizes, tolerance)
        dtype = np.result_type(vectors, self._scaled.dtype, series)
        stack = np.zeros((count + 2, *vectors.shape[1:]), dtype)
        stack[:count] = vectors
        weights = np.empty((series.shape[1], count + 2), series.dtype)
        weights[:, :count] = series.T
        weights[0::2, count:] = -self._flatness, self._shift
        weights[1::2, count:] = self._shift, -self._flatness
        weights[0, count] *= 2
        last = len(weights) - 1
        stack[count + last % 2] = mix(weights[last], stack)
        for j in range(last - 1, -1, -1):
            product = self._scaled @ stack[count + 1 - j % 2]
            np.add(product, mix(weights[j], stack), out=stack[count + j % 2])
        return stack[count].copy()

    def functions(self, weights: Array, vector: Array, tolerance: float) -> Array:
        """Returns ``sum_k weights[i, k] phi_(k+1) vector`` for each i."""
        series = weights @ self._series[1 : weights.shape[1] + 1]
        series = self._truncated(series, np.full(len(series), norm(vector)), tolerance)
        dtype = np.result_type(vector, self._scaled.dtype, series)
        terms = np.empty((min(_CHUNK, series.shape[1]) + 2, *vector.shape), dtype)
        terms[0], terms[1] = vector, self._scaled @ vector + self._shift * vector
        total = mix(series[:, :2], terms[:2])
        terms[0] *= 2
        recurrence = np.array([-self._flatness, self._shift])
        for start in range(2, series.shape[1], _CHUNK):
            part = series[:, start : start + _CHUNK]
            for j in range(2, part.shape[1] + 2):
                np.add(self._scaled @ terms[j - 1], mix(recurrence, terms[j - 2 : j]), out=terms[j])
            total += mix(part, terms[2 : part.shape[1] + 2])
            terms[:2] = terms[-2:]
        return total
