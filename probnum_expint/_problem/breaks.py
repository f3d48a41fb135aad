"""Finds out whether f has a jump or a kink at a given time."""

import math

import numpy as np

from .._linalg.arrays import Array, largest
from .failure import StepFailure
from .field import Field

# The user's inequality may round differently from the stop. The wider margin covers all that counts
# as the same time, and is taken where it is a negligible share of the step.
# The margins count floats, and the last number is a share.
_MARGIN, _WIDE_MARGIN, _NEGLIGIBLE = 8, 40, 1e-10
_WINDOW = 1e-2  # This is a share of a step.


def inside(stop: float, room: float) -> float:
    """The time next to ``stop`` that lies within the signed distance ``room`` from it."""
    margin = min(_WIDE_MARGIN * math.ulp(stop), _NEGLIGIBLE * abs(room))
    margin = max(margin, _MARGIN * math.ulp(max(abs(stop), abs(room))))
    return stop + math.copysign(min(margin, abs(room) / 2), room)


def breaks_at(field: Field, t: float, y: Array, before: float, after: float) -> bool:
    """Whether f or its slope in time jumps at ``t``; it is smooth for so long on either side.

    A second difference across ``t`` quarters with its width where f is smooth, halves at a kink
    and stays at a jump.
    """
    width = _WINDOW * min(before, after)
    try:
        if width < 100 * math.ulp(t):
            return _differs(*[field.evaluate(inside(t, room), y) for room in (-before, after)])
        centre = field.evaluate(inside(t, -before), y)
        times = [t + k * width for k in (2, -2, 1, -1)]
        if field.count_unchanged(times[:2], y, centre) == 2:
            return False
        changes = [field.evaluate(time, y) - centre for time in times]
    except StepFailure:
        return False  # The next step will meet it too, and report it.
    wide, narrow = changes[0] + changes[1], changes[2] + changes[3]
    slope = np.abs(changes[0] - changes[1]) / width
    rounding = _rounding(centre) + 1e-4 * width * slope + 100 * math.ulp(t) * slope
    return bool((np.abs(wide - 4 * narrow) > 0.1 * np.abs(wide) + rounding).any())


def jumps_right_after(field: Field, t: float, y: Array, after: float) -> bool:
    """Whether the value of f at ``t`` is not its limit from the right."""
    near = inside(t, after)
    try:
        at, beside = field.evaluate(t, y), field.evaluate(near, y)
        if not _differs(at, beside):
            return False
        further = field.evaluate(2 * near - t, y)
    except StepFailure:
        return False
    return largest(further - beside) < 0.01 * largest(beside - at)


def _differs(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second) > _rounding(first)).any())


def _rounding(value: Array) -> Array:
    return 1e-11 * np.abs(value) + 1e-14 * largest(value)
