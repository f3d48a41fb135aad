"""Keeps a collapse of the step size from ruining the smoothed solution before it.

A constant diffusion trusts a tiny step as much as a long one. It explains a jump of f, or mere
rounding, within tiny steps by huge derivatives, and the smoother carries those back into the
long steps before them. There they move the mean by many orders of magnitude.
"""

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.smoother import early_noise, mean_before, mean_over, mean_within
from ..._posterior.trajectory import Trajectory
from ..._states.gaussian import Gaussian
from ..._states.steps import Step
from ..._stepping.control.controllers import StepControl
from .checks.update_bound import LARGEST_UPDATE

_COLLAPSE = 0.1  # A step that is this much shorter than an earlier one counts as a collapse.
_SHIFT_AFTER_COLLAPSE = 3.0  # In tolerances.


def detach_shrinking_steps(trajectory: Trajectory) -> None:
    """Keeps tiny steps out of the smoothing, since they cannot be trusted before a failure."""
    lengths = np.diff(trajectory.times)
    for index in np.flatnonzero(lengths < _COLLAPSE * np.maximum.accumulate(lengths)).tolist():
        trajectory.detach(index)


def bound_smoothing(trajectory: Trajectory, control: StepControl) -> None:
    """Stops smoothing wherever later steps would move the mean far out of tolerance."""
    later, shortest = None, np.inf
    for index in reversed(range(len(trajectory.steps))):
        step = trajectory.step(index)
        if later is not None and trajectory.is_continued(index):
            has_collapsed = shortest < _COLLAPSE * step.end.step
            allowed = _SHIFT_AFTER_COLLAPSE if has_collapsed else LARGEST_UPDATE
            if not _shift(step, later, control, looks_within=has_collapsed) <= allowed:
                trajectory.detach(index + 1)
        if not trajectory.is_continued(index):
            later, shortest = None, np.inf
        later, shortest = mean_before(step, later), min(shortest, step.end.step)


def _shift(step: Step, later: Array, control: StepControl, looks_within: bool) -> float:
    """Returns how far later data move y over a step, in tolerances."""
    data = (None, later)
    latents: list[tuple[Gaussian, tuple[Array | None, ...]]]
    latents = [(step.end, data), (step.start, tuple(mean_before(step, x) for x in data))]
    if looks_within:
        half = step.end.step / 2
        middle = step.start.for_mean_only().predicted(half, like=step.end)
        split = early_noise(step, half, half)
        latents.append((middle, tuple(mean_within(step, mean_over(step, x), split) for x in data)))
    shifts = []
    for gaussian, pair in latents:
        old, new = (gaussian.model.states(gaussian.mean_of((0,), x))[0] for x in pair)
        shifts.append(control.scaled(np.abs(new - old), old) or 0.0)
    return float(np.max(shifts))
