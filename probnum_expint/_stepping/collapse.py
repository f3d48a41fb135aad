"""Keeps a collapse of the step size from ruining the smoothed solution before it.

A constant diffusion trusts a tiny step as much as a long one. It explains a jump of f, or mere
rounding, within tiny steps by huge derivatives, and the smoother carries those back into the
long steps before them. There they move the mean by many orders of magnitude.
"""

import numpy as np

from .._filters.moments import values
from .._filters.protocols import Latent, Step
from .._filters.smoother import latent_before, latent_within
from .._filters.trajectory import Trajectory
from .control import StepControl
from .safeguards import LARGEST_UPDATE

_COLLAPSE = 0.1  # the ratio of step sizes that counts as one
_SHIFT_AFTER_COLLAPSE = 3.0  # tolerances


def detach_shrinking_steps(trajectory: Trajectory) -> None:
    """Before a failure, no tiny step is to be trusted."""
    lengths = np.diff(trajectory.times)
    for index in np.flatnonzero(lengths < _COLLAPSE * np.maximum.accumulate(lengths)).tolist():
        trajectory.detach(index)


def bound_smoothing(trajectory: Trajectory, control: StepControl) -> None:
    """Stop smoothing wherever later steps would move the mean far out of tolerance."""
    later, shortest = None, np.inf
    for index in reversed(range(len(trajectory.steps))):
        step = trajectory.step(index)
        if later and trajectory.is_continued(index):
            has_collapsed = shortest < _COLLAPSE * step.end.step
            allowed = _SHIFT_AFTER_COLLAPSE if has_collapsed else LARGEST_UPDATE
            if not _shift(step, later, control, looks_within=has_collapsed) <= allowed:
                trajectory.detach(index + 1)
        if not trajectory.is_continued(index):
            later, shortest = None, np.inf
        later, shortest = latent_before(step, later), min(shortest, step.end.step)


def _shift(step: Step, later: Latent, control: StepControl, looks_within: bool) -> float:
    """How far later data move y over a step, in tolerances."""
    pairs = [[step.end, step.end.given(later)]]
    latents = [latent_before(step, data) for data in (None, later)]
    if all(latents):
        pairs.append([step.start.given(latent) for latent in latents if latent])
    if looks_within:
        half = step.end.step / 2
        middle = step.start.predicted(half, like=step.end)
        pairs.append([middle.given(latent_within(step, x, half, half)) for x in (None, later)])
    shifts = [control.scaled(np.abs(new - old), old) or 0.0 for old, new in map(values, pairs)]
    return float(np.max(shifts))
