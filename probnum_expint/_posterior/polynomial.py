"""The trajectory of a solve whose states are polynomials and have no covariance."""

from functools import cached_property

import numpy as np

from .._linalg.arrays import EPS, Array, abs2
from .._states.mean import Interpolant, Orders
from .floor import find
from .record import Record

_ROUNDING_ERRORS = 8
_SLIVER = 1e-3  # A last step shorter than this share of the step before is a sliver.


class PolynomialTrajectory(Record[Interpolant]):
    """Each state covers the step that ends at it. There is nothing to smooth."""

    def _piece(self, index: int) -> Interpolant:
        """What covers the step to time ``index``. One index further, it covers all later times."""
        step = self.steps[index - 1] if 0 < index <= len(self.steps) else None
        return self.states[min(index, len(self.times) - 1)] if step is None else step.end

    @cached_property
    def _extrapolates_from(self) -> int:
        """An event can leave a sliver as the last step, which says nothing of later times."""
        last = len(self.times) - 1
        if last < 2 or self.steps[-1] is None or self._starts[-1] >= last - 1:
            return last + 1
        before, sliver = np.diff(self.times[-3:])
        return last - 1 if sliver < _SLIVER * before else last + 1

    @cached_property
    def _starts(self) -> Array:
        """The indices of the first state and of those after a jump, which cover no step."""
        jumps = (k + 1 for k, step in enumerate(self.steps) if step and not self.is_continued(k))
        return np.array([0, *jumps])

    @cached_property
    def roundings(self) -> Array | None:
        """Where y crosses zero, the rounding of a step is far above that of y."""
        if self.states[0].motion is None:
            return None
        motions = np.array([self._piece(index).motion for index in range(len(self.times))])
        return abs2(_ROUNDING_ERRORS * EPS * self.model.states(motions))

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        last, indices = len(self.times) - 1, self.times.searchsorted(times)
        indices[indices > last] = self._extrapolates_from
        places, is_start = find(times, self.times[self._starts])
        indices[is_start] += 1  # The step that follows knows the higher derivatives.
        if self.steps and self.steps[0] is None:
            indices[is_start] = 0
        starts = self._starts[places[is_start]].tolist()
        used, places = np.unique(indices, return_inverse=True)
        pieces = [self._piece(index) for index in used.tolist()]
        elapsed = times - self.times[np.minimum(indices, last)]
        means = self.states[0].means_of(pieces, places, elapsed, orders)
        if starts and (known := tuple(k for k in orders if k < 2)):
            means[is_start, : len(known)] = [self.states[k].mean_of(known) for k in starts]
        return means

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        if t <= self.times[-1]:
            return None
        index = min(self._extrapolates_from, len(self.times) - 1)
        return self.states[index].extrapolation_variance(t - float(self.times[index]), orders)
