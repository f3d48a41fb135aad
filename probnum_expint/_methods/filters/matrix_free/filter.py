"""The matrix-free filter. In a step, one sum of phi-functions predicts and another corrects."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from ...._linalg.arrays import EPS, Array, all_finite, norm, rms
from ...._linalg.implicit import diagonal_of
from ...._linalg.krylov import NoConvergence
from ...._linalg.large_rate import Effort, LargeRate
from ...._linalg.rotation import Rotation
from ...._problem.failure import OVERFLOW, StepFailure
from ...._problem.linear.unit_basis import UnitBasis
from ...._states.steps import Step
from ..diffusion import Diffusion
from ..protocols import FilterTrial, Needs
from ..scheme import Scheme
from ..shells import ConstantRateFilter
from ..split.algebra import condition_forcing
from ..split.transition import local_weights, wiener_noise
from .bridge import Bridge
from .kernels import Kernel, rate_order, step_table, with_bridge
from .model import MatrixFreeGaussian, MatrixFreeModel

# The errors of the phi-functions stay within these shares of the tolerance and of the latest local
# error. The second share makes the twin more accurate than the solve, and serves fixed steps.
_SHARE_OF_TOLERANCE, _SHARE_OF_LOCAL_ERROR = 3e-3, 1e-2
_COARSEST_WITHOUT_TOLERANCE = 1e-9  # This is a share of y.
_RECOVERY = 0.5  # A step asks for this share of the error that the previous step settled for.
_ROUNDINGS = 4  # So many rounding errors add up in a value of f.
_NEGLIGIBLE_CONTRACTION = 1e-3

_G = TypeVar("_G", bound=MatrixFreeGaussian)

Observer = Callable[[MatrixFreeModel, float, Array], tuple[Array, Array]]
"""Given a model, a time and the coordinates of y, it returns y and the coordinates of N there."""


@contextmanager
def failing_the_step() -> Iterator[None]:
    try:
        yield
    except NoConvergence as error:
        raise StepFailure(str(error)) from None


class MatrixFreeTrial(FilterTrial, Generic[_G]):
    def __init__(
        self, observe: Observer, start: _G, t: float, h: float, diffusion: Diffusion, needs: Needs
    ) -> None:
        self._observe, self._start, self.t, self.h = observe, start, t, h
        model, order = start.model, start.model.order
        mean, self._field = start.mean_of((0,)), needs.field
        tolerance = needs.tolerance(model.states(mean)[0], model.basis.units)
        size, is_adaptive, precision = rms(mean), tolerance < math.inf, needs.field.precision
        self._rounding, self._size, self._finest = _ROUNDINGS * precision, size, EPS * size
        self._effort = Effort.QUICK if is_adaptive else Effort.FULL
        allowed = _SHARE_OF_TOLERANCE * tolerance
        self._coarsest = allowed if is_adaptive else _COARSEST_WITHOUT_TOLERANCE * size
        self._attainable = _RECOVERY * start.attainable
        self._accuracy = max(min(start.accuracy, allowed), self._finest)
        self._mean = self._converged(partial(start.predicted_mean, h), self._accuracy)
        self._point = self._mean[0]  # N was last evaluated at this point.
        self.value, self._first_residual = self._residual_at(self._point)
        self._residual = self._first_residual
        self.misfit = diffusion.misfit(self.value, self.defect) or norm(self._residual)

        self._innovation = self.misfit / math.sqrt(1 + model.basis.is_complex)
        local, table = self._innovation / math.sqrt(model.size), step_table(order)
        self._sigma, self._seen, self._z_factor, self._rotation, weights = condition_forcing(
            start.z_factor, wiener_noise(order), h / start.step, diffusion.sigma(h), local
        )
        on_step, on_past = weights[:, : 2 * order], weights[:, 2 * order :]
        self._rows = on_step @ table + on_past @ start.carried_over()
        self._spread = float(self._seen[0]) or math.inf
        self._gains = np.array([self._rows[0] / self._spread, local_weights(order) @ table[order:]])
        if not (all_finite(self._gains) and self.misfit < math.inf):
            raise StepFailure(OVERFLOW)
        # A residual far above the last one need not be resolved as finely.
        damped = rms(self._residual) / (1 + h * model.rate.stretch)
        accuracy = min(0.1 * _SHARE_OF_LOCAL_ERROR * damped, allowed)
        self._correction, self._local = self._converged(
            partial(model.rate.functions, h, self._gains, self._residual), accuracy
        )
        self._step: Step[_G] | None = None
        self.contraction, self._has_iterated = 0.0, False

    def _converged(self, evaluate: Callable[[float, Effort], Array], accuracy: float) -> Array:
        """Evaluates to ``accuracy``, or more coarsely if that turns out to be out of reach."""
        accuracy = max(accuracy, self._accuracy, min(self._attainable, self._coarsest))
        if accuracy < self._coarsest / 10:
            with suppress(NoConvergence):
                return evaluate(accuracy, self._effort)
            accuracy = self._attainable = self._coarsest
        with failing_the_step():
            return evaluate(accuracy, self._effort)

    def _residual_at(self, point: Array) -> tuple[Array, Array]:
        value, observed = self._observe(self._start.model, self.t, point)
        return value, self.h * observed - self._mean[1]

    def error(self) -> Array:
        return np.abs(self._start.model.states(self._local))

    def defect(self) -> Array:
        return self._start.model.states(self._first_residual)

    def correction(self) -> Array:
        return np.abs(self._start.model.states(self._correction))

    def iterate(self) -> float:
        first = self._correction
        self._point = self._mean[0] + first
        self._residual, self._step = self._residual_at(self._point)[1], None
        change = self._residual - self._first_residual
        (second,) = self._converged(
            partial(self._start.model.rate.functions, self.h, self._gains[:1], change),
            0.1 * _SHARE_OF_LOCAL_ERROR * rms(first),
        )
        self._correction, self._has_iterated = first + second, True
        self.contraction = norm(second) / (norm(first) or math.inf)
        most = self._rounding * (1 + self.h * self._start.model.rate.stretch) * self._size
        if self.contraction > _NEGLIGIBLE_CONTRACTION and rms(second) < most:
            self.contraction *= self._share_above_rounding(first, change)
        return self.contraction

    def _share_above_rounding(self, first: Array, change: Array) -> float:
        """Near a steady state both corrections are rounding errors, whose ratio says nothing."""
        model, unit = self._start.model, self._rounding
        y = self._point if model.origin is None else model.origin + self._point
        rounding = unit * (self.h * model.rate.terms(y) + np.abs(self._mean[1]))
        # A stiff row has large terms, but moves y little.
        effects = 1 / (1 + self.h * np.abs(diagonal_of(model.rate.matrix)))
        sizes = np.abs(change)
        above = np.maximum(sizes - rounding, 0)
        share = norm(effects * above) / (norm(effects * sizes) or math.inf)
        return share * norm(first) / (norm(first) + unit * norm(y))

    def step(self) -> Step[_G]:
        if self._step is None:
            start, innovation = self._start, self._residual[None] / self._spread
            mean = np.empty_like(self._mean, np.result_type(self._mean, innovation))
            np.add(self._mean[0], self._correction, out=mean[0])
            np.multiply(self._seen[:, None], innovation, out=mean[1:])
            mean[1:] += self._mean[1:]
            if not (all_finite(mean) and norm(self._rows) < 1e150):
                raise StepFailure(OVERFLOW)
            size = self._innovation / abs(self._spread)
            self._step = Step(start, self._end(mean), Rotation(self._rotation), innovation, size)
        return self._step

    def _end(self, mean: Array) -> _G:
        start, rows = self._start, self._rows
        model, order, bridge = start.model, start.model.order, start.bridge
        if bridge is not None:
            rest = with_bridge(rows[order:], self._sigma, order)
            bridge = bridge.then(Kernel(model.rate, self.h, rest))
        factors = self._z_factor, Kernel(model.rate, self.h, rows[1:order]), bridge
        accuracy = max(_SHARE_OF_LOCAL_ERROR * rms(self._local), self._finest, self._attainable)
        return type(start)(
            model, self.h, self._sigma, mean, *factors, accuracy, attainable=self._attainable
        )


class MatrixFreeFilter(ConstantRateFilter):
    def __init__(self, scheme: Scheme, diffusion: Diffusion, needs: Needs) -> None:
        field = needs.field
        super().__init__(scheme, field, diffusion)
        rate = LargeRate(self._linear.for_products(), rate_order(self._order))
        basis, self._needs = UnitBasis(np.ones(field.size), is_complex=False), needs
        self._model = MatrixFreeModel(rate, basis, self._order, field.size, field.is_complex)

    def _certain(self, y: Array, zeta: Array, step: float, sigma: float) -> MatrixFreeGaussian:
        mean, z_factor = np.concatenate([y[None], zeta]), np.zeros((self._order, 0))
        bridge = Bridge() if self._needs.has_local_variance else None
        return MatrixFreeGaussian(self._model, step, sigma, mean, z_factor, None, bridge, 0.0)

    def attempt(self, start: MatrixFreeGaussian, t: float, h: float) -> MatrixFreeTrial:
        return MatrixFreeTrial(self._observe, start, t, h, self._diffusion, self._needs)

    def _observe(self, model: MatrixFreeModel, t: float, y: Array) -> tuple[Array, Array]:
        return y, self._field.remainder(t, y, self._linear)
