"""Data under a solution with uncertain inputs, which add a few latents to the solver's error."""

import numpy as np
import scipy.linalg

from ..._linalg.arrays import Array, abs2
from ..._posterior.ensemble import WidenedPosterior
from ..data.design import DataCovariance, Design, adjoint


class WidenedCovariance:
    """``own`` is the covariance of the data under the solver's error alone."""

    def __init__(self, own: DataCovariance, posterior: WidenedPosterior, design: Design) -> None:
        self.own, self._posterior = own, posterior
        effects = [design.weights * design.observe(row) for row in self._rows(design.times)]
        self._effects = np.stack(effects, axis=-1)
        self._whitened, self._log_determinant = self._white(self._effects)
        stacked = np.concatenate([self._whitened, np.eye(len(effects))])
        self._root = np.asarray(np.linalg.qr(stacked, mode="r"))
        self._log_determinant += 2 * float(np.log(np.abs(self._root.diagonal())).sum())

    def _rows(self, times: Array) -> Array:
        return self._posterior.terms(times, (0,), self._posterior.own.means(times, (0,))).rows

    def _white(self, residuals: Array) -> tuple[Array, float]:
        whitened, log_determinant = self.own.whiten(residuals)
        return whitened.reshape(-1, residuals.shape[-1]), log_determinant

    def _latents(self, whitened: Array) -> Array:
        return scipy.linalg.cho_solve((self._root, False), adjoint(self._whitened) @ whitened)

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        whitened = self._white(residuals)[0]
        latents = self._latents(whitened)
        return np.concatenate([whitened - self._whitened @ latents, latents]), self._log_determinant

    def _responses(self, times: Array) -> Array:
        """What each latent does to y, once the solver's error has explained what it can."""
        return self._rows(times) - self.own.shifts(times, self._effects)

    def shifts(self, times: Array, residuals: Array) -> Array:
        latents = self._latents(self._white(residuals)[0])
        return self.own.shifts(times, residuals) + np.tensordot(
            latents.T, self._responses(times), 1
        )

    def _left(self, times: Array) -> Array:
        return np.tensordot(np.linalg.inv(self._root).T, self._responses(times), 1)

    def variances(self, times: Array) -> Array:
        return self.own.variances(times) + abs2(self._left(times)).sum(axis=0)

    def covariance(self, t: float) -> Array:
        rows = self._left(np.array([t]))[:, 0]
        return self.own.covariance(t) + rows.T @ rows.conj()
