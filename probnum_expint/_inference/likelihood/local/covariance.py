"""Chooses how to compute the covariance of data under the local posterior."""

import math

import numpy as np
import scipy.sparse

from ...._linalg.arrays import Array
from ...._posterior.local import LocalPosterior
from ...._posterior.trajectory import Trajectory
from ...._problem.linear.unit_basis import UnitBasis
from ...._states.chain import ChainCoordinates
from ...data.design import DataCovariance, Design, adjoint
from .adjoint import AdjointCovariance
from .chain import Chain
from .kalman import KalmanCovariance
from .layouts import JointLayout, ModalLayout

_ALWAYS_DENSE, _LARGEST_DENSE = 16, 100  # These count unknowns. A dense L has no upper limit.
_VALUES_PER_UNKNOWN = 6  # With more values, the filter is cheaper than the adjoint.


class LocalCovariance:
    """Rosenbrock's chain is real and has no units, so the sensors are moved to its coordinates."""

    def __init__(self, posterior: LocalPosterior, design: Design) -> None:
        if not posterior.is_smoothed:
            raise ValueError(
                'With calibration="local", the joint posterior needs smoothing. Solve with '
                'dense_output=True, or with calibration="global".'
            )
        self._posterior, trajectory = posterior, posterior.trajectory
        model = trajectory.model
        coordinates, is_mixed = _coordinates_of(trajectory)
        chain, basis = Chain(trajectory), coordinates.basis
        self._units = coordinates.units or UnitBasis(np.ones(model.size), is_complex=False)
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
        self.samples = 0
        """If not zero, variances come from so many samples, as subtracting would be inexact."""
        modes = None if is_mixed else ModalLayout.if_independent(design, model, coordinates)
        if modes is not None:
            self._route = KalmanCovariance(chain, design, modes)
        elif is_mixed or basis is None or _prefers_one_group(design, coordinates.is_dense):
            self._route = KalmanCovariance(chain, design, JointLayout(design, basis, is_complex))
        else:
            steps, self.samples = len(trajectory.steps), coordinates.samples
            self._route = AdjointCovariance(chain, design, basis, is_complex, model.order, steps)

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


def _coordinates_of(trajectory: Trajectory) -> tuple[ChainCoordinates, bool]:
    """Returns the coordinates of the chain, and whether a callback changed the structure."""
    kinds = {type(gaussian.model): gaussian.model for gaussian in trajectory.states}
    if len(kinds) == 1:
        return trajectory.model.chain_coordinates(), False
    found = [model.chain_coordinates() for model in kinds.values()]
    if any(each.units is not None for each in found):
        raise ValueError(
            "A callback changed the covariance of a split Rosenbrock or matrix-free solve, so "
            "it has no one Markov chain. Solve each stretch between callbacks on its own."
        )
    (with_effects,) = (each for each in found if each.basis is not None)
    return with_effects, True


def _prefers_one_group(design: Design, is_dense: bool) -> bool:
    size = design.matrix.shape[1]
    if size <= _ALWAYS_DENSE:
        return True
    return (is_dense or size <= _LARGEST_DENSE) and design.count > _VALUES_PER_UNKNOWN * size
