"""The posterior of standard normal latent variables that have sparse effects on the data."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ..._linalg.arrays import EPS, Array, abs2
from ..._linalg.factorization import with_short_indices
from ..data.design import adjoint, inverse_root


class InformationForm:
    """Works with the sparse precision matrix, at a cost that is linear in the number of times."""

    def __init__(self, effects: csr_array) -> None:
        self._effects, self._size = effects, effects.shape[1]
        precision = scipy.sparse.identity(self._size) + effects.conj().T @ effects
        self._diagonal, self._factors = precision.diagonal().real, None
        pivots = self._diagonal
        if precision.nnz > self._size:
            columns = with_short_indices(csr_array(precision.T)).T
            self._factors = splu(columns, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            pivots = np.abs(self._factors.U.diagonal())
        self.log_determinant = float(np.log(pivots).sum())

    def _solve(self, x: Array) -> Array:
        if self._factors is None:
            return x / self._diagonal[:, None]
        return self._factors.solve(x.astype(self._effects.dtype))

    def estimate(self, residuals: Array) -> Array:
        return self._solve(self._effects.conj().T @ residuals)

    def whiten(self, residuals: Array) -> Array:
        estimate = self.estimate(residuals)
        return np.concatenate([residuals - self._effects @ estimate, estimate])

    def covariance(self) -> Array:
        return self._solve(np.eye(self._size))

    @cached_property
    def variances(self) -> Array:
        if self._factors is None:
            return 1 / self._diagonal
        units = (np.eye(self._size, min(64, self._size - i), -i) for i in range(0, self._size, 64))
        return np.concatenate([(unit * self._solve(unit)).sum(axis=0).real for unit in units])


class CovarianceForm:
    """Works with the dense covariance of the data, which suits sensors that see many components."""

    def __init__(self, effects: csr_array) -> None:
        self._effects = effects.toarray()
        self._root, log_determinant = inverse_root(self._effects @ adjoint(self._effects))
        self.log_determinant = float(log_determinant)

    def estimate(self, residuals: Array) -> Array:
        return adjoint(self._effects) @ (self._root @ self.whiten(residuals))

    def whiten(self, residuals: Array) -> Array:
        return self._root @ residuals

    def covariance(self) -> Array:
        seen = self.whiten(self._effects)
        return np.eye(seen.shape[1]) - adjoint(seen) @ seen

    @cached_property
    def variances(self) -> Array:
        return np.maximum(1 - abs2(self.whiten(self._effects)).sum(axis=0), 0)


class BandedForm:
    """Suits latents in a row, where each value sees only a few neighbours. All costs are linear."""

    def __init__(self, effects: csr_array, bandwidth: int) -> None:
        self._effects, self._adjoint = effects, effects.conj().T
        size, gram = effects.shape[1], self._adjoint @ effects
        band = np.zeros((bandwidth + 1, size), effects.dtype)
        for offset in range(min(len(band), size)):
            band[offset, : size - offset] = gram.diagonal(-offset)
        # With very precise data, rounding loses the prior's 1, and the rest may be singular.
        band[0] += np.maximum(1, 16 * EPS * band[0].real)
        if not np.isfinite(band).all():
            band[0], band[1:] = np.inf, 0  # The caller reports this as an overflow.
        if size:
            band = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
        self._root = band
        self.log_determinant = 2 * float(np.log(self._root[0].real).sum())

    def estimate(self, residuals: Array) -> Array:
        seen = self._adjoint @ residuals
        if not len(seen):
            return seen
        return scipy.linalg.cho_solve_banded((self._root, True), seen, check_finite=False)

    def whiten(self, residuals: Array) -> Array:
        estimate = self.estimate(residuals)
        return np.concatenate([residuals - self._effects @ estimate, estimate])

    @cached_property
    def band(self) -> Array:
        """Entry ``[i, k]`` is the covariance of the latents i and i + k (Takahashi's recursion)."""
        root = self._root.conj().T
        band, block = np.empty_like(root), np.zeros((root.shape[1],) * 2, root.dtype)
        for row, pivot, below in zip(band[::-1], root[::-1, 0].real, root[::-1, 1:]):
            block[1:, 1:] = block[:-1, :-1]
            row[1:] = -(below @ block[1:, 1:]) / pivot
            row[0] = (1 / pivot - np.vdot(row[1:], below).real) / pivot
            block[0], block[:, 0] = row, row.conj()
        return band


Form = InformationForm | CovarianceForm | BandedForm


class Nested:
    """Joins many ``inner`` latents with a few outer ones, whose effects are dense ``columns``."""

    def __init__(self, inner: Form, columns: Array) -> None:
        self.inner, unit = inner, np.eye(columns.shape[1])
        stacked = np.concatenate([inner.whiten(columns), -unit])
        self._basis, self.root = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
        of_outer = float(np.log(abs2(self.root.diagonal())).sum())
        self.log_determinant = inner.log_determinant + of_outer

    def split(self, residuals: Array) -> tuple[Array, Array]:
        """Whitens the residuals for the inner latents, and projects that onto the outer ones."""
        whitened = self.inner.whiten(residuals)
        return whitened, adjoint(self._basis[: len(whitened)]) @ whitened

    def whiten(self, residuals: Array) -> Array:
        whitened, along = self.split(residuals)
        rest = -self._basis @ along
        rest[: len(whitened)] += whitened
        return rest


def floor_effects(effects: Array, numbers: Array) -> tuple[csr_array, Array]:
    """Gathers the effects of numbered latents in a matrix, and returns the numbers that occur."""
    starts = effects[0].size * np.arange(len(effects) + 1)
    shape = len(effects), numbers.max(initial=0) + 1
    matrix = csr_array((effects.ravel(), numbers.ravel(), starts), shape)
    matrix.eliminate_zeros()
    latents = np.unique(matrix.indices)
    return matrix[:, latents], latents
