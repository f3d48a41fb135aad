"""Fields at other points than those of their grid."""

import math
from typing import Any

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array
from .grid import Grid

_BATCH_ENTRIES = 2**20


def transferred(u: Array, source: Grid, target: Grid) -> Array:
    """To a grid with other cells. Leading axes remain."""
    for place, (own, other) in enumerate(zip(source._axes, target._axes), -len(source.shape)):
        if own != other:
            u = np.moveaxis(own.transferred(np.moveaxis(u, place, 0), other), 0, place)
    return u


def interpolated(u: Array, grid: Grid, points: Array, more: int = 0) -> Array:
    """At ``points``, whose first axis counts the coordinates. Leading axes of u remain."""
    leading, flat = u.shape[: -len(grid.shape)], points.reshape(len(points), -1)
    fields = u.reshape(-1, *grid.shape)
    found = np.empty((len(fields), flat.shape[1]), u.dtype)
    widths = [axis.interpolation(np.zeros(1))[0].size for axis in grid._axes]
    size = _BATCH_ENTRIES // (len(fields) * math.prod(widths[grid.spectral :]) + widths[0]) + 1
    for first in range(0, flat.shape[1], size):
        some = slice(first, first + size)
        indices, weights = zip(
            *(a.interpolation(x, more) for a, x in zip(grid._axes, flat[:, some]))
        )
        if grid.spectral:  # All points use all values, so a product does most of the work.
            near, weights = np.moveaxis(np.tensordot(weights[0], fields, (1, 1)), 0, 1), weights[1:]
        else:
            others = [np.delete(np.arange(1, len(flat) + 1), k) for k in range(len(flat))]
            places = tuple(np.expand_dims(i, tuple(o)) for i, o in zip(indices, others))
            near = np.array([field[places] for field in fields])
        for each in weights[::-1]:
            near = np.einsum("fp...k,pk->fp...", near, each)
        found[:, some] = near
    return found.reshape(leading + points.shape[1:])


def parse_points(given: Any, grid: Grid) -> Array:
    """From an array for each axis, as in ``grid.points``, or from a row for each point."""
    count = len(grid.shape)
    is_list = isinstance(given, list | tuple)
    is_rows = isinstance(given, list) and bool(given) and all(isinstance(x, tuple) for x in given)
    is_table = (
        is_list and count > 1 and all(type(x) is type(given) and len(x) == count for x in given)
    )
    if (
        is_list
        and len(given) == count
        and not (is_rows or is_table)
        and (count > 1 or np.ndim(given[0]))
    ):
        coordinates = [checks.real_array(x, "points") for x in given]
    else:
        array = checks.real_array(given, "points")
        if count == 1:
            coordinates = [array[:, 0] if array.shape[1:] == (1,) else array]
        elif array.shape == (count, count) and not is_rows:
            raise ValueError(
                f"points has shape {array.shape}, so its rows may be points or axes. Pass a tuple "
                "with an array for each axis, such as (x, y), or a list of tuples."
            )
        else:
            coordinates = list(np.moveaxis(array, -1, 0) if array.shape[-1:] == (count,) else array)
    try:
        points = np.array(np.broadcast_arrays(*coordinates))
    except ValueError:
        points = np.zeros(0)
    if len(points) != count:
        raise ValueError(
            f"points must hold an array for each of the {count} axes, all of one shape, such as "
            'np.meshgrid(x, y, indexing="ij") gives; or a row for each point.'
        )
    for axis, x in zip(grid._axes, points):
        outside = np.abs(x - x.clip(axis.start, axis.end)) > 1e-9 * (axis.end - axis.start)
        if not axis.is_periodic and outside.any():
            raise ValueError(
                f"points contains {x[outside].flat[0]}, outside the bounds "
                f"({axis.start}, {axis.end}). Ask for points within the domain."
            )
    return points
