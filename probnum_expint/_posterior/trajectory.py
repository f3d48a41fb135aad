"""The steps of a solve, and from them marginals at any time, filtered or smoothed."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np

from .._linalg.arrays import Array
from .._states import Gaussian, Latent, Model, Orders, Step
from . import chebyshev, smoother
from .checkpoints import Checkpointed
from .moments import moments

T = TypeVar("T")
_Data = Literal["past", "step", "all"]  # what a mean knows; "step" adds the end of its own step

SAME_TIME = 1e-25  # as a share of the step; powers of smaller shares would underflow
_BATCH_ENTRIES = 2**19


@dataclass(eq=False)
class Trajectory:
    """Filtered Gaussians at ``times``, and the steps between them where these were kept.

    A callback's jump shows as a Gaussian that is not the end of the step before it. All standard
    deviations are multiplied by ``inflation``, the calibration of a constant diffusion.
    """

    times: Array
    gaussians: list[Gaussian]
    steps: list[Step | None]
    inflation: float
    step_log: Array | None = None  # rows of time, length and sigma, if the steps were not kept
    checkpoint_interval: int = 1  # the smoother keeps the latents of every so many times

    @property
    def model(self) -> Model:
        return self.gaussians[0].model

    @property
    def batch_size(self) -> int:
        return _BATCH_ENTRIES // self.model.size + 1

    @cached_property
    def changes_of_model(self) -> Array:
        kinds = np.array([id(type(gaussian.model)) for gaussian in self.gaussians])
        return np.flatnonzero(np.diff(kinds)) + 1

    @cached_property
    def roundings(self) -> Array | None:
        if self.model.rounding is None:
            return None
        found = (gaussian.model.rounding for gaussian in self.gaussians)
        return np.array([np.zeros(self.model.size) if each is None else each for each in found])

    def locate(self, t: float) -> tuple[int, float]:
        """The last Gaussian at or before ``t``, and the time since."""
        index = int(self.times.searchsorted(t, side="right")) - 1
        elapsed = t - float(self.times[index])
        return index, elapsed if elapsed > SAME_TIME * self.gaussians[index].step else 0.0

    def require_known(self, times: Array) -> None:
        if (times < self.times[0]).any():
            raise NotImplementedError(
                f"t={times.min()} lies left of t0={self.times[0]}, where the solution is not "
                "defined. Ask for later times, or solve from an earlier t0."
            )
        indices = self.times.searchsorted(times, side="right") - 1
        indices = indices[self.times[indices] != times]
        if len(indices) and not self.steps:
            raise ValueError(f"t must be {self.times[0]}: this solution holds only that time.")
        if self._is_forgotten[indices].any():
            raise ValueError(
                "t includes times that were not saved. With save_at and dense_output=False only "
                "the saved times are kept: add these to save_at, or pass dense_output=True."
            )

    @cached_property
    def _is_forgotten(self) -> Array:
        """Whether the step after each time was not kept."""
        is_forgotten = np.zeros(len(self.times), bool)
        is_forgotten[: len(self.steps)] = [step is None for step in self.steps]
        return is_forgotten

    def marginal(self, t: float, is_smoothed: bool) -> Gaussian:
        index, elapsed = self.locate(t)
        with np.errstate(all="ignore"):
            gaussian, latent = self._filtered(index, elapsed), None
            if is_smoothed and index < len(self.steps):
                latent = self._smoothed(index, t, elapsed)
            if latent is not None:
                gaussian = gaussian.given(latent)
            return gaussian if self.inflation == 1 else gaussian.inflated(self.inflation)

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        """The means of :meth:`marginal` at ascending times, in the model's own coordinates."""
        return self._means(times, "all" if is_smoothed else "past", orders)

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        """Like the filtered means, but within a step they know the data at that step's end."""
        return self._means(times, "step", orders)

    def sharpened_mean_at(self, t: float, orders: Orders) -> Array:
        return self.sharpened_means_at(np.array([t]), orders)[0]

    def _means(self, times: Array, data: _Data, orders: Orders) -> Array:
        indices = self.times.searchsorted(times, side="right") - 1
        elapsed = times - self.times[indices]
        edges = [0, *(np.flatnonzero(indices[1:] != indices[:-1]) + 1).tolist(), len(times)]
        found = []
        for first, stop in pairwise(edges):
            index = int(indices[first])
            gaussian, inside = self.gaussians[index], first
            if elapsed[first] <= (same := SAME_TIME * gaussian.step):
                inside += int(elapsed[first:stop].searchsorted(same, side="right"))
                is_smoothed = data == "all" and index < len(self.steps)
                mean = gaussian.mean_of(orders, self._latent_means[index] if is_smoothed else None)
                found.append(mean[None].repeat(inside - first, axis=0))
            if inside < stop:
                found += self._means_after(index, times[inside:stop], data, orders)
        return np.concatenate(found)

    def _means_after(self, index: int, times: Array, data: _Data, orders: Orders) -> list[Array]:
        """The means on consecutive runs of ``times``, which lie within one step or after all."""
        elapsed = times - self.times[index]
        if index >= len(self.steps):
            last = self.gaussians[index]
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
                latent = smoother.early_mean(step, whole, split)
            return start.predicted(early, step.end).mean_of(orders, latent)

        def exact(points: Array) -> Array:
            return np.array([mean(early) for early in points.tolist()])

        degree = self.model.order + 2
        if len(times) <= degree:
            return [exact(elapsed)]
        pieces = chebyshev.interpolated(exact, elapsed, degree, _tolerance(step.end, orders))
        return [exact(elapsed[piece]) if values is None else values for piece, values in pieces]

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        """Of a prediction from a certain last state, if ``t`` lies after that."""
        index, elapsed = self.locate(t)
        if index < len(self.steps) or not elapsed:
            return None
        last = self.gaussians[-1]
        free = last.certain().predicted(elapsed, like=last).inflated(self.inflation)
        return moments([free], 1, free.model, orders)[1].reshape(-1, len(orders)).T

    def _filtered(self, index: int, elapsed: float) -> Gaussian:
        if not elapsed:
            return self.gaussians[index]
        start = like = self.gaussians[index]
        if index < len(self.steps):
            start, like = self.step(index).start, self.step(index).end
        return start.predicted(elapsed, like)

    def _smoothed(self, index: int, t: float, elapsed: float) -> Latent | None:
        latents = self._latents
        if not elapsed:
            return latents[index]
        step, later = self.step(index), latents[index + 1] if self.is_continued(index) else None
        split = smoother.early_noise(step, elapsed, float(self.times[index + 1]) - t)
        return smoother.latent_within(step, later, split)

    def step(self, index: int) -> Step:
        step = self.steps[index]
        assert step is not None
        return step

    def is_continued(self, index: int) -> bool:
        """Whether the next Gaussian is the end of step ``index``, with no jump."""
        return self.gaussians[index + 1] is self.step(index).end

    def detach(self, index: int) -> None:
        """Keep everything after time ``index`` from informing the times before it."""
        self.gaussians[index] = copy.copy(self.gaussians[index])

    @cached_property
    def _latents(self) -> Checkpointed[Latent]:
        return self._backwards(smoother.latent_before)

    @cached_property
    def _latent_means(self) -> Checkpointed[Array]:
        return self._backwards(smoother.mean_before)

    def _backwards(self, before: Callable[[Step, T | None], T | None]) -> Checkpointed[T]:
        # It must not refer to the trajectory: a cycle would delay freeing the history.
        links = [(self.step(index), self.is_continued(index)) for index in range(len(self.steps))]

        def earlier(index: int, later: T | None) -> T | None:
            step, is_continued = links[index]
            return before(step, later if is_continued else None)

        return Checkpointed(earlier, len(links), self.checkpoint_interval)

    def diffusions(self) -> tuple[Array, Array]:
        """The ends of the steps, from t0 on, and the squared diffusion of each step."""
        log = self.step_log
        if log is None:
            log = np.array([(t, g.step, g.sigma) for t, g in zip(self.times, self.gaussians)])
        times, steps, sigmas = log.T
        with np.errstate(all="ignore"):
            powers = (2 * self.model.order + 1) * np.log(steps[1:])
            return times, np.exp(2 * np.log(self.inflation * sigmas[1:]) - powers)


def _tolerance(end: Gaussian, orders: Orders) -> chebyshev.Tolerance:
    """Filters without matrices compute their means only to some accuracy."""
    accuracy: float = getattr(end, "accuracy", 0.0)
    by_order = accuracy / np.float64(end.step) ** np.array(orders) if accuracy else None
    return chebyshev.Tolerance(end.model.mixes_components, by_order)
