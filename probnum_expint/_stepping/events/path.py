"""The mean within one or a few consecutive steps."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.polynomial import trajectory_of
from ..._posterior.trajectory import Trajectory
from ..._states import DenseTrial, Step, Trial, value_of


def stretch_of(times: Sequence[float], steps: Sequence[Step]) -> Trajectory:
    gaussians = [*(step.start for step in steps), steps[-1].end]
    return trajectory_of(np.array(times), gaussians, list(steps), inflation=1.0)


def values_on(stretch: Trajectory, times: Sequence[float]) -> Array:
    means = stretch.sharpened_means_at(np.array(times), (0,))
    return stretch.model.states(means)[:, 0]


class Path:
    """One step, from ``start`` to the end of its ``trial``."""

    def __init__(self, start: float, trial: Trial, step: Step, is_dense: bool) -> None:
        self.start, self.end, self.length = start, trial.t, trial.t - start
        self._step, self._dense = step, cast(DenseTrial, trial) if is_dense else None
        self._trial = trial
        self.last = trial.value if is_dense else value_of(step.end)
        self.mixes_components = step.end.model.mixes_components

    @cached_property
    def _stretch(self) -> Trajectory:
        return stretch_of([self.start, self.end], [self._step])

    @cached_property
    def local_error(self) -> Array | None:
        """Of a polynomial, which may swing around a component that is far below its tolerance."""
        return None if self._dense is None else self._trial.error()

    def at(self, times: list[float]) -> Array:
        """Rows of y at ascending times."""
        if not times:
            return np.empty((0, len(self.last)))
        if self._dense is None:
            return values_on(self._stretch, times)
        return self._dense.values_at(np.array([(t - self.start) / self.length for t in times]))
