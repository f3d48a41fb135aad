"""Phi-functions on Krylov spaces of a matrix, or of its resolvent (shift-and-invert).

A sum of phi-functions is the exponential of a matrix with a few more rows, whose tail generates
the polynomial forcing. A polynomial that would get too long crosses the step in parts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .arrays import EPS, Array, norm

_LARGEST_SPACE, _MOST_ENTRIES = 48, 2**26
_MOST_PARTS = 2000
_CHECKS = {True: (2, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40), False: (4, 8, 12, 17, 23, 30, 38)}


class NoConvergence(ArithmeticError):
    """The action of a matrix function could not be found to its tolerance."""

    def __init__(self) -> None:
        super().__init__("the exponential of the linear part or Jacobian did not converge")


@dataclass
class Krylov:
    """``apply`` multiplies by A or, if there is a ``pole``, by ``(I - pole A)^-1``."""

    apply: Callable[[Array], Array]
    pole: float = 0.0

    def combination(self, vectors: Array, tolerance: float) -> Array:
        """``sum_k phi_(k+1)(A) vectors[k]``."""
        count, shape, size = len(vectors), vectors.shape[1:], vectors[0].size
        flat, shift, pole = vectors.reshape(count, size), np.eye(count, k=-1), self.pole
        on_tail = np.linalg.inv(np.eye(count) - pole * shift) if pole else shift
        # The tail gets the size of the result, which stiffness makes smaller than the forcing.
        first = (pole * on_tail[:, 0] @ flat).reshape(shape)
        scale = norm(self.apply(first)) / pole if pole else norm(vectors)
        scale = scale or norm(vectors)
        forcing = flat / scale * (pole or 1.0)

        def augmented(x: Array) -> Array:
            top, tail = x[:size], on_tail @ x[size:]
            if pole:
                top = self.apply((top + tail @ forcing).reshape(shape)).reshape(size)
            else:
                top = self.apply(top.reshape(shape)).reshape(size) + x[size:] @ forcing
            return np.concatenate([top, tail])

        state, left = np.zeros(size + count, vectors.dtype), 1.0
        state[size] = scale
        for _ in range(_MOST_PARTS):
            state, left = self._advance(augmented, state, left, tolerance)
            if not left:
                return state[:size].reshape(shape)
        raise NoConvergence

    def _advance(
        self, apply: Callable[[Array], Array], state: Array, left: float, tolerance: float
    ) -> tuple[Array, float]:
        """The state after as much as possible of the time ``left``, and the time left then."""
        length = norm(state)
        allowed, earlier = max(tolerance / length, 10 * EPS), np.zeros(0)
        for basis, hessenberg in self._spaces(apply, state / length):
            found, error = self._exponential(hessenberg, left, earlier)
            if error <= allowed:
                return (length * found) @ basis, 0.0
            earlier = found
        for part in () if self.pole else left * 0.5 ** np.arange(1, 24):
            found, error = self._exponential(hessenberg, part, earlier)
            if error <= max(allowed * part, 10 * EPS):
                return (length * found) @ basis, left - part
        raise NoConvergence

    def _exponential(self, hessenberg: Array, time: float, earlier: Array) -> tuple[Array, float]:
        values = _phi_columns(time * self._projected(hessenberg)[0], 0 if self.pole else 1, None)
        if self.pole:
            return values[0], _change(values[0], earlier) if hessenberg[-1, -1] else 0.0
        return values[0], time * abs(hessenberg[-1, -1] * values[1, -1])

    def functions(self, weights: Array, vector: Array, tolerance: float) -> Array:
        """``sum_k weights[i, k] phi_(k+1)(A) vector`` for each i."""
        # Starting from the resolvent's image keeps the error on stiff modes in proportion.
        start = self.apply(vector) if self.pole else vector
        length, earlier = norm(start), np.zeros((len(weights), 0))
        allowed = max(tolerance / length, 10 * EPS)

        def apply(x: Array) -> Array:
            return self.apply(x.reshape(vector.shape)).reshape(-1)

        for basis, hessenberg in self._spaces(apply, start.reshape(-1) / length):
            projected, first = self._projected(hessenberg)
            values = _phi_columns(projected, weights.shape[1] + 1, first)
            found = weights @ values[1:-1]
            if self.pole and hessenberg[-1, -1]:
                error = _change(found, earlier)
            else:
                error = norm(hessenberg[-1, -1] * weights @ values[2:, -1])
            if error <= allowed:
                return ((length * found) @ basis).reshape(len(weights), *vector.shape)
            earlier = found
        if self.pole:
            raise NoConvergence
        return np.array(
            [self.combination(np.multiply.outer(w, vector), tolerance) for w in weights]
        )

    def _projected(self, hessenberg: Array) -> tuple[Array, Array | None]:
        """A on the space and, with a pole, the vector whose image the space starts from."""
        if not self.pole:
            return hessenberg[:-1], None
        try:
            inverse = np.linalg.inv(hessenberg[:-1])
        except np.linalg.LinAlgError:
            inverse = np.full_like(hessenberg[:-1], np.nan)
        return (np.eye(len(inverse)) - inverse) / self.pole, inverse[:, 0]

    def _spaces(
        self, apply: Callable[[Array], Array], start: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Arnoldi's orthonormal rows and Hessenberg matrix, at some growing sizes."""
        most = min(_LARGEST_SPACE, max(_MOST_ENTRIES // len(start), 12))
        basis = np.empty((most + 1, len(start)), start.dtype)
        hessenberg, basis[0] = np.zeros((most + 1, most), start.dtype), start
        checks = _CHECKS[bool(self.pole)]
        for size in range(1, most + 1):
            known, new = basis[:size], apply(basis[size - 1])
            before = length = norm(new)
            for _ in range(2):  # once more where much has cancelled
                overlaps = (known @ new.conj()).conj()
                new = new - overlaps @ known
                hessenberg[:size, size - 1] += overlaps
                length = norm(new)
                if length > 0.03 * before:
                    break
            if not length < math.inf:
                raise NoConvergence
            is_invariant = length <= 4 * EPS * before
            hessenberg[size, size - 1] = 0 if is_invariant else length
            if is_invariant or size in checks or size == most:
                yield known, hessenberg[: size + 1, :size]
            if is_invariant:
                return
            np.divide(new, length, out=basis[size])


def _phi_columns(matrix: Array, count: int, vector: Array | None) -> Array:
    """phi_0..phi_count of a small matrix on ``vector``, by default the first unit vector."""
    size = len(matrix)
    if not norm(matrix) < 1e30:
        return np.full((count + 1, size), np.nan)
    if not count:
        return scipy.linalg.expm(matrix)[:, :1].T
    vector = np.eye(1, size)[0] if vector is None else vector
    augmented, length = np.eye(size + count, k=1, dtype=matrix.dtype), norm(vector)
    augmented[:size, :size], augmented[:size, size] = matrix, vector / length
    top = scipy.linalg.expm(augmented)[:size]
    return np.concatenate([(top[:, :size] @ vector)[None], length * top[:, size:].T])


def _change(found: Array, earlier: Array) -> float:
    if not earlier.size:
        return math.inf
    known = earlier.shape[-1]
    return math.hypot(norm(found[..., :known] - earlier), norm(found[..., known:]))
