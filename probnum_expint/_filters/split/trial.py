"""A step in split form, from its prediction to its update."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._linalg import blocks
from ..._linalg.arrays import Array
from ..._linalg.rotation import Rotation
from ..._problem.failure import OVERFLOW, StepFailure
from ..protocols import Step, Update
from .model import SplitGaussian
from .transition import SplitTransition, wiener_noise

Observer = Callable[[Any, float, Array], tuple[Array, Array]]
"""From a model, a time and the coefficients of y, to y and the coefficients of N there."""


class SplitTrial:
    def __init__(
        self,
        observe: Observer,
        algebra: Any,
        start: SplitGaussian,
        transition: SplitTransition,
        t: float,
        h: float,
        sigma: float | None,  # None calibrates it from this step
    ) -> None:
        self._observe, self._algebra, self._transition = observe, algebra, transition
        self._start, self.t, self.h, self._sigma = start, t, h, sigma
        self._mean = mean = algebra.predict(transition.table, start.mean, h / start.step)
        self._point = mean[0]  # where N was last evaluated
        self.value, self._first_residual = self._residual_at(mean[0])
        self._residual = self._first_residual
        self.misfit = start.model.misfit(self._residual)
        self._covariances: Any = None
        self._update: Update | None = None
        self._error: Array | None = None

    def _residual_at(self, point: Array) -> tuple[Array, Array]:
        value, observed = self._observe(self._start.model, self.t, point)
        return value, self._algebra.residual(self.h, observed, self._mean)

    def error(self) -> Array:
        if self._error is None:
            correction = blocks.apply(self._transition.local_gain, self._first_residual)
            self._error = np.abs(self._start.model.basis.inverse(correction))
        return self._error

    def defect(self) -> Array:
        return self._start.model.basis.inverse(self._first_residual)

    def rate_drift(self) -> float:
        return 0.0

    def correction(self) -> Array:
        end: Any = self.update().step.end
        return np.abs(end.model.basis.inverse(end.mean[0] - self._mean[0]))

    def iterate(self) -> float:
        _, seen, _, _, gain, *_ = self._conditioned()
        spread = float(seen[0]) or math.inf
        moved, known = self._algebra.moved, self._first_residual
        self._point, first = moved(self._mean[0], gain, spread, known, None)
        self._residual, self._update = self._residual_at(self._point)[1], None
        return moved(self._point, gain, spread, self._residual, known)[1] / (first or math.inf)

    def update(self) -> Update:
        if self._update is None:
            sigma, seen, z_factor, rotation, gain, y_factor, bridge, _ = self._conditioned()
            mean, innovation, is_finite = self._algebra.correct(
                self._mean, gain, seen, self._residual
            )
            if not is_finite:
                raise StepFailure(OVERFLOW)
            start = self._start
            end = type(start)(start.model, self.h, sigma, mean, z_factor, y_factor, bridge)
            size = start.model.innovation_norm(self.misfit) / (abs(float(seen[0])) or math.inf)
            self._update = Update(Step(start, end, Rotation(rotation), innovation), size)
            self._finish(end, seen)
        return self._update

    def _finish(self, end: Any, seen: Array) -> None:
        """For subclasses, which keep more in their Gaussians."""

    def _conditioned(self) -> Any:
        if self._covariances is None:
            start, transition, model = self._start, self._transition, self._start.model
            self._covariances = self._algebra.condition(
                transition.table,
                transition.bridge,
                start.z_factor,
                start.y_factor,
                start.bridge,
                wiener_noise(model.order),
                self.h / start.step,
                -1.0 if self._sigma is None else self._sigma,
                model.innovation_norm(self.misfit) / math.sqrt(model.size),
            )
        if not self._covariances[-1]:
            raise StepFailure(OVERFLOW)
        return self._covariances
