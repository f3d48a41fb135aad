"""The steps of split Rosenbrock: one Jacobian each, and no QR of the full state."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .... import _compiled
from ...._guards import memory
from ...._linalg import blocks
from ...._linalg.arrays import EPS, Array, all_finite, mix
from ...._linalg.taylor import rescale
from ...._problem.derivatives import initial_derivatives
from ...._problem.field import Field
from ...._problem.linear.part import LinearPart
from ...._problem.linear.unit_basis import UnitBasis
from ...._states import GivenState, Needs, value_of
from ..residual_units import residual_units
from ..scheme import ConstantNoise, Scheme
from ..split.transition import local_weights, split_transition
from ..split.trial import SplitTrial
from . import algebra
from .jacobian import jacobian_in
from .model import TangentGaussian, TangentModel


class RosenbrockFilter:
    def __init__(
        self,
        scheme: Scheme,
        field: Field,
        noise: ConstantNoise | None,
        units: Array,
        needs: Needs | None = None,
    ) -> None:
        self._units = residual_units(needs, noise, basic=units) if needs else None
        self._order, self._nodes = scheme.prior.order, scheme.prior.quadrature_nodes
        size = field.size * (1 + field.is_complex)
        what = f"A Rosenbrock step on {field.size} unknowns at order {self._order}"
        memory.require((45 + 8 * self._order) * size**2, False, what)
        self._field, self._noise, self._basis = field, noise, UnitBasis(units, field.is_complex)
        self._zero = np.zeros((size, size, 1))
        self._algebra: algebra.RosenbrockAlgebra = algebra
        if _compiled.kernels and size <= _compiled.LARGEST_DENSE_BLOCK:
            self._algebra = _compiled.kernels

    def _model(self, rate: Array, origin: Array, drift: Array) -> TangentModel:
        field = self._field
        return TangentModel(
            "general",
            self._basis,
            rate,
            self._order,
            self._nodes,
            field.size,
            field.is_complex,
            origin,
            drift,
        )

    def _exact(
        self, y: Array, rate: Array, path: Array, forcing: Array, step: float, sigma: float
    ) -> TangentGaussian:
        """From the scaled derivatives of y and of ``f - rate (y - origin)``, in coordinates."""
        model = self._model(rate, path[0].copy(), np.zeros(path.shape[1:]))
        path = np.array(path, order="C")
        path[0] = 0
        mean, z_factor = np.concatenate([path[:1], forcing]), np.zeros((self._order, 0))
        y_factor = np.zeros((0, *rate.shape))
        return TangentGaussian(model, step, sigma, mean, z_factor, y_factor, self._zero, y, path)

    def initial(self, t: float, y: Array, step: float, reach: float) -> TangentGaussian:
        basis, origin = self._basis, self._basis.forward(y)[:, 0]
        rate = self.jacobian(t, origin[:, None], step)
        linear = LinearPart(rate[..., 0])

        def remainder(t: float, point: Array) -> Array:
            whole = self._field.whole(t, basis.inverse(point[:, None]))
            return basis.forward(whole)[:, 0] - linear.apply(point - origin)

        settled = _without_transients(step * rate[..., 0], self._order).dot
        path, forcing = initial_derivatives(
            remainder, linear, t, origin, self._order, step, reach, True, settled
        )
        return self._exact(y, rate, path[:-1, :, None], forcing[..., None], step, sigma=0.0)

    def given(
        self, state: GivenState, step: float, sigma: float, before: object
    ) -> TangentGaussian:
        scaled = rescale(self._basis.forward(state.mean), step)
        return self._exact(state.mean[0], self._zero, scaled[:-1], scaled[1:], step, sigma)

    def restarted(
        self, old: TangentGaussian, t: float, step: float, reach: float
    ) -> TangentGaussian:
        fresh = self.initial(t, value_of(old), step, reach)
        z_factor = np.zeros_like(old.z_factor)
        fresh.model.drift = old.model.drift
        factors = z_factor, old.y_factor, old.bridge
        return TangentGaussian(fresh.model, step, old.sigma, fresh.mean, *factors, None, fresh.path)

    def jacobian(self, t: float, point: Array, h: float, is_near_latest: bool = False) -> Array:
        return jacobian_in(self._basis, self._field, t, point, h, is_near_latest)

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
        sigma = None if self._noise is None else self._noise.sigma(h)
        trial = RosenbrockTrial(
            self._observe, self._algebra, start, transition, t, h, sigma, self._units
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
    """The identity up to ``rate^(order + 1)`` on slow modes, and zero on stiff ones.

    The derivatives of a transient that the first step spans are huge, and wrong for later times.
    """
    identity = np.eye(len(rate))
    with suppress(np.linalg.LinAlgError):
        fast = identity - np.linalg.inv(identity - rate)
        slow = identity - np.linalg.matrix_power(fast, order + 1)
        if all_finite(slow):
            return slow
    return identity


class RosenbrockTrial(SplitTrial[TangentGaussian]):
    jacobian: Callable[[float, Array, float, bool], Array]
    _algebra: algebra.RosenbrockAlgebra

    def error(self) -> Array:
        if self._error is None:
            model = self._start.model
            gain = mix(local_weights(model.order), self._transition.table[model.order + 1 :])
            correction = blocks.apply(gain, self._first_residual)
            # Where y falls by many orders within a step, the origin's rounding is what is left.
            self._error = np.abs(
                model.basis.inverse(np.abs(correction) + EPS * np.abs(model.origin))
            )
        return self._error

    def rate_drift(self) -> float:
        end = self.update().step.end
        is_iterated = self._residual is not self._first_residual
        end.jacobian = self.jacobian(self.t, end.model.origin + end.mean[0], self.h, is_iterated)
        damping = self._transition.table[1]
        return self._algebra.drift(
            damping, end.model.rate, end.jacobian, self.h, self._first_residual
        )

    def _finish(self, end: TangentGaussian, seen: Array) -> None:
        assert self._start.path is not None
        ratio = self.h / self._start.step
        end.path = self._algebra.follow_path(self._start.path, ratio, seen, self._point)
        if end.bridge.size:
            damping, model = self._transition.table[1], end.model
            end.drift = self._algebra.rounded(model.drift, damping, model.rate, self.h, end.mean[0])
