"""Finds the jumps of f along a solve. Steps that are held fixed cannot see such a jump move."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from .forward_model import Rows

_HALVINGS = 24
_LOPSIDED = 0.85  # A jump is suspected if one half of an interval holds this share of the change.
_NOTICEABLE = 1e-6  # This is a share of the largest value of a component of f.


class Switches(NamedTuple):
    """A point just before each jump and one just after it, as rows of the time and the state."""

    before: Array
    after: Array
    components: Array  # These are the components of f that jump.
    heights: Array

    def stay_in(self, f: Rows) -> bool:
        """Whether another f jumps between the same points."""
        change = _at(f, self.after) - _at(f, self.before)
        return bool((_picked(change, self.components) > 0.01 * self.heights).all())

    def depend_on_state(self, f: Rows) -> bool:
        after = np.column_stack([self.after[:, 0], self.before[:, 1:]])
        return not self._replace(after=after).stay_in(f)


def find_switches(f: Rows, times: Array, states: Array) -> Switches | None:
    """Bisects the path between these points, wherever f changes in one half of an interval."""
    points = np.column_stack([times, states])
    values = _at(f, points)
    sizes = np.abs(values).max(axis=0)
    least = _NOTICEABLE * np.maximum(sizes, np.abs(states).max(axis=0) / np.ptp(times))
    left, right, at_left, at_right = points[:-1], points[1:], values[:-1], values[1:]
    is_open = np.ones(at_left.shape, bool)
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        at_middle = _at(f, middle)
        first, second = np.abs(at_middle - at_left), np.abs(at_right - at_middle)
        larger = np.maximum(first, second)
        is_open &= (larger > _LOPSIDED * (first + second)) & (larger > least)
        is_first = first > second
        early, late = ((is_open & side).any(axis=1) for side in (is_first, ~is_first))
        if not (early.any() or late.any()):
            return None
        left, right, at_left, at_right, is_open = (
            np.concatenate([one[early], other[late]])
            for one, other in [
                (left, middle),
                (middle, right),
                (at_left, at_middle),
                (at_middle, at_right),
                (is_open & is_first, is_open & ~is_first),
            ]
        )
    components = (is_open * np.abs(at_right - at_left) / np.where(sizes, sizes, 1)).argmax(axis=1)
    return Switches(left, right, components, _picked(at_right - at_left, components))


def _at(f: Rows, points: Array) -> Array:
    return f(points[:, 0].real.tolist(), np.ascontiguousarray(points[:, 1:]))


def _picked(changes: Array, components: Array) -> Array:
    return np.abs(changes[np.arange(len(changes)), components])
