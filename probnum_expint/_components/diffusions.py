"""probnum's diffusion models, filled with the calibration of a finished solve."""

import numpy as np
from numpy.typing import ArrayLike
from probnum.randprocs.markov import continuous

from .._linalg.arrays import Array
from .._posterior.record import Record


class IntervalDiffusion(continuous.PiecewiseConstantDiffusion):
    has_gaps = False  # Format 1 kept only the intervals around saved times.

    def __call__(self, t: ArrayLike) -> Array | float:
        """Returns the diffusion of the interval that ends at or after ``t``; at t0, the first."""
        if self.has_gaps and not np.all(np.isin(t, self.locations) | (np.asarray(t) > self.tmax)):
            raise ValueError(
                "t includes times that were not saved, and this stored solution does not know "
                "their diffusion. Ask for its locations, or solve again."
            )
        index = np.searchsorted(self.locations, t) - 1
        return self[np.clip(index, 0, len(self.locations) - 2)]

    @classmethod
    def of(cls, locations: Array, diffusions: Array, has_gaps: bool = False) -> "IntervalDiffusion":
        model = cls(float(locations[0]))
        model.has_gaps = has_gaps
        for value, t in zip(diffusions.tolist(), locations[1:].tolist()):
            model.update_in_place(value, t)
        return model


def calibrated_diffusion(trajectory: Record, is_constant: bool) -> continuous.Diffusion:
    times, diffusions = trajectory.diffusions()
    if not is_constant:
        has_gaps = trajectory.step_log is None and None in trajectory.steps
        return IntervalDiffusion.of(times, diffusions, has_gaps)
    model = continuous.ConstantDiffusion()
    for value in diffusions[:1].tolist():
        model.update_in_place(value, float(times[1]))
    return model
