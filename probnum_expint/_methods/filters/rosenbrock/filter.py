"""The steps of split Rosenbrock: one Jacobian each, and no QR of the full state."""

from collections.abc import Callable
from contextlib import suppress
from typing import cast

import numpy as np

from .... import _compiled
from ...._compiled.protocol import Kernels
from ...._guards import memory
from ...._linalg import blocks
from ...._linalg.arrays import EPS, Array, all_finite, mix
from ...._problem.field import Field
from ...._problem.jacobian import finite_difference_jacobian
from ..diffusion import Diffusion
from ..memory import dense_entries
from ..scheme import Scheme
from ..shells import MovingRateFilter, Settle
from ..split.transition import local_weights, split_transition
from ..split.trial import SplitTrial
from . import algebra
from .model import TangentGaussian, TangentModel


class RosenbrockFilter(MovingRateFilter):
    def __init__(self, scheme: Scheme, field: Field, diffusion: Diffusion, units: Array) -> None:
        super().__init__(scheme, field, diffusion, units)
        self._nodes, size = scheme.prior.quadrature_nodes, field.size * (1 + field.is_complex)
        what = f"A Rosenbrock step on {field.size} unknowns at order {self._order}"
        memory.require(dense_entries(size, self._order), False, what)
        self._zero = np.zeros((size, size, 1))
        self._algebra = cast(Kernels, algebra)
        if _compiled.kernels and size <= _compiled.LARGEST_DENSE_BLOCK:
            self._algebra = _compiled.kernels

    def _model(self, rate: Array, origin: Array, drift: Array) -> TangentModel:
        sizes = self._order, self._nodes, self._field.size, self._field.is_complex
        return TangentModel("general", self._basis, rate, *sizes, origin, drift)

    def _certain(
        self, y: Array, rate: Array | None, path: Array, zeta: Array, step: float, sigma: float
    ) -> TangentGaussian:
        rate, path = self._zero if rate is None else rate[..., None], path[..., None].copy()
        model = self._model(rate, path[0].copy(), np.zeros(path.shape[1:]))
        path[0] = 0
        mean, z_factor = np.concatenate([path[:1], zeta[..., None]]), np.zeros((self._order, 0))
        y_factor = np.zeros((0, *rate.shape))
        return TangentGaussian(model, step, sigma, mean, z_factor, y_factor, self._zero, y, path)

    def _linearized(self, t: float, y: Array, step: float) -> tuple[Array, Settle]:
        rate = self.jacobian(t, self._basis.forward(y), step)[..., 0]
        return rate, _without_transients(step * rate, self._order).dot

    def restarted(
        self, old: TangentGaussian, t: float, step: float, reach: float
    ) -> TangentGaussian:
        fresh = super().restarted(old, t, step, reach)
        fresh.model.drift = old.model.drift
        return fresh

    def jacobian(self, t: float, point: Array, h: float, is_near_latest: bool = False) -> Array:
        """Returns the Jacobian at the coordinates ``point``, as one block.

        If the point is near the latest call of f, differences start from there to save a call.
        """
        basis, field = self._basis, self._field

        def rows(points: Array) -> Array:
            return basis.forward(field.evaluate_rows(t, basis.inverse(points[..., None])))[..., 0]

        if field.has_jacobian or field.is_split:
            matrix = basis.rate(field.jacobian(t, basis.inverse(point), h))
        else:
            if not is_near_latest:
                field.evaluate(t, basis.inverse(point))
            assert field.latest is not None
            y, base = basis.forward(field.latest[1])[:, 0], basis.forward(field.latest[2])[:, 0]
            field.work.jacobian_evaluations += 1
            matrix = finite_difference_jacobian(rows, y, base, h, 1, field.precision)
        return np.ascontiguousarray(matrix)[..., None]

    def relinearized(self, start: TangentGaussian, t: float, h: float) -> TangentGaussian:
        assert start.path is not None
        model, rate = start.model, start.jacobian
        if rate is None:
            rate = self.jacobian(t, model.origin + start.mean[0], h)
        mean, path, origin = self._algebra.relinearize(
            start.mean, start.path, model.origin, model.rate, rate, start.step
        )
        factors = start.z_factor, start.y_factor, start.bridge
        model = self._model(rate, origin, model.drift if start.drift is None else start.drift)
        return TangentGaussian(model, start.step, start.sigma, mean, *factors, None, path)

    def attempt(self, start: TangentGaussian, t: float, h: float) -> "RosenbrockTrial":
        has_bridge = bool(start.bridge.size)
        transition = split_transition(start.model.rate, h, self._order, self._nodes, has_bridge)
        trial = RosenbrockTrial(
            self._observe, self._algebra, start, transition, t, h, self._diffusion
        )
        trial.jacobian = self.jacobian
        return trial

    def _observe(self, start: TangentGaussian, t: float, offset: Array) -> tuple[Array, Array]:
        model = start.model
        point = model.origin + offset
        value = self._basis.inverse(point)
        whole = self._basis.forward(self._field.whole(t, value))
        return value, self._algebra.remainder(whole, model.rate, point, model.origin)


def _without_transients(rate: Array, order: int) -> Array:
    """Returns a matrix that keeps slow modes up to ``rate^(order + 1)`` and removes stiff ones."""
    identity = np.eye(len(rate))
    with suppress(np.linalg.LinAlgError):
        fast = identity - np.linalg.inv(identity - rate)
        slow = identity - np.linalg.matrix_power(fast, order + 1)
        if all_finite(slow):
            return slow
    return identity


class RosenbrockTrial(SplitTrial[TangentGaussian]):
    jacobian: Callable[[float, Array, float, bool], Array]

    def error(self) -> Array:
        if self._error is None:
            model = self._start.model
            gain = mix(local_weights(model.order), self._transition.table[model.order + 1 :])
            correction = blocks.apply(gain, self._first_residual)
            # If y falls by many orders within a step, the rounding of the origin dominates.
            sizes = np.abs(correction) + EPS * np.abs(model.origin)
            self._error = np.abs(model.basis.inverse(sizes))
        return self._error

    def rate_drift(self) -> float:
        end = self.step().end
        is_iterated = self._residual is not self._first_residual
        end.jacobian = self.jacobian(self.t, end.model.origin + end.mean[0], self.h, is_iterated)
        damping, residual = self._transition.table[1], self._first_residual
        return self._algebra.drift(damping, end.model.rate, end.jacobian, self.h, residual)

    def _finish(self, end: TangentGaussian, seen: Array) -> None:
        assert self._start.path is not None
        ratio = self.h / self._start.step
        end.path = self._algebra.follow_path(self._start.path, ratio, seen, self._point)
        if end.bridge.size:
            damping, model = self._transition.table[1], end.model
            end.drift = self._algebra.rounded(model.drift, damping, model.rate, self.h, end.mean[0])
