"""Split Rosenbrock without matrices. A Jacobian serves for as long as it fits."""

from dataclasses import dataclass, replace

import numpy as np

from ...._linalg.arrays import EPS, Array, Operator, rms
from ...._linalg.implicit import Pencil, diagonal_of
from ...._linalg.large_rate import Effort, LargeRate, Workspace
from ...._linalg.taylor import rescale
from ...._problem.large_jacobian import LargeJacobians
from ...._problem.linear.part import LinearPart
from ...._states.mean import value_of
from ..diffusion import Diffusion
from ..protocols import Needs
from ..rosenbrock.algebra import follow_path
from ..scheme import Scheme
from ..shells import MovingRateFilter, Settle
from .bridge import Bridge
from .filter import MatrixFreeTrial, failing_the_step
from .kernels import rate_order
from .model import MatrixFreeGaussian, MatrixFreeModel

_TOLERATED_DRIFT = 0.03
_COSTLY_JACOBIAN, _MOST_STEPS_UNCHECKED = 30, 4  # The first counts evaluations of f.


@dataclass(eq=False)
class MovingGaussian(MatrixFreeGaussian):
    """``path`` changes the Jacobian of all earlier steps, as in the dense form."""

    path: Array | None = None
    jacobian: Operator | None = None  # This is the Jacobian at the mean, if it is known.
    drift: float = np.inf  # It says how far the model's Jacobian is from that one.
    trusted_steps: int = 0  # So many more steps may skip the Jacobian, while they contract.
    trusted_length: float = 0.0

    def jacobian_as_rate(self) -> Operator:
        return self.model.basis.jacobian(self.model.rate.matrix)

    def shifted(self, derivatives: Array) -> "MovingGaussian":
        assert self.path is not None
        change = rescale(self.model.coordinates(derivatives), self.step)
        moved, path = super().shifted(derivatives), self.path + change[:-1]
        return replace(moved, path=path, jacobian=None, drift=np.inf, trusted_steps=0)


class MatrixFreeRosenbrock(MovingRateFilter):
    def __init__(self, scheme: Scheme, diffusion: Diffusion, units: Array, needs: Needs) -> None:
        super().__init__(scheme, needs.field, diffusion, units)
        self._needs = needs
        self._jacobians, self._workspace = LargeJacobians(needs.field, self._basis), Workspace()

    def _rate(self, matrix: Operator, before: LargeRate | None = None) -> LargeRate:
        """Finding the bandwidth costs as much as a step, so similar patterns share it."""
        is_similar = before and 0.9 * _entries(matrix) <= _entries(before.matrix)
        bandwidth = before.bandwidth if before and is_similar else None
        return LargeRate(matrix, rate_order(self._order), self._workspace, bandwidth)

    def _model(self, rate: LargeRate, origin: Array) -> MatrixFreeModel:
        size, is_complex = self._field.size, self._field.is_complex
        return MatrixFreeModel(rate, self._basis, self._order, size, is_complex, origin)

    def _certain(
        self, y: Array, rate: LargeRate | None, path: Array, zeta: Array, step: float, sigma: float
    ) -> MovingGaussian:
        rate = rate or self._rate(LinearPart.zero().as_matrix(path.shape[1]))
        model, path = self._model(rate, path[0].copy()), path.copy()
        path[0] = 0
        mean, z_factor = np.concatenate([path[:1], zeta]), np.zeros((self._order, 0))
        bridge = Bridge() if self._needs.has_local_variance else None
        return MovingGaussian(model, step, sigma, mean, z_factor, None, bridge, 0.0, y, path=path)

    def _linearized(self, t: float, y: Array, step: float) -> tuple[LargeRate, Settle]:
        rate = self._rate(self._jacobians.at(t, y, step))

        def settled(derivative: Array) -> Array:
            """Works as in the dense form, with phi_1 in place of the resolvent."""
            fast, accuracy, one = derivative, 1e-7 * rms(derivative), np.ones((1, 1))
            with failing_the_step():
                for _ in range(self._order + 1):
                    fast = fast - rate.functions(step, one, fast, accuracy, Effort.FULL)[0]
            return derivative - fast

        return rate, settled

    def restarted(self, old: MovingGaussian, t: float, step: float, reach: float) -> MovingGaussian:
        return replace(super().restarted(old, t, step, reach), accuracy=old.accuracy)

    def relinearized(self, start: MovingGaussian, t: float, h: float) -> MovingGaussian:
        old = rate = start.model.rate
        assert start.path is not None and start.model.origin is not None
        if start.drift > _TOLERATED_DRIFT:
            matrix = start.jacobian
            if matrix is None:
                matrix = self._jacobians.at(t, value_of(start), h)
            rate = self._rate(matrix, old)
        start.jacobian = None
        mean, path = start.mean.copy(), start.path.copy()
        origin = start.model.origin + start.mean[0]
        shift = origin - start.model.origin
        mean[0] -= shift
        path[0] -= shift
        if rate is old:
            mean[1] += start.step * old.times(shift)
        else:
            for row, before, after in zip(mean[1:], start.path, path):
                row += start.step * (old.times(before) - rate.times(after))
        model = self._model(rate, origin)
        return replace(start, model=model, mean=mean, path=path, exact_value=None)

    def attempt(self, start: MovingGaussian, t: float, h: float) -> "MovingTrial":
        trial = MovingTrial(self._observe, start, t, h, self._diffusion, self._needs)
        trial.jacobians = self._jacobians
        return trial

    def _observe(self, model: MatrixFreeModel, t: float, offset: Array) -> tuple[Array, Array]:
        point = model.origin + offset
        value = model.states(point)
        whole = model.coordinates(self._field.whole(t, value))
        return value, whole - model.rate.times(point - model.origin)


class MovingTrial(MatrixFreeTrial[MovingGaussian]):
    jacobians: LargeJacobians

    def error(self) -> Array:
        model = self._start.model
        assert model.origin is not None
        return np.abs(model.states(np.abs(self._local) + EPS * np.abs(model.origin)))

    def rate_drift(self) -> float:
        """Returns the rate of contraction, or that of the worst single component if larger."""
        start, end = self._start, self.step().end
        is_trusted = start.trusted_steps and self.h <= start.trusted_length
        if is_trusted and self._has_iterated and self.contraction < _TOLERATED_DRIFT:
            end.trusted_steps, end.trusted_length = start.trusted_steps - 1, start.trusted_length
            end.drift = self.contraction
            return end.drift
        evaluations = self._field.work.evaluations
        end.jacobian = self.jacobians.at(self.t, value_of(end), self.h)
        old, new = (self.h * diagonal_of(x) for x in (end.model.rate.matrix, end.jacobian))
        end.drift = max(self.contraction, float(np.max(np.abs(new - old) / (2 + np.abs(old)))))
        is_costly = self._field.work.evaluations > evaluations + _COSTLY_JACOBIAN
        if is_costly and end.drift < _TOLERATED_DRIFT:
            end.trusted_steps, end.trusted_length = _MOST_STEPS_UNCHECKED, 2 * self.h
        return end.drift

    def _end(self, mean: Array) -> MovingGaussian:
        end = super()._end(mean)
        assert self._start.path is not None
        ratio = self.h / self._start.step
        end.path = follow_path(self._start.path, ratio, self._seen, self._point)
        return end


def _entries(matrix: Operator) -> int:
    return getattr(matrix.matrix if isinstance(matrix, Pencil) else matrix, "nnz", 0)
