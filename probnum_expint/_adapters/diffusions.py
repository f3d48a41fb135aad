"""probnum's diffusion models, filled with the calibration of a finished solve."""

from typing import Any

import numpy as np
from probnum.randprocs.markov import continuous

from .._numerics.posterior import Posterior


class _IntervalDiffusion(continuous.PiecewiseConstantDiffusion):
    def __call__(self, t: Any) -> Any:
        """The diffusion of the interval that ends at or after ``t``; the first one at t0."""
        index = np.searchsorted(self.locations, t) - 1
        return self[np.clip(index, 0, len(self.locations) - 2)]


def calibrated_diffusion(posterior: Posterior, is_constant: bool) -> continuous.Diffusion:
    values, times = posterior.diffusions().tolist(), posterior.times.tolist()
    model = continuous.ConstantDiffusion() if is_constant else _IntervalDiffusion(times[0])
    for value, t in zip(values[:1] if is_constant else values, times[1:]):
        model.update_in_place(value, t)
    return model
