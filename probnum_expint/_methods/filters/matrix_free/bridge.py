"""The part of y that is independent of z. It has no closed form here, so it is sampled."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...._linalg.arrays import TINY, Array, norm
from .kernels import Kernel

SAMPLES = 32
SAMPLE_ACCURACY = 1e-3  # This is the relative accuracy in each step.
_NO_NOISE = 1e6 * TINY
_MOST_DAMPING = 1e5  # Stiffness beyond this comes from a few penalties, and not from most modes.

_GROWING = threading.Lock()  # Threads that read a solution also extend a past.

Noise = Callable[[int], Array]
"""Gives ``(rows, samples, coordinates)`` standard normal numbers."""


@dataclass(eq=False)
class Past:
    """The kernels of consecutive steps, which all later bridges share."""

    kernels: list[Kernel] = field(default_factory=list)


class _Progress(threading.local):
    """The sample after ``count`` steps of a past. Each thread makes its own pass."""

    count = 0
    values: Array | None = None


@dataclass(eq=False)
class Bridge:
    """The first ``count`` steps of ``past`` and then ``last`` have each added noise."""

    past: Past = field(default_factory=Past)
    count: int = 0
    last: Kernel | None = None

    def then(self, kernel: Kernel) -> "Bridge":
        if self.last is None:
            return Bridge(last=kernel)
        past, count = self.past, self.count
        with _GROWING:
            if len(past.kernels) == count:
                past.kernels.append(self.last)
        if past.kernels[count] is not self.last:
            past = Past([*past.kernels[:count], self.last])
        return Bridge(past, count + 1, kernel)

    def sample(self, noise: Noise) -> Array | None:
        values = None
        for kernel in [*self.past.kernels[: self.count], self.last] if self.last else []:
            values = _advanced(values, kernel, noise)
        return values

    def seeded_sample(self, noise_for: Callable[[int], Noise]) -> Array | None:
        """Samples with one seed for each step, so that ascending times compute each step once."""
        if self.last is None:
            return None
        kernels = self.past.kernels
        latest = self.last.rate.workspace.get("samples", 1, self.past, _Progress)
        done, values = (latest.count, latest.values) if latest.count <= self.count else (0, None)
        for index in range(done, self.count):
            values = _advanced(values, kernels[index], noise_for(index + 1))
        latest.count, latest.values = self.count, values
        return _advanced(values, self.last, noise_for(self.count + 1))


def _advanced(values: Array | None, kernel: Kernel, noise: Noise) -> Array:
    return sampled(kernel, noise(len(kernel.weights)), values)


def sampled(kernel: Kernel, latents: Array, carried: Array | None) -> Array:
    """Runs :meth:`Kernel.apply` on random numbers, to the accuracy that samples need."""
    # Stiff modes hardly respond, so the result may be far smaller than the weights suggest.
    damping = min(np.sqrt(1 + kernel.h * kernel.rate.stretch), _MOST_DAMPING)
    size = norm(kernel.at_zero()) + 1e-3 * norm(kernel.weights[:, 0])
    size *= norm(latents) / np.sqrt(max(latents.size, 1)) / damping
    if carried is not None:
        size += norm(carried) / np.sqrt(carried.size)
    if max(size, norm(kernel.weights)) < _NO_NOISE:  # This happens in a linear problem.
        return np.zeros_like(latents[0])
    return kernel.apply(latents, SAMPLE_ACCURACY * float(size), carried)
