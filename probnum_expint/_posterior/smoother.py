"""The backward pass: the latents of a step, given all later data.

Means and covariance factors pass separately, since measured error bars need only the means.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from .._linalg.arrays import Array, mix
from .._linalg.rotation import triangularize
from .._states.covariance import Latent
from .._states.steps import Step

T = TypeVar("T")


def mean_before(step: Step, later: Array | None) -> Array | None:
    """Returns the mean of the latent xi at the start of ``step``, given the mean at its end."""
    return mean_over(step, later, step.start.columns) if step.start.columns else None


def mean_over(step: Step, later: Array | None, rows: int | None = None) -> Array:
    """Returns the mean of the latent (xi, w) of ``step``, or its first ``rows``."""
    assert step.rotation is not None and step.innovation is not None
    known = step.innovation if later is None else np.concatenate([step.innovation, later])
    return step.rotation.times(known, rows)


def mean_within(step: Step, whole: Array, split: Array) -> Array:
    """Returns the mean of the latent of a prediction into ``step``, from its :func:`mean_over`."""
    old = step.start.columns
    return np.concatenate([whole[:old], mix(split[:, : len(whole) - old], whole[old:])])


def latent_before(step: Step, later: Latent | None) -> Latent | None:
    mean = mean_before(step, later.mean if later else None)
    if mean is None:
        return None
    return Latent(mean, triangularize(joint_factor(step, later, step.start.columns)))


def latent_within(step: Step, later: Latent | None, split: Array) -> Latent:
    factor, old = joint_factor(step, later, rows=None), step.start.columns
    from_step, fresh = split[:, : len(factor) - old], split[:, len(factor) - old :]
    padding = np.zeros((old, fresh.shape[1]))
    factor = np.block([[factor[:old], padding], [from_step @ factor[old:], fresh]])
    return Latent(mean_within(step, mean_over(step, later.mean if later else None), split), factor)


def early_noise(step: Step, early: float, late: float) -> Array:
    """Returns the map from (w, fresh noise) to the noise of the first of two parts of a step."""
    return step.end.split_noise(early, late, is_whole=True)[: step.end.model.noise_rows]


def joint_factor(step: Step, later: Latent | None, rows: int | None) -> Array:
    """Returns the factor of the first ``rows`` of (xi, w), on the later latent and the rest."""
    assert step.rotation is not None and step.innovation is not None
    unseen = step.rotation.rows(len(step.rotation) if rows is None else rows)
    unseen = unseen[:, len(step.innovation) :]
    if later is None:
        return unseen
    kept = len(later.mean)
    return np.concatenate([unseen[:, :kept] @ later.factor, unseen[:, kept:]], axis=1)


class Checkpointed(Generic[T]):
    """Holds the backward recursion ``self[i] = before(i, self[i + 1])``, with None at ``last``.

    It keeps every ``interval``-th value, and those of the stretch that was read last.
    """

    def __init__(self, before: Callable[[int, T | None], T | None], last: int, interval: int):
        self._before, self._last, self._interval = before, last, interval
        self._kept: dict[int, T | None] = {last: None}
        self._stretch: dict[int, T | None] = {}  # Threads share it, so it is only ever replaced.
        value = None
        for index in reversed(range(last)):
            value = before(index, value)
            if index % interval == 0:
                self._kept[index] = value

    def __getitem__(self, index: int) -> T | None:
        if index in self._kept:
            return self._kept[index]
        stretch = self._stretch
        if index not in stretch:
            self._stretch = stretch = {}  # This frees the old stretch first.
            stretch, first = {}, index - index % self._interval
            stop = min(first + self._interval, self._last)
            value = self._kept[stop]
            for earlier in range(stop - 1, first, -1):
                value = stretch[earlier] = self._before(earlier, value)
            self._stretch = stretch
        return stretch[index]
