"""The steps of a solve, and from them marginals at any time, filtered or smoothed."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.arrays import Array, mix
from .._linalg.rotation import triangularize
from .protocols import Gaussian, Latent, Step

SAME_TIME = 1e-25  # as a share of the step; powers of smaller shares would underflow


@dataclass(eq=False)
class Trajectory:
    """Filtered Gaussians at ``times``, and the steps between them where these were kept.

    A callback's jump shows as a Gaussian that is not the end of the step before it. All standard
    deviations are multiplied by ``inflation``, the global calibration.
    """

    times: Array
    gaussians: list[Gaussian]
    steps: list[Step | None]
    inflation: float

    def locate(self, t: float) -> tuple[int, float]:
        """The last gaussian at or before ``t``, and the time since."""
        index = int(self.times.searchsorted(t, side="right")) - 1
        elapsed = t - float(self.times[index])
        return index, elapsed if elapsed > SAME_TIME * self.gaussians[index].step else 0.0

    def require_known(self, times: Array) -> None:
        if (times < self.times[0]).any():
            raise NotImplementedError(
                f"t={times.min()} lies left of t0={self.times[0]}, where the solution is not "
                "defined. Ask for later times, or solve from an earlier t0."
            )
        indices = self.times.searchsorted(times[~np.isin(times, self.times)]) - 1
        if len(indices) and not self.steps:
            raise ValueError(f"t must be {self.times[0]}: this solution holds only that time.")
        if any(index < len(self.steps) and self.steps[index] is None for index in indices):
            raise ValueError(
                "t includes times that were not saved. With save_at and dense_output=False only "
                "the saved times are kept: add these to save_at, or pass dense_output=True."
            )

    def marginal(self, t: float, is_smoothed: bool) -> Gaussian:
        index, elapsed = self.locate(t)
        gaussian = self.gaussians[index]
        with np.errstate(all="ignore"):
            if not elapsed:
                latent = self._smoothed_latents[index] if is_smoothed else None
            elif index == len(self.steps):
                gaussian, latent = gaussian.predicted(elapsed, like=gaussian), None
            else:
                gaussian = gaussian.predicted(elapsed, like=self.step(index).end)
                latent = self._latent_within(index, t) if is_smoothed else None
            if latent is not None:
                gaussian = gaussian.given(latent)
            return gaussian if self.inflation == 1 else gaussian.inflated(self.inflation)

    def step(self, index: int) -> Step:
        step = self.steps[index]
        assert step is not None
        return step

    def is_continued(self, index: int) -> bool:
        """Whether the next gaussian is the end of step ``index``, with no jump."""
        return self.gaussians[index + 1] is self.step(index).end

    def detach_collapse(self) -> None:
        """Keep the shrinking steps before a failure from informing earlier times.

        A constant diffusion trusts tiny steps so much that their rounding would ruin the rest.
        """
        lengths = np.diff(self.times)
        for index in np.flatnonzero(lengths < 0.1 * np.maximum.accumulate(lengths)):
            self.gaussians[index] = copy.copy(self.gaussians[index])

    @cached_property
    def _smoothed_latents(self) -> list[Latent | None]:
        latents: list[Latent | None] = [None] * len(self.gaussians)
        for index in reversed(range(len(self.steps))):
            step = self.step(index)
            if step.start.columns:
                later = latents[index + 1] if self.is_continued(index) else None
                mean, factor = _backward(step, later, step.start.columns)
                latents[index] = Latent(mean, triangularize(factor))
        return latents

    def _latent_within(self, index: int, t: float) -> Latent:
        """The smoothed latent (xi, w) of the prediction from gaussian ``index`` to ``t``."""
        step = self.step(index)
        later = self._smoothed_latents[index + 1] if self.is_continued(index) else None
        mean, factor = _backward(step, later, rows=None)
        old, model = step.start.columns, step.end.model
        early, late = t - float(self.times[index]), float(self.times[index + 1]) - t
        split = model.split_noise(step.end, early, late, is_whole=True)[: model.noise_rows]
        from_step, fresh = split[:, : len(mean) - old], split[:, len(mean) - old :]
        factor = np.block(
            [[factor[:old], np.zeros((old, fresh.shape[1]))], [from_step @ factor[old:], fresh]]
        )
        return Latent(np.concatenate([mean[:old], mix(from_step, mean[old:])]), factor)

    def diffusions(self) -> Array:
        """The squared diffusion of each interval between ``times``."""
        order = self.gaussians[0].model.order
        sigmas, steps = (
            np.array([getattr(n, k) for n in self.gaussians[1:]]) for k in ("sigma", "step")
        )
        with np.errstate(all="ignore"):
            return np.exp(2 * np.log(self.inflation * sigmas) - (2 * order + 1) * np.log(steps))


def _backward(step: Step, later: Latent | None, rows: int | None) -> Latent:
    """The first ``rows`` of the latent (xi, w) of a step, given the latent at its end."""
    assert step.rotation is not None and step.innovation is not None
    rotation = step.rotation.rows(len(step.rotation) if rows is None else rows)
    seen = len(step.innovation)
    mean = mix(rotation[:, :seen], step.innovation)
    if later is None:
        return Latent(mean, rotation[:, seen:])
    kept, rest = rotation[:, seen : seen + len(later.mean)], rotation[:, seen + len(later.mean) :]
    return Latent(mean + mix(kept, later.mean), np.concatenate([kept @ later.factor, rest], axis=1))
