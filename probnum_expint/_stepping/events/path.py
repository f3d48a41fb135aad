"""The mean within one or a few consecutive steps."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.joined import record_of
from ..._posterior.record import Record
from ..._states.mean import State, value_of
from ..._states.steps import Step
from ..protocol import Trial


def stretch_of(times: Sequence[float], steps: Sequence[Step[State]]) -> Record:
    return record_of(np.array(times), [*(step.start for step in steps), steps[-1].end], [*steps])


def values_on(stretch: Record, times: Sequence[float]) -> Array:
    means = stretch.sharpened_means_at(np.array(times), (0,))
    return stretch.model.states(means)[:, 0]


class Path:
    """One step, from ``start`` to the end of its ``trial``."""

    def __init__(self, start: float, trial: Trial, step: Step[State]) -> None:
        self.start, self.end, self.length = start, trial.t, trial.t - start
        self._step, self._trial, self._dense = step, trial, trial.values_at
        self.last = trial.value if self._dense else value_of(step.end)
        self.mixes_components = step.end.model.mixes_components

    @cached_property
    def _stretch(self) -> Record:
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
        return self._dense(np.array([(t - self.start) / self.length for t in times]))
