"""The steps of a solve, and from them marginals at any time, filtered or smoothed."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.arrays import Array
from .protocols import Gaussian, Latent, Step
from .smoother import latent_before, latent_within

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
                latent = None
                if is_smoothed:
                    later = self._smoothed_latents[index + 1] if self.is_continued(index) else None
                    late = float(self.times[index + 1]) - t
                    latent = latent_within(self.step(index), later, elapsed, late)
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

    def detach(self, index: int) -> None:
        """Keep everything after time ``index`` from informing the times before it."""
        self.gaussians[index] = copy.copy(self.gaussians[index])

    @cached_property
    def _smoothed_latents(self) -> list[Latent | None]:
        latents: list[Latent | None] = [None] * len(self.gaussians)
        for index in reversed(range(len(self.steps))):
            later = latents[index + 1] if self.is_continued(index) else None
            latents[index] = latent_before(self.step(index), later)
        return latents

    def diffusions(self) -> Array:
        """The squared diffusion of each interval between ``times``."""
        order = self.gaussians[0].model.order
        sigmas, steps = (
            np.array([getattr(n, k) for n in self.gaussians[1:]]) for k in ("sigma", "step")
        )
        with np.errstate(all="ignore"):
            return np.exp(2 * np.log(self.inflation * sigmas) - (2 * order + 1) * np.log(steps))
