"""Where a PDE is solved: on a regular grid, or on the levels of the user's own meshes."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._guards import checks
from ..._linalg.arrays import Array, all_finite
from ..packing import Packed
from ..signatures import require_function
from .axis import Axis
from .factors import Derivative, Term
from .operator import DifferentialOperator
from .walls import Walls

_SIDES = "periodic", "dirichlet", "neumann"
_FEWEST_CELLS = 4


class Grid:
    """A regular grid of one to three axes, with its boundary conditions.

    Parameters
    ----------
    bounds
        A pair ``(start, end)`` for each axis.
    cells
        The number of cells, for all axes or for each.
    boundary
        ``"periodic"``, ``"dirichlet"`` or ``"neumann"``, for all axes or for each. A pair in the
        place of a name gives an axis two different sides.
    values
        A number or a function ``(t, *x)``: u on Dirichlet sides, and its outward slope on Neumann
        sides. The function may give a list with an entry for each field.
    spectral
        Whether derivatives are taken by Fourier transforms, in place of second-order differences.
        All axes must then be periodic.
    """

    def __init__(
        self,
        bounds: ArrayLike,
        cells: int | Sequence[int],
        boundary: str | Sequence[str | Sequence[str]],
        *,
        values: complex | Callable[..., Any] = 0,
        spectral: bool = False,
    ) -> None:
        ends = np.atleast_2d(checks.real_array(bounds, "bounds"))
        if ends.shape[1:] != (2,) or not 1 <= len(ends) <= 3 or (np.diff(ends) <= 0).any():
            raise ValueError(
                f"bounds is {bounds!r}. Give a pair (start, end) with start < end for each of one "
                "to three axes, such as [(0, 1), (0, 2)]."
            )
        counts = [
            checks.whole_number(n, "cells", _FEWEST_CELLS)
            for n in _per_axis(cells, "cells", len(ends))
        ]
        sides, is_spectral = _sides(boundary, len(ends)), checks.flag(spectral, "spectral")
        if is_spectral and any(pair[0] != "periodic" for pair in sides):
            raise ValueError(
                f'A spectral grid can only have the boundary "periodic", got {boundary!r}. Leave '
                "spectral=True out, to use differences."
            )
        if not callable(values) and not (
            isinstance(values, numbers.Number) and all_finite(np.array([values], complex))
        ):
            raise ValueError(
                f"values is {values!r}. Give a finite number, or a function (t, *x) if they differ "
                "between sides or fields, such as lambda t, x: np.where(x < 0.5, 1, 0)."
            )
        if callable(values):
            require_function(values, "values", "t", *"xyz"[: len(ends)])
        axes = (Axis(a, b, n, s, is_spectral) for (a, b), n, s in zip(ends.tolist(), counts, sides))
        self._axes = tuple(axes)
        self._walls = Walls(self._axes, values)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return tuple((axis.start, axis.end) for axis in self._axes)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self._axes)

    @property
    def boundary(self) -> tuple[str | tuple[str, str], ...]:
        return tuple(axis.sides if "-" in axis.kind else axis.kind for axis in self._axes)

    @property
    def spectral(self) -> bool:
        return self._axes[0].is_spectral

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of a field. Between two Dirichlet sides there is one point less than cells."""
        return tuple(axis.size for axis in self._axes)

    @property
    def points(self) -> tuple[Array, ...]:
        """For each axis, the coordinates of all points, in the shape of a field."""
        return tuple(np.meshgrid(*(axis.points for axis in self._axes), indexing="ij"))

    @cached_property
    def laplacian(self) -> DifferentialOperator:
        """The sum of the second derivatives along all axes."""
        terms = (self.derivative(axis, 2).terms[0] for axis in range(len(self._axes)))
        return DifferentialOperator(self._axes, tuple(terms))

    def derivative(self, axis: int, order: int = 1) -> DifferentialOperator:
        """The operator that differentiates so many times along an axis."""
        count = len(self._axes)
        along = checks.whole_number(axis, "axis", -count, count - 1) % count
        pairs, single = divmod(checks.whole_number(order, "order", 0), 2)
        factors = tuple(Derivative(self._walls, along, k) for k in [1] * single + [2] * pairs)
        return DifferentialOperator(self._axes, (Term(1, factors),))

    def integrate(self, u: ArrayLike) -> Any:
        """The integral over the domain. Leading axes, such as that of the fields, remain."""
        found = checks.numeric_array(u, "u")
        if not found.ndim:
            found = np.broadcast_to(found, self.shape)
        if found.shape[-len(self.shape) :] != self.shape:
            raise ValueError(
                f"u has shape {found.shape}, but the grid has shape {self.shape}. Pass values at "
                "the points of this grid."
            )
        for axis in self._axes[::-1]:
            found = found @ axis.weights
        return found

    def _with(self, cells: Sequence[int]) -> "Grid":
        values = self._walls.values
        return Grid(self.bounds, cells, self.boundary, values=values, spectral=self.spectral)

    def __repr__(self) -> str:
        rest = ", spectral=True" * self.spectral
        return f"Grid({list(self.bounds)}, {self.cells}, {list(self.boundary)}{rest})"

    def __getstate__(self) -> dict[str, Any]:
        values = self._walls.values
        stored = Packed.of(values, "values").data if callable(values) else values
        given = {"bounds": self.bounds, "cells": self.cells, "boundary": self.boundary}
        return given | {"values": stored, "spectral": self.spectral}

    def __setstate__(self, state: dict[str, Any]) -> None:
        values = state["values"]
        values = values if isinstance(values, numbers.Number) else Packed(values, "values")
        given: dict[str, Any] = state | {"values": values}
        Grid.__init__(self, **given)


@dataclass(frozen=True)
class Levels:
    """In place of a grid, for meshes of your own. The model is then called as ``model(level)``.

    Its options must hold ``"observe"``: a matrix, or a function of u, that gives the same
    quantities on every level, such as the values at some points. The solution shows these.

    Parameters
    ----------
    level
        The level to solve on. The two levels below it measure the error.
    ratio
        The mesh width of a level over that of the next one.
    order
        The order at which the discretization converges at best.
    """

    level: int
    ratio: float = 2
    order: float = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", checks.whole_number(self.level, "level", 0))
        checks.positive_number(self.order, "order")
        if checks.real_number(self.ratio, "ratio") <= 1:
            raise ValueError(
                f"ratio is {self.ratio}. Give the mesh width of a level over that of the next, "
                "which is above 1."
            )


Domain = Grid | Levels


def _per_axis(value: Any, name: str, count: int) -> list[Any]:
    if isinstance(value, str) or not np.iterable(value):
        return [value] * count
    if len(entries := list(value)) != count:
        raise ValueError(
            f"{name} has {len(entries)} entries, but bounds has {count} axes. Give one value, or "
            "one for each axis."
        )
    return entries


def _sides(boundary: Any, count: int) -> list[tuple[str, str]]:
    is_pair = not isinstance(boundary, str) and np.iterable(boundary) and len(list(boundary)) == 2
    if is_pair and count != 2 and all(isinstance(side, str) for side in boundary):
        boundary = [boundary] * count
    found = []
    for entry in _per_axis(boundary, "boundary", count):
        pair = [entry] * 2 if isinstance(entry, str) or not np.iterable(entry) else list(entry)
        sides = [checks.choice(side, "boundary", _SIDES) for side in pair]
        if len(sides) != 2 or sides.count("periodic") == 1:
            raise ValueError(
                f"boundary has the entry {entry!r}. An axis has two sides, and either both or "
                'none of them are "periodic".'
            )
        found.append((sides[0], sides[1]))
    return found
