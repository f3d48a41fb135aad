"""The square-root filter step on the whole state, for any rate and linearization."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import memory
from .arrays import TINY, Array, abs2, all_finite, largest, norm
from .field import Field
from .general_model import GeneralModel, GeneralNode
from .general_transition import GeneralTransition
from .markov import OVERFLOW, Step, StepFailure, rescale
from .rotation import rotate, triangularize, whiten

Linearization = Callable[[float, Array, float], Array]
"""The matrix that stands in for the Jacobian at ``(t, y)``, in a step of length h."""

# With exactly no noise, the update would condition on the rounding error of the prediction.
_NOISE_FLOOR = 1e-12
# The rows of y' follow from the others, and leaving them out of the QR halves its cost. That
# amplifies rounding by |Jh|^2, so it is done only below this size.
_MILD_STIFFNESS = 1e3
_POWER_ITERATIONS = 4
_WORKING_COPIES = 16  # of the full covariance, in one step


def require_memory(size: int, order: int, is_complex: bool) -> None:
    what = f"A step of the general filter on {size} unknowns at order {order}"
    memory.require(_WORKING_COPIES * (size * (order + 1)) ** 2, is_complex, what)


class GeneralFilter:
    def __init__(
        self, field: Field, linearization: Linearization, order: int, nodes: int | None
    ) -> None:
        self.model = GeneralModel(order, nodes, field.size, field.is_complex)
        self._field, self._linearization = field, linearization

    def attempt(self, node: GeneralNode, t: float, h: float, rate: Array) -> "GeneralTrial":
        """Predict over ``h`` with the given rate and linearize at the step's end ``t``."""
        transition = self.model.transition(rate, h, is_whole=True)
        if not all_finite(transition.noise):
            raise StepFailure("the exponential of the prior's rate overflowed")
        mean = transition.propagate_mean(rescale(node.mean, h / node.step))
        residual = h * self._field.whole(t, mean[0]) - mean[1]
        jacobian = h * self._linearization(t, mean[0], h)
        observed_noise = transition.noise[1] - jacobian @ transition.noise[0]
        whitened = whiten(triangularize(observed_noise), residual)
        local_sigma = norm(whitened) / math.sqrt(self.model.size)
        return GeneralTrial(node, rate, transition, h, mean, jacobian, residual, local_sigma)


@dataclass(eq=False)
class GeneralTrial:
    start: GeneralNode
    rate: Array
    transition: GeneralTransition
    h: float
    mean: Array
    jacobian: Array  # times h
    residual: Array
    local_sigma: float

    @property
    def value(self) -> Array:
        return self.mean[0]

    def error(self) -> Array:
        return self.local_sigma * np.sqrt(abs2(self.transition.noise[0]).sum(axis=1))

    def correction(self, end: GeneralNode) -> Array:
        return np.abs(end.mean[0] - self.mean[0])

    def rate_drift(self) -> float:
        """How far the Jacobian has moved from the rate, as seen through the step's damping.

        This is the contraction rate that a Newton iteration with the old Jacobian would have,
        estimated by power iteration from the residual.
        """
        change, damping = self.jacobian - self.transition.rate, self.transition.phi[1]
        direction, growth = damping @ self.residual, 0.0
        for _ in range(_POWER_ITERATIONS):
            size = norm(direction)
            if not size:
                return 0.0
            direction = damping @ (change @ (direction / size))
            previous, growth = growth, norm(direction)
        return math.sqrt(previous * growth)

    def finish(self, sigma: float | None) -> tuple[Step, float]:
        start, model, size = self.start, self.start.model, self.start.model.size
        carried = self.transition.propagate(rescale(start.factor, self.h / start.step))
        if sigma is None:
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
        innovation = whiten(lower[:size, :size], self.residual)
        mean = self.mean + (lower[size:, :size] @ innovation).reshape(self.mean.shape)
        factor = lower[size:, size:].copy().reshape(*mean.shape, lower.shape[1] - size)
        if not (all_finite(mean) and norm(factor) < 1e150):
            raise StepFailure(OVERFLOW)
        end = GeneralNode(model, self.h, sigma, self.rate, mean, factor)
        return Step(start, end, rotation, innovation), norm(innovation)
