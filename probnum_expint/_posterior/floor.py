"""The floor of measured error bars: the error e at the steps next to a time."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._linalg.arrays import Array

_SHARE = 0.5  # of the root mean square of e at neighbouring steps


class Neighbours(NamedTuple):
    """Three steps for each time: the two at or before it, and the one after."""

    steps: Array  # ascending indices into the grid, of all that some time needs
    places: Array  # (times, 3), into ``steps``
    weights: Array  # (times, 3); of a step that occurs twice, one is zero

    @classmethod
    def of(cls, times: Array, grid: Array) -> "Neighbours":
        early = grid.searchsorted(times, side="right") - 1
        start = grid[early]
        late = np.minimum(early + (times > start), len(grid) - 1)
        share = (times - start) / np.where(late > early, grid[late] - start, np.inf)
        # At a step, the mean square there and at the step before; in between, linear.
        before = (1 - share) * (early > 0)
        squares = np.column_stack([before, 1 + (1 - share - before), share])
        indices = np.column_stack([np.maximum(early - 1, 0), early, late])
        is_needed = np.zeros(len(grid), bool)
        is_needed[indices] = True
        places = (is_needed.cumsum() - 1)[indices]
        return cls(np.flatnonzero(is_needed), places, np.sqrt(_SHARE**2 / 2 * squares))

    def sum(self, weights: Array, values: Array) -> Array:
        """For each time, the weighted sum of ``values``, which has a row for each of ``steps``."""
        count = len(self.places)
        entries = weights.ravel(), self.places.ravel(), np.arange(0, 3 * count + 1, 3)
        matrix = scipy.sparse.csr_array(entries, shape=(count, len(self.steps)))
        flat = values.reshape(len(values), np.prod(values.shape[1:], dtype=int))
        return (matrix @ flat).reshape(count, *values.shape[1:])
