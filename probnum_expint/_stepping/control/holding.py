"""Holds the step size where each change of it costs sparse factorizations."""

import math

_LEAST_CHANGE, _WORTHWHILE_CHANGE, _RESERVE = 0.88, 1.8, 0.85
_MOST_EVEN_STEPS = 1000


def held_step(h: float, proposal: float, room: float) -> float:
    """The step after one of length ``h``, with ``room`` left up to the next stop.

    A new size divides the room evenly, so that the last step needs no factors of its own.
    """
    if _LEAST_CHANGE * h <= proposal < _WORTHWHILE_CHANGE * h:
        return h
    wanted = _RESERVE * proposal if proposal < h else proposal
    return room / math.ceil(room / wanted) if 0 < room < _MOST_EVEN_STEPS * wanted else wanted
