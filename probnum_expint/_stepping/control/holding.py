"""Holds the step size where each change of it costs sparse factorizations."""

import math

_LEAST_CHANGE, _WORTHWHILE_CHANGE, _RESERVE = 0.88, 1.8, 0.85
_COST_OF_CHANGE = 1.5  # steps
_MOST_EVEN_STEPS = 1000


class Holding:
    """A smaller gain is taken once waiting has cost as much as the change."""

    def __init__(self) -> None:
        self._lost_steps = 0.0

    def after(self, h: float, proposal: float, room: float) -> float:
        """The step after one of length ``h``, with ``room`` left up to the next stop.

        A new size divides the room evenly, so that the last step needs no factors of its own.
        """
        self._lost_steps += max(1 - h / proposal, 0.0)
        is_near = _LEAST_CHANGE * h <= proposal < _WORTHWHILE_CHANGE * h
        if is_near and self._lost_steps < _COST_OF_CHANGE:
            return h
        self._lost_steps = 0.0
        wanted = _RESERVE * proposal if proposal < h else proposal
        return room / math.ceil(room / wanted) if 0 < room < _MOST_EVEN_STEPS * wanted else wanted
