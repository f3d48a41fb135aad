"""The steps of a solve, and from them marginals at any time, filtered or smoothed."""

import copy
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from .._linalg.arrays import Array
from .._states.covariance import Latent
from .._states.gaussian import Gaussian, Model
from .._states.mean import Orders
from .._states.steps import Step
from . import chebyshev, smoother
from .moments import moments
from .record import SAME_TIME, Record
from .smoother import Checkpointed, T

_Data = Literal["past", "step", "all"]  # A mean knows these data. "step" adds its step's end.

_BATCH_ENTRIES = 2**19


class Trajectory(Record[Gaussian]):
    """The record of a filter, whose states are filtered Gaussians."""

    @property
    def model(self) -> Model:
        return self.states[0].model

    @property
    def batch_size(self) -> int:
        return _BATCH_ENTRIES // self.model.size + 1

    @cached_property
    def changes_of_model(self) -> Array:
        kinds = np.array([id(type(gaussian.model)) for gaussian in self.states])
        return np.flatnonzero(np.diff(kinds)) + 1

    @cached_property
    def roundings(self) -> Array | None:
        if self.model.rounding is None:
            return None
        found = (gaussian.model.rounding for gaussian in self.states)
        return np.array([np.zeros(self.model.size) if each is None else each for each in found])

    def locate(self, t: float) -> tuple[int, float]:
        """Returns the index of the last Gaussian at or before ``t``, and the time since."""
        index = int(self.times.searchsorted(t, side="right")) - 1
        elapsed = t - float(self.times[index])
        return index, elapsed if elapsed > SAME_TIME * self.states[index].step else 0.0

    def marginal(self, t: float, is_smoothed: bool) -> Gaussian:
        index, elapsed = self.locate(t)
        start = like = self.states[index]
        if elapsed and index < len(self.steps):
            start, like = self.step(index).start, self.step(index).end
        with np.errstate(all="ignore"):
            gaussian, latent = start.predicted(elapsed, like) if elapsed else start, None
            if is_smoothed and index < len(self.steps):
                latent = self._smoothed(index, t, elapsed)
            if latent is not None:
                gaussian = gaussian.given(latent)
            return gaussian if self.inflation == 1 else gaussian.inflated(self.inflation)

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        """Returns the means of :meth:`marginal` at ascending times, in the model's coordinates."""
        return self._means(times, "all" if is_smoothed else "past", orders)

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        """Returns filtered means that, within a step, also know the data at that step's end."""
        return self._means(times, "step", orders)

    def _means(self, times: Array, data: _Data, orders: Orders) -> Array:
        indices = self.times.searchsorted(times, side="right") - 1
        elapsed = times - self.times[indices]
        edges = [0, *(np.flatnonzero(indices[1:] != indices[:-1]) + 1).tolist(), len(times)]
        found = []
        for first, stop in pairwise(edges):
            index = int(indices[first])
            gaussian, inside = self.states[index], first
            if elapsed[first] <= (same := SAME_TIME * gaussian.step):
                inside += int(elapsed[first:stop].searchsorted(same, side="right"))
                is_smoothed = data == "all" and index < len(self.steps)
                mean = gaussian.mean_of(orders, self._latent_means[index] if is_smoothed else None)
                found.append(mean[None].repeat(inside - first, axis=0))
            if inside < stop:
                found += self._means_after(index, times[inside:stop], data, orders)
        return np.concatenate(found)

    def _means_after(self, index: int, times: Array, data: _Data, orders: Orders) -> list[Array]:
        """Returns the means on runs of ``times``, which lie within one step or after the last."""
        elapsed = times - self.times[index]
        if index >= len(self.steps):
            last = self.states[index]
            start = last.for_mean_only()
            return [start.predicted(dt, last).mean_of(orders)[None] for dt in elapsed.tolist()]
        step, whole = self.step(index), None
        start, left = step.start.for_mean_only(), float(self.times[index + 1] - times[-1])
        if data != "past":
            has_later = data == "all" and self.is_continued(index)
            whole = smoother.mean_over(step, self._latent_means[index + 1] if has_later else None)
        latest = float(elapsed[-1])

        def mean(early: float) -> Array:
            latent = None
            if whole is not None:
                split = smoother.early_noise(step, early, left + max(latest - early, 0.0))
                latent = smoother.mean_within(step, whole, split)
            return start.predicted(early, step.end).mean_of(orders, latent)

        def exact(points: Array) -> Array:
            return np.array([mean(early) for early in points.tolist()])

        degree = self.model.order + 2
        if len(times) <= degree:
            return [exact(elapsed)]
        pieces = chebyshev.interpolated(exact, elapsed, degree, _tolerance(step.end, orders))
        return [exact(elapsed[piece]) if values is None else values for piece, values in pieces]

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        """Returns the variance that a prediction adds, if ``t`` lies after the last state."""
        index, elapsed = self.locate(t)
        if index < len(self.steps) or not elapsed:
            return None
        last = self.states[-1]
        free = last.certain().predicted(elapsed, like=last).inflated(self.inflation)
        return moments([free], 1, free.model, orders)[1].reshape(-1, len(orders)).T

    def _smoothed(self, index: int, t: float, elapsed: float) -> Latent | None:
        latents = self._latents
        if not elapsed:
            return latents[index]
        step, later = self.step(index), latents[index + 1] if self.is_continued(index) else None
        split = smoother.early_noise(step, elapsed, float(self.times[index + 1]) - t)
        return smoother.latent_within(step, later, split)

    def detach(self, index: int) -> None:
        """Keeps everything after time ``index`` from informing the times before it."""
        self.states[index] = copy.copy(self.states[index])

    @cached_property
    def _latents(self) -> Checkpointed[Latent]:
        return self._backwards(smoother.latent_before)

    @cached_property
    def _latent_means(self) -> Checkpointed[Array]:
        return self._backwards(smoother.mean_before)

    def _backwards(self, before: Callable[[Step, T | None], T | None]) -> Checkpointed[T]:
        # The closure must not refer to the trajectory, as a cycle would delay freeing the history.
        links = [(self.step(index), self.is_continued(index)) for index in range(len(self.steps))]

        def earlier(index: int, later: T | None) -> T | None:
            step, is_continued = links[index]
            return before(step, later if is_continued else None)

        return Checkpointed(earlier, len(links), self.checkpoint_interval)


def _tolerance(end: Gaussian, orders: Orders) -> chebyshev.Tolerance:
    """Filters without matrices compute their means only to some accuracy."""
    accuracy: float = getattr(end, "accuracy", 0.0)
    by_order = accuracy / np.float64(end.step) ** np.array(orders) if accuracy else None
    return chebyshev.Tolerance(end.model.mixes_components, by_order)
