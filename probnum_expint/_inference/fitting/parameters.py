"""The parameters of a fit: their start, their bounds and their scales."""

from collections.abc import Iterable

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array


class ParameterSpace:
    def __init__(self, theta0: object, bounds: object) -> None:
        self.start = np.atleast_1d(checks.real_array(theta0, "theta0"))
        if self.start.ndim != 1 or not self.start.size:
            raise ValueError(f"theta0 has shape {self.start.shape}. Pass a flat list of numbers.")
        self.lower, self.upper = _parse_bounds(bounds, len(self.start))
        if len(outside := np.flatnonzero(self.clip(self.start) != self.start)):
            raise ValueError(
                f"theta0[{outside[0]}] = {self.start[outside[0]]} lies outside its bounds. Start "
                "within bounds=(lower, upper), which holds all lower and then all upper bounds."
            )
        self.typical = np.where(
            self.start, np.abs(self.start), np.minimum(self.upper - self.lower, 1)
        )

    def clip(self, theta: Array) -> Array:
        return np.clip(theta, self.lower, self.upper)

    def scales(self, theta: Array) -> Array:
        return np.maximum(np.abs(theta), 0.1 * self.typical)


def _parse_bounds(bounds: object, count: int) -> Array:
    pair = (-np.inf, np.inf) if bounds is None else bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        pair = bounds.lb, bounds.ub
    sides = pair if isinstance(pair, Iterable) else ()
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), count) for side in sides)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds is {bounds!r}. Pass (lower, upper), each a number or {count} numbers."
        ) from None
    if not (lower < upper).all():
        raise ValueError(
            f"bounds has the lower bounds {lower} and the upper bounds {upper}. Put each lower one "
            "below its upper one, and use infinity for none."
        )
    return np.array([lower, upper])
