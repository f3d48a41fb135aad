"""Data under the local posterior: the choice of a route, and the way into its coordinates."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ...._filters.general.model import GeneralModel
from ...._filters.matrix_free.model import MatrixFreeModel
from ...._filters.split.model import SplitModel
from ...._linalg.arrays import Array
from ...._posterior.local import LocalPosterior
from ...._problem.linear.bases import Basis, PlainBasis
from ...._problem.linear.unit_basis import UnitBasis
from ...data.design import DataCovariance, Design, adjoint
from .adjoint import AdjointCovariance
from .chain import Chain
from .groups import Groups, Modes
from .kalman import KalmanCovariance

_ALWAYS_DENSE, _LARGEST_DENSE = 16, 100  # unknowns, if L is not dense itself
_VALUES_PER_UNKNOWN = 6  # from which the filter is cheaper than the adjoint


class _Flat(Basis):
    def forward(self, states: Array) -> Array:
        return states

    def inverse(self, coefficients: Array) -> Array:
        return coefficients


class LocalCovariance:
    """Rosenbrock's chain is real and has no units, so the sensors are moved to its coordinates."""

    def __init__(self, posterior: LocalPosterior, design: Design) -> None:
        if not posterior.is_smoothed:
            raise ValueError(
                'With calibration="local", the joint posterior needs smoothing. Solve with '
                'dense_output=True, or with calibration="global".'
            )
        self._posterior, trajectory = posterior, posterior.trajectory
        models = {type(gaussian.model): gaussian.model for gaussian in trajectory.gaussians}
        is_mixed = len(models) > 1
        if is_mixed and set(models) != {SplitModel, GeneralModel}:
            raise ValueError(
                "A callback changed the covariance of a split Rosenbrock or matrix-free solve, so "
                "it has no one Markov chain. Solve each stretch between callbacks on its own."
            )
        model: Any = models[SplitModel] if is_mixed else trajectory.model
        chain, basis = Chain(trajectory), getattr(model, "basis", None)
        self._units = UnitBasis(np.ones(model.size), is_complex=False)
        if isinstance(basis, UnitBasis):
            size = model.size * (1 + basis.is_complex)
            self._units, basis = basis, _Flat() if model.estimates_variances else PlainBasis(size)
        self._parts = 1 + self._units.is_complex
        self._scale = trajectory.inflation
        matrix = design.matrix @ scipy.sparse.diags(self._scale * self._units.units)
        if self._units.is_complex:
            parts = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
            matrix = math.sqrt(2) * scipy.sparse.bmat(parts)
        weights = np.tile(design.weights, self._parts)
        design = Design(chain.snapped(design.times), scipy.sparse.csr_array(matrix), weights)
        is_complex = model.is_complex and not self._units.is_complex
        self._route: DataCovariance
        if not is_mixed and type(model) is SplitModel and Modes.suit(design, model):
            self._route = KalmanCovariance(chain, design, Modes(design, model))
        elif is_mixed or _prefers_one_group(model, design):
            self._route = KalmanCovariance(chain, design, Groups(design, basis, is_complex))
        else:
            assert basis is not None
            steps = len(trajectory.steps)
            self._route = AdjointCovariance(chain, design, basis, is_complex, model.order, steps)

    @property
    def needs_samples(self) -> bool:
        """Whether variances would be the difference of an estimate and an exact number."""
        is_estimated = isinstance(self._posterior.trajectory.model, MatrixFreeModel)
        return is_estimated and isinstance(self._route, AdjointCovariance)

    def _real(self, residuals: Array) -> Array:
        return self._units.real(residuals.swapaxes(1, 2)).swapaxes(1, 2)

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        whitened, log_determinant = self._route.whiten(self._real(residuals))
        return whitened, log_determinant / self._parts

    def shifts(self, times: Array, residuals: Array) -> Array:
        shifts = self._route.shifts(times, self._real(residuals))
        return self._units.inverse(shifts[..., None]) * (self._scale * math.sqrt(self._parts))

    def variances(self, times: Array) -> Array:
        found = self._scale**2 * self._units.variances(self._route.variances(times)[..., None])
        if isinstance(self._route, AdjointCovariance):
            found = self._posterior.moments(times, (0,))[1] - found
        return np.maximum(found, 0)

    def covariance(self, t: float) -> Array:
        half = self._units.inverse(self._route.covariance(t).T[..., None]).T
        found = self._scale**2 * adjoint(self._units.inverse(half.conj()[..., None]).T)
        if isinstance(self._route, AdjointCovariance):
            return self._posterior.marginal(t, (0,)).covariance() - found
        return found


def _prefers_one_group(model: Any, design: Design) -> bool:
    size = design.matrix.shape[1]
    if isinstance(model, GeneralModel) or size <= _ALWAYS_DENSE:
        return True
    is_dense = isinstance(model, SplitModel) and len(model.rate) == size
    return (is_dense or size <= _LARGEST_DENSE) and design.count > _VALUES_PER_UNKNOWN * size
