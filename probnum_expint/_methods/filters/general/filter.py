"""The square-root filter step on the whole state, for any rate and linearization."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...._linalg.arrays import TINY, Array, abs2, all_finite, largest, norm
from ...._linalg.rotation import rotate, triangularize, whiten
from ...._linalg.taylor import rescale
from ...._problem.derivatives import initial_derivatives
from ...._problem.failure import OVERFLOW, StepFailure
from ...._problem.field import Field
from ...._problem.linear.part import LinearPart
from ...._states.steps import GivenState, Step
from ..diffusion import Diffusion
from ..memory import require_full_covariance
from ..protocols import Filter, FilterTrial
from ..rosenbrock.algebra import drift
from ..scheme import Scheme
from .model import GeneralGaussian, GeneralModel
from .transition import GeneralTransition

# With exactly no noise, the update would condition on the rounding error of the prediction.
_NOISE_FLOOR = 1e-12
# The rows of y' follow from the others, and leaving them out of the QR halves its cost. That
# amplifies rounding by |Jh|^2, so it is done only below this size.
_MILD_STIFFNESS = 1e3


class GeneralFilter(Filter):
    """A step has the rate of the Gaussian that it starts from."""

    def __init__(self, scheme: Scheme, field: Field, diffusion: Diffusion) -> None:
        order, size = scheme.prior.order, field.size
        require_full_covariance(size, order, field.is_complex)
        self.model = GeneralModel(order, scheme.prior.quadrature_nodes, size, field.is_complex)
        self._scheme, self._field, self._diffusion = scheme, field, diffusion
        self._rate: Array = scheme.rate.dense(size).astype(field.dtype)
        self._stand_in = None if scheme.stand_in is None else scheme.stand_in.dense(size)

    def initial(self, t: float, y: Array, step: float, reach: float) -> GeneralGaussian:
        field, scheme = self._field, self._scheme
        rate, linear = self._rate, scheme.linear_part or LinearPart.zero()
        if scheme.is_rosenbrock:
            rate = field.jacobian(t, y, step)
            linear = LinearPart(rate)
        is_subtracted = scheme.is_rosenbrock or not field.is_split
        remainder = partial(field.remainder, linear=linear)
        mean, _ = initial_derivatives(
            remainder, linear, t, y, self.model.order, step, reach, is_subtracted
        )
        return GeneralGaussian(self.model, step, 0.0, rate, mean, _no_factor(mean))

    def given(self, state: GivenState, step: float, sigma: float, before: Any) -> GeneralGaussian:
        rate = before.rate if isinstance(before, GeneralGaussian) else self._rate
        scales = step ** np.arange(len(state.mean), dtype=float)[:, None]
        mean = scales * state.mean
        factor = _no_factor(mean) if state.factor is None else scales[..., None] * state.factor
        return GeneralGaussian(self.model, step, sigma, rate, mean, factor)

    def restarted(
        self, old: GeneralGaussian, t: float, step: float, reach: float
    ) -> GeneralGaussian:
        fresh = self.initial(t, old.mean[0], step, reach)
        jacobian, rows = step * self._linearization(t, old.mean[0], step), [old.factor[0]]
        for _ in range(self.model.order):
            rows.append(jacobian @ rows[-1])
        return replace(fresh, sigma=old.sigma, factor=np.array(rows))

    def relinearized(self, start: GeneralGaussian, t: float, h: float) -> GeneralGaussian:
        self.model.release()
        return replace(start, rate=self._field.jacobian(t, start.mean[0], h))

    def _linearization(self, t: float, y: Array, h: float) -> Array:
        return self._field.jacobian(t, y, h) if self._stand_in is None else self._stand_in

    def attempt(self, start: GeneralGaussian, t: float, h: float) -> "GeneralTrial":
        transition = self.model.transition(start.rate, h, is_whole=True)
        if not all_finite(transition.noise):
            raise StepFailure("the exponential of the prior's rate overflowed")
        mean = transition.propagate_mean(rescale(start.mean, h / start.step))
        residual = h * self._field.whole(t, mean[0]) - mean[1]
        jacobian = h * self._linearization(t, mean[0], h)
        observed_noise = transition.noise[1] - jacobian @ transition.noise[0]
        whitened = whiten(triangularize(observed_noise), residual)
        local_sigma = norm(whitened) / math.sqrt(self.model.size)
        sigma = self._diffusion.sigma(h)
        return GeneralTrial(
            self._field, start, transition, t, h, sigma, mean, jacobian, residual, local_sigma
        )


def _no_factor(mean: Array) -> Array:
    return np.zeros((*mean.shape, 0), mean.dtype)


@dataclass(eq=False)
class GeneralTrial(FilterTrial):
    field: Field
    start: GeneralGaussian
    transition: GeneralTransition
    t: float
    h: float
    sigma: float  # A negative one is calibrated from this step.
    mean: Array
    jacobian: Array  # It is multiplied by h.
    residual: Array
    local_sigma: float
    _step: Step[GeneralGaussian] | None = None
    _gain: Array | None = None  # This is the factor of the observation and state on the innovation.

    def __post_init__(self) -> None:
        self.value, self.misfit = self.mean[0], norm(self.residual)

    def error(self) -> Array:
        return self.local_sigma * np.sqrt(abs2(self.transition.noise[0]).sum(axis=1))

    def correction(self) -> Array:
        return np.abs(self.step().end.mean[0] - self.mean[0])

    def defect(self) -> Array:
        return self.residual

    def rate_drift(self) -> float:
        damping, rate = self.transition.phi[1], self.transition.rate
        old, new = rate[..., None], self.jacobian[..., None]
        return drift(damping[..., None], old, new, 1.0, self.residual[:, None])

    def iterate(self) -> float:
        step = self.step()
        end = step.end
        assert self._gain is not None
        first, size = end.mean[0] - self.mean[0], len(self.residual)
        residual = self.h * self.field.whole(self.t, end.mean[0]) - self.mean[1]
        step.innovation = whiten(self._gain[:size], residual - self.jacobian @ first)
        end.mean = self.mean + (self._gain[size:] @ step.innovation).reshape(self.mean.shape)
        if not all_finite(end.mean):
            raise StepFailure(OVERFLOW)
        return norm(end.mean[0] - self.mean[0] - first) / (norm(first) or math.inf)

    def step(self) -> Step[GeneralGaussian]:
        self._step = self._step or self._conditioned()
        return self._step

    def _conditioned(self) -> Step[GeneralGaussian]:
        start, sigma = self.start, self.sigma
        model, size = start.model, start.model.size
        carried = self.transition.propagate(rescale(start.factor, self.h / start.step))
        if sigma < 0:
            sigma = max(self.local_sigma, _NOISE_FLOOR * largest(carried), TINY)
        predicted = np.concatenate([carried, sigma * self.transition.noise], axis=2)
        observed = predicted[1] - self.jacobian @ predicted[0]

        # One QR predicts and updates: the observation fixes the first d latents.
        if np.abs(self.jacobian).sum(axis=1).max() > _MILD_STIFFNESS:
            lower, rotation = rotate(np.concatenate([observed, *predicted]))
        else:
            lower, rotation = rotate(np.concatenate([observed, predicted[0], *predicted[2:]]))
            slope = lower[:size] + self.jacobian @ lower[size : 2 * size]
            lower = np.concatenate([lower[: 2 * size], slope, lower[2 * size :]])
        self._gain, innovation = lower[:, :size], whiten(lower[:size, :size], self.residual)
        mean = self.mean + (lower[size:, :size] @ innovation).reshape(self.mean.shape)
        factor = lower[size:, size:].copy().reshape(*mean.shape, lower.shape[1] - size)
        if not (all_finite(mean) and norm(factor) < 1e150):
            raise StepFailure(OVERFLOW)
        end = GeneralGaussian(model, self.h, sigma, start.rate, mean, factor)
        return Step(start, end, rotation, innovation, norm(innovation))
