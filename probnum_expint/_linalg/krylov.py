"""Phi-functions on Krylov spaces of a matrix, or of its resolvent (shift-and-invert).

A sum of phi-functions is the exponential of a matrix with a few more rows, whose tail generates
the polynomial forcing. A space that would get too large crosses the step in parts.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np
import scipy.linalg

from .arrays import EPS, TINY, Array, norm

_LARGEST_SPACE, _MOST_ENTRIES = 48, 2**26
_MOST_PARTS, _MOST_RATIONAL_PARTS = 2000, 128
_PARTS_ON_TRIAL = 4  # After so many parts, their length tells how many more are needed.
_SHORTEST_PART = 3  # In units of the pole. A smaller pole serves shorter parts better.
_ROUNDING_LEVEL = 1e-10  # A smaller relative change that does not shrink is taken for rounding.
_PADE_DEGREE = 7
_CHECKS = {True: (2, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40), False: (4, 8, 12, 17, 23, 30, 38)}


_Map = Callable[[Array], Array]


class NoConvergence(ArithmeticError):
    """The action of a matrix function could not be found to its tolerance."""

    def __init__(self, closest: Array | None = None, error: float = math.inf) -> None:
        super().__init__("the exponential of the linear part or Jacobian did not converge")
        self.closest, self.error = closest, error


class _Approximations:
    """Collects the coordinates of a result in ever larger spaces, until one is good enough."""

    def __init__(self, allowed: float) -> None:
        self.allowed, self.error = allowed, math.inf
        self.best: Array | None = None
        self._latest: Array | None = None

    def is_done(self, found: Array, error: float | None) -> bool:
        """If ``error`` is None, the change from the previous result is taken as the error."""
        if error is None:
            error = math.inf if self._latest is None else _change(found, self._latest)
        self._latest, size = found, norm(found)
        is_stuck = self.error / 2 < error <= _ROUNDING_LEVEL * size < math.inf
        if error <= self.error and size < math.inf:
            self.best, self.error = found, error
        return is_stuck or self.error <= self.allowed

    def expanded(self, length: float, basis: Array) -> Array:
        if self.best is None:
            raise NoConvergence
        return (length * self.best) @ basis[: self.best.shape[-1]]


@dataclass
class Krylov:
    """``apply`` multiplies by A or, if there is a ``pole``, by ``(I - pole A)^-1``."""

    apply: _Map
    pole: float = 0.0
    may_split: bool = True
    units: Array | None = None  # The space is orthonormal in these units, which are at most 1.

    def _in_units(
        self, evaluate: Callable[["Krylov", Array], Array], data: Array, axes: int
    ) -> Array:
        """``axes`` is 2 where a vector has a column for each sample, and otherwise 1."""
        assert self.units is not None
        units = self.units[:, None] if axes == 2 else self.units
        similar = replace(self, apply=lambda x: self.apply(x * units) / units, units=None)
        try:
            return units * evaluate(similar, data / units)
        except NoConvergence as failure:
            if failure.closest is not None:
                failure.closest = units * failure.closest
            raise

    def combination(self, vectors: Array, tolerance: float) -> Array:
        """Returns ``sum_k phi_(k+1)(A) vectors[k]``."""
        if self.units is not None:
            evaluate = partial(Krylov.combination, tolerance=tolerance)
            return self._in_units(evaluate, vectors, vectors.ndim - 1)
        count, shape, size = len(vectors), vectors.shape[1:], vectors[0].size
        flat, shift, pole = vectors.reshape(count, size), np.eye(count, k=-1), self.pole
        on_tail = np.linalg.inv(np.eye(count) - pole * shift) if pole else shift
        # The tail gets the size of the result, which stiffness makes smaller than the forcing.
        first = (pole * on_tail[:, 0] @ flat).reshape(shape)
        scale = (norm(self.apply(first)) / pole if pole else 0.0) or norm(vectors)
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
        most = _MOST_RATIONAL_PARTS if pole else _MOST_PARTS
        part = 1.0
        for done in range(most):
            shortest = left / (most - done) if done >= _PARTS_ON_TRIAL else 1e-3 / most
            if 2 * part < shortest:
                break
            shortest = max(shortest, _SHORTEST_PART * pole) if self.may_split else math.inf
            try:
                longest = min(left, 2 * part)
                state, part = self._advance(augmented, state, longest, shortest, tolerance)
            except NoConvergence as failure:
                if longest < left or failure.closest is None:
                    raise NoConvergence from None
                raise NoConvergence(failure.closest[:size].reshape(shape), failure.error) from None
            if not (left := left - part):
                return state[:size].reshape(shape)
        raise NoConvergence

    def _advance(
        self, apply: _Map, state: Array, longest: float, shortest: float, tolerance: float
    ) -> tuple[Array, float]:
        """Advances the state for as long as one space allows, and also returns that time."""
        length = norm(state)
        if not 0 < length < math.inf:
            raise NoConvergence
        allowed, matrices = tolerance / length, []

        def reaches(tried: _Approximations, hessenberg: Array, time: float) -> bool:
            if self.pole:
                (found,) = _phi_from_resolvent(hessenberg[:-1], self.pole / time, 0, tried.allowed)
                return tried.is_done(found, None if hessenberg[-1, -1] else 0.0)
            found, integral = _phi_columns(time * hessenberg[:-1], 1)
            return tried.is_done(found, time * abs(hessenberg[-1, -1] * integral[-1]))

        whole = _Approximations(max(allowed * longest, 10 * EPS))
        for basis, hessenberg in self._spaces(apply, state / length):
            if reaches(whole, hessenberg, longest):
                return whole.expanded(length, basis), longest
            matrices.append(hessenberg)
        part = longest
        while (part := part / 2) >= shortest:
            tried = _Approximations(max(allowed * part, 10 * EPS))
            # With a resolvent, the largest space is the likeliest to hold a spurious growing mode.
            if any(reaches(tried, each, part) for each in matrices[-6 if self.pole else -1 :]):
                return tried.expanded(length, basis), part
        raise NoConvergence(whole.expanded(length, basis), length * whole.error)

    def functions(self, weights: Array, vector: Array, tolerance: float) -> Array:
        """Returns ``sum_k weights[i, k] phi_(k+1)(A) vector`` for each i."""
        if self.units is not None:
            return self._in_units(
                lambda k, x: k.functions(weights, x, tolerance), vector, vector.ndim
            )
        # Starting from the resolvent's image keeps the error on stiff modes in proportion.
        start = self.apply(vector) if self.pole else vector
        length, count, shape = norm(start), weights.shape[1], (len(weights), *vector.shape)
        if not length < math.inf:
            raise NoConvergence
        if length < TINY:
            return np.zeros(shape, start.dtype)
        tried = _Approximations(max(tolerance / length, 10 * EPS))

        def apply(x: Array) -> Array:
            return self.apply(x.reshape(vector.shape)).reshape(-1)

        for basis, hessenberg in self._spaces(apply, start.reshape(-1) / length):
            if self.pole:  # The recurrence of the phi-functions gives phi_k(A) (I - pole A).
                values = _phi_from_resolvent(hessenberg[:-1], self.pole, count, tried.allowed)
                found = values[1:] - self.pole * values[:-1]
                found[:, 0] += [self.pole / math.factorial(k) for k in range(count)]
                error = None if hessenberg[-1, -1] else 0.0
            else:
                values = _phi_columns(hessenberg[:-1], count + 1)
                found, error = values[1:-1], norm(hessenberg[-1, -1] * weights @ values[2:, -1])
            if tried.is_done(weights @ found, error):
                return tried.expanded(length, basis).reshape(shape)
        if self.may_split:
            with suppress(NoConvergence):
                rows = (np.multiply.outer(row, vector) for row in weights)
                return np.array([self.combination(each, tolerance) for each in rows])
        raise NoConvergence(tried.expanded(length, basis).reshape(shape), length * tried.error)

    def _spaces(self, apply: _Map, start: Array) -> Iterator[tuple[Array, Array]]:
        """Yields Arnoldi's orthonormal rows and Hessenberg matrix at some growing sizes."""
        most = min(_LARGEST_SPACE, max(_MOST_ENTRIES // len(start), 12))
        basis = np.empty((most + 1, len(start)), start.dtype)
        hessenberg, basis[0] = np.zeros((most + 1, most), start.dtype), start
        checks = _CHECKS[bool(self.pole)]
        for size in range(1, most + 1):
            known, new = basis[:size], apply(basis[size - 1])
            before = length = norm(new)
            for _ in range(2):  # It is orthogonalized once more if much has cancelled.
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


def _phi_columns(matrix: Array, count: int) -> Array:
    """Applies phi_0..phi_count of a small matrix to the first unit vector."""
    size = len(matrix)
    if not norm(matrix) < 1 / EPS:
        return np.full((count + 1, size), np.nan)
    if count:
        augmented = np.eye(size + count, k=1, dtype=matrix.dtype)
        augmented[:size, :size], augmented[:size, size] = matrix, np.eye(1, size)[0]
        matrix = augmented
    return _columns_of(scipy.linalg.expm(matrix), size)


def _columns_of(exponential: Array, size: int) -> Array:
    return np.concatenate([exponential[:size, :1], exponential[:size, size:]], axis=1).T


def _phi_from_resolvent(resolvent: Array, pole: float, count: int, allowed: float) -> Array:
    """Computes :func:`_phi_columns` of A from ``(I - pole A)^-1``, within ``allowed``."""
    size = len(resolvent)
    with suppress(np.linalg.LinAlgError):
        matrix = (np.eye(size) - np.linalg.inv(resolvent)) / pole
        if norm(matrix) < min(max(0.01 * allowed / EPS, 1e3), 1e10):
            return _phi_columns(matrix, count)
    # Forming A would spread the rounding of its stiffest mode over all others.
    powers = np.arange(count) - np.arange(count)[:, None]
    augmented = scipy.linalg.block_diag(resolvent, np.triu(pole ** np.abs(powers)))
    augmented[:size, size:] = np.outer(resolvent[:, 0], pole ** np.arange(1, count + 1))
    try:
        return _columns_of(_stiff_exponential(augmented, pole, _reach(resolvent, pole)), size)
    except np.linalg.LinAlgError:
        return np.full((count + 1, size), np.nan)


def _reach(resolvent: Array, pole: float) -> float:
    """Returns the size of the largest eigenvalue of A whose mode does not simply vanish."""
    values = np.linalg.eigvals(resolvent)
    rates = (1 - 1 / values[np.abs(values) > 1e-12]) / pole
    return float(np.abs(rates[rates.real > -np.abs(rates) / 2]).max(initial=32.0))


def _stiff_exponential(resolvent: Array, pole: float, reach: float) -> Array:
    """Scales and squares an L-stable Pade approximant, which need not resolve stiff modes."""
    squarings = math.ceil(math.log2(reach))
    shares = _pade_reciprocal_roots()[..., None, None] / (pole * 2.0**squarings)
    above, below = resolvent + shares * (np.eye(len(resolvent)) - resolvent)
    found = reduce(np.matmul, np.linalg.solve(below, above))
    found = found if resolvent.dtype.kind == "c" else found.real
    return np.linalg.matrix_power(found, 2**squarings)


@cache
def _pade_reciprocal_roots() -> Array:
    """Returns the reciprocal roots of the numerator (one of them zero) and of the denominator."""
    n = _PADE_DEGREE
    above, below = (
        np.roots([math.comb(degree, k) / math.perm(2 * n - 1, k) for k in range(degree + 1)])
        for degree in (n - 1, n)
    )
    return np.array([[*above, 0], -below])


def _change(found: Array, earlier: Array) -> float:
    known = earlier.shape[-1]
    return math.hypot(norm(found[..., :known] - earlier), norm(found[..., known:]))
