"""probnum's diffusion models, filled with the calibration of a finished solve."""

from typing import Any

import numpy as np
from probnum.randprocs.markov import continuous

from .._linalg.arrays import Array
from .._posterior.trajectory import Trajectory


class IntervalDiffusion(continuous.PiecewiseConstantDiffusion):
    def __call__(self, t: Any) -> Any:
        """The diffusion of the interval that ends at or after ``t``; the first one at t0."""
        index = np.searchsorted(self.locations, t) - 1
        return self[np.clip(index, 0, len(self.locations) - 2)]

    @classmethod
    def of(cls, locations: Array, diffusions: Array) -> "IntervalDiffusion":
        model = cls(float(locations[0]))
        for value, t in zip(diffusions.tolist(), locations[1:].tolist()):
            model.update_in_place(value, t)
        return model


def calibrated_diffusion(trajectory: Trajectory, is_constant: bool) -> continuous.Diffusion:
    if not is_constant:
        return IntervalDiffusion.of(trajectory.times, trajectory.diffusions())
    model = continuous.ConstantDiffusion()
    for value in trajectory.diffusions()[:1].tolist():
        model.update_in_place(value, float(trajectory.times[1]))
    return model
