"""A step in split form, from its prediction to its update."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from ...._compiled.protocol import Kernels
from ...._linalg import blocks
from ...._linalg.arrays import Array
from ...._linalg.rotation import Rotation
from ...._problem.failure import OVERFLOW, StepFailure
from ...._states.steps import Step
from ..diffusion import Diffusion
from ..protocols import FilterTrial
from .algebra import Conditioned
from .model import SplitGaussian
from .transition import SplitTransition

_G = TypeVar("_G", bound=SplitGaussian)

Observer = Callable[[_G, float, Array], tuple[Array, Array]]
"""Given a step's start, a time and the coefficients of y, it returns y and those of N there."""


class SplitTrial(FilterTrial, Generic[_G]):
    def __init__(
        self,
        observe: Observer[_G],
        algebra: Kernels,
        start: _G,
        transition: SplitTransition,
        t: float,
        h: float,
        diffusion: Diffusion,
    ) -> None:
        self._observe, self._algebra, self._transition = observe, algebra, transition
        self._start, self.t, self.h, self._sigma = start, t, h, diffusion.sigma(h)
        self._mean = mean = algebra.predict(transition.table, start.mean, h / start.step)
        self.predicted = self._point = mean[0]  # The latter is where N was last evaluated.
        self.value, self._first_residual = self._residual_at(mean[0])
        self._residual = self._first_residual
        self.misfit = diffusion.misfit(self.value, self.defect) or start.model.misfit(
            self._residual
        )
        self._covariances: Conditioned | None = None
        self._step: Step[_G] | None = None
        self._error: Array | None = None

    def _residual_at(self, point: Array) -> tuple[Array, Array]:
        value, observed = self._observe(self._start, self.t, point)
        return value, self._algebra.residual(self.h, observed, self._mean)

    def error(self) -> Array:
        if self._error is None:
            correction = blocks.apply(self._transition.local_gain, self._first_residual)
            self._error = np.abs(self._start.model.basis.inverse(correction))
        return self._error

    def defect(self) -> Array:
        return self._start.model.basis.inverse(self._first_residual)

    def correction(self) -> Array:
        end = self.step().end
        return np.abs(end.model.basis.inverse(end.mean[0] - self._mean[0]))

    def iterate(self) -> float:
        found = self._conditioned()
        gain, spread = found.gain, float(found.seen[0]) or math.inf
        moved, known = self._algebra.moved, self._first_residual
        self._point, first = moved(self._mean[0], gain, spread, known, None)
        self._residual, self._step = self._residual_at(self._point)[1], None
        return moved(self._point, gain, spread, self._residual, known)[1] / (first or math.inf)

    def step(self) -> Step[_G]:
        if self._step is None:
            found = self._conditioned()
            seen = found.seen
            mean, innovation, is_finite = self._algebra.correct(
                self._mean, found.gain, seen, self._residual
            )
            if not is_finite:
                raise StepFailure(OVERFLOW)
            start, factors = self._start, (found.z_factor, found.y_factor, found.bridge)
            end = type(start)(start.model, self.h, found.sigma, mean, *factors)
            size = start.model.innovation_norm(self.misfit) / (abs(float(seen[0])) or math.inf)
            self._step = Step(start, end, Rotation(found.rotation), innovation, size)
            self._finish(end, seen)
        return self._step

    def _finish(self, end: _G, seen: Array) -> None:
        """Subclasses that keep more in their Gaussians fill that in here."""

    def _conditioned(self) -> Conditioned:
        if self._covariances is None:
            model = self._start.model
            local = model.innovation_norm(self.misfit) / math.sqrt(model.size)
            self._covariances = self._start.conditioned(
                self._algebra, self._transition, self.h, self._sigma, local
            )
        if not self._covariances.is_finite:
            raise StepFailure(OVERFLOW)
        return self._covariances
