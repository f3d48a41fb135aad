"""Data under measured error bars: a linear model in the one xi and the vector eta."""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from ..._guards import memory
from ..._linalg.arrays import Array, abs2, rms
from ..._linalg.factorization import with_short_indices
from ..._posterior.measured import MeasuredPosterior
from ..data.design import Design, adjoint, inverse_root

_MOST_PAIRS = 250_000, 100  # of components that share a sensor: in all, or for each component
_MOST_VALUES = 4000


class _InformationForm:
    """Through the sparse precision of eta, at a cost that is linear in the number of times."""

    def __init__(self, effects: scipy.sparse.csr_array) -> None:
        self._effects, self._size = effects, effects.shape[1]
        precision = scipy.sparse.identity(self._size) + effects.conj().T @ effects
        self._diagonal, self._factors = precision.diagonal().real, None
        pivots = self._diagonal
        if precision.nnz > self._size:
            columns = with_short_indices(scipy.sparse.csr_array(precision.T)).T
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


class _CovarianceForm:
    """Through the dense covariance of the data, for sensors that each see many components."""

    def __init__(self, effects: scipy.sparse.csr_array) -> None:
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


class MeasuredCovariance:
    """Only the components that some sensor sees take part, and xi is handled last."""

    def __init__(self, posterior: MeasuredPosterior, design: Design) -> None:
        self._posterior, self._is_used = posterior, design.weights > 0
        self._seen = np.unique(design.matrix.indices)
        sensors = design.matrix[:, self._seen]
        route = _route_for(sensors, design, posterior.trajectory.model.is_complex)
        distinct, places = np.unique(design.times, return_inverse=True)
        size = posterior.trajectory.batch_size
        found = [
            [part[:, self._seen] for part in self._parts(distinct[start : start + size])]
            for start in range(0, len(distinct), size)
        ]
        means, errors, floors = (np.concatenate(parts)[places] for parts in zip(*found))
        self.predictions = (sensors @ means.T).T

        rows, columns = np.nonzero(self._is_used)
        effects, weights = sensors[columns].astype(means.dtype), design.weights[self._is_used]
        owners = np.repeat(np.arange(len(rows)), np.diff(effects.indptr))
        effects.data *= weights[owners] * floors[rows[owners], effects.indices]
        self._eta = route(effects)
        direction = (weights * (sensors @ errors.T).T[self._is_used])[:, None]
        self.error_in_noises = rms(direction)
        self._eta_per_xi = self._eta.estimate(direction)[:, 0]
        self._direction = self._eta.whiten(direction)
        self._xi_precision = 1 + float(abs2(self._direction).sum())

    def _parts(self, times: Array) -> tuple[Array, Array, Array]:
        means, errors, squared_floors = self._posterior.parts(times, (0,))
        return means[:, 0], errors[:, 0], np.sqrt(squared_floors[:, 0])

    def _split(self, residuals: Array) -> tuple[Array, Array]:
        """The residuals whitened for eta, and the estimate of xi."""
        whitened = self._eta.whiten(residuals[self._is_used])
        return whitened, adjoint(self._direction) @ whitened / self._xi_precision

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        whitened, xi = self._split(residuals)
        log_determinant = self._eta.log_determinant + float(np.log(self._xi_precision))
        return np.concatenate([whitened - self._direction @ xi, xi]), log_determinant

    def _effects(self, times: Array) -> tuple[Array, Array]:
        """Of xi on y, once eta has answered it, and of eta."""
        _, errors, floors = self._parts(times)
        errors[:, self._seen] -= floors[:, self._seen] * self._eta_per_xi
        return errors, floors

    def shifts(self, times: Array, residuals: Array) -> Array:
        errors, floors = self._effects(times)
        shifts = self._split(residuals)[1][0, :, None, None] * errors
        eta = self._eta.estimate(residuals[self._is_used])
        shifts[..., self._seen] += eta.T[:, None] * floors[:, self._seen]
        return shifts

    def variances(self, times: Array) -> Array:
        errors, floors = self._effects(times)
        floors **= 2
        floors[:, self._seen] *= self._eta.variances
        return floors + abs2(errors) / self._xi_precision

    def covariance(self, t: float) -> Array:
        (error,), (floor,) = self._effects(np.array([t]))
        of_eta = np.eye(len(error), dtype=error.dtype)
        of_eta[np.ix_(self._seen, self._seen)] = self._eta.covariance()
        return floor[:, None] * of_eta * floor + np.outer(error, error.conj()) / self._xi_precision


def _route_for(
    sensors: scipy.sparse.csr_array, design: Design, is_complex: bool
) -> type[_InformationForm] | type[_CovarianceForm]:
    size, lengths = sensors.shape[1], np.diff(sensors.indptr)
    pairs = min(int((lengths.astype(float) ** 2).sum()), size**2)
    what = f"The likelihood of {design.count} values by sensors that see {size} components"
    remedy = "Use fewer times, or sensors that each see at most a few hundred components"
    if pairs <= max(_MOST_PAIRS[0], _MOST_PAIRS[1] * size):
        memory.require(6 * len(design.times) * sensors.nnz, is_complex, what, remedy)
        return _InformationForm
    if design.count > _MOST_VALUES:
        raise ValueError(f"{what} has a cubic cost, and is limited to {_MOST_VALUES}. {remedy}.")
    memory.require(design.count * (5 * size + 4 * design.count), is_complex, what, remedy)
    return _CovarianceForm
