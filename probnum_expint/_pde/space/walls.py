"""The boundary values of a grid, at the time for which the user's function was called."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array, all_finite
from ..._solver.warnings import warn
from .axis import Axis, Sides

R = TypeVar("R")
Field = tuple[int, int] | None
"""Which of how many fields an array is, if it is a single one."""
_ANOTHER_TIME = 0.2718
_time: ContextVar[float | None] = ContextVar("time", default=None)


def at_time(t: float, function: Callable[..., R], *arguments: object) -> R:
    """Calls a function within which ``op @ u`` has the boundary values at t."""
    token = _time.set(t)
    try:
        return function(*arguments)
    finally:
        _time.reset(token)


@dataclass(eq=False)
class Walls:
    axes: tuple[Axis, ...]
    values: complex | Callable[..., Any]

    def __post_init__(self) -> None:
        self._latest: dict[int, tuple[float, tuple[Array, Array]]] = {}
        self.were_used = False

    @property
    def are_zero(self) -> bool:
        return self.values == 0 or all(axis.is_periodic for axis in self.axes)

    def sides(self, index: int, fields: tuple[int, ...], field: Field) -> Sides:
        """Those of one axis, for an array with these leading axes, or for one of the fields."""
        self.were_used = True
        if not callable(self.values):
            return self.values, self.values  # type: ignore[return-value]
        t = _time.get()
        if t is None and not np.array_equal(self._at(0.0, index), self._at(_ANOTHER_TIME, index)):
            message = (
                "The boundary values depend on time, and outside a solve an operator takes those "
                "at t=0. Apply it within sol.observe, which knows the time."
            )
            warn(UserWarning(message))
        low, high = self._at(t or 0.0, index)
        if low.ndim < len(self.axes):
            return low, high
        if len(low) != (field[1] if field else fields[-1] if fields else 1):
            raise ValueError(
                f"values gave a list of {len(low)}, which means one entry for each field, but the "
                f"operator was not applied to {len(low)} fields. To tell the sides apart, use the "
                "coordinates, as in np.where(x == 0, 1, 0). Within N, write (op @ u)[0] in place "
                "of op @ u[0]."
            )
        return (low[field[0]], high[field[0]]) if field else (low, high)

    def _at(self, t: float, index: int) -> tuple[Array, Array]:
        latest = self._latest.get(index)
        if latest is None or latest[0] != t:
            axis = self.axes[index]
            sides = np.broadcast_arrays(*(self._on(t, index, x) for x in (axis.start, axis.end)))
            self._latest[index] = latest = t, (sides[0], sides[1])
        return latest[1]

    def _on(self, t: float, index: int, position: float) -> Array:
        assert callable(self.values)
        lines = [[position] if k == index else axis.points for k, axis in enumerate(self.axes)]
        points = [x.take(0, index) for x in np.meshgrid(*lines, indexing="ij")]
        try:
            given, shape = self.values(t, *points), points[0].shape
        except ValueError as error:
            raise ValueError(
                "values failed. It gets arrays with all points of a side, so write np.where in "
                f"place of an if. It raised: {error}"
            ) from error
        is_list = isinstance(given, list | tuple) or np.ndim(given) > len(shape)
        entries = [checks.numeric_array(x, "values") for x in (given if is_list else [given])]
        if any(x.shape not in ((), shape) or not all_finite(x) for x in entries):
            raise ValueError(
                f"values must give a finite number for each point of a side, which has the shape "
                f"{shape}, or a list of such with an entry for each field. At t={t:g} it did not."
            )
        found = np.array([np.broadcast_to(x, shape) for x in entries])
        return found if len(found) > 1 else np.asarray(found[0])
