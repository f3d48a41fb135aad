"""Finds jumps, kinks and fronts that are as narrow as a cell.

Each halved difference between neighbours shrinks a smooth field by much. A few of them leave 0.45
to 0.75 of a jump in the field or in one of its first derivatives, and more of noise.
"""

from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import Array
from ..space.grid import Grid

_ROUGH, _NOISY, _LOCAL = 0.4, 0.8, 0.1


def is_rough(u: Array, grid: Grid, negligible: Array) -> bool:
    """Whether any of the fields, which lie along the first axis, is."""
    return any(
        (_peaks(higher) > np.maximum(_ROUGH * _peaks(lower), negligible)).any()
        for lower, higher, _ in _differences(u, grid)
    )


def has_lasting_kink(u: Array, grid: Grid, negligible: Array) -> bool:
    """Whether a field is rough at one inner place, at most of the times along the first axis.

    Waves keep some harmless noise at the scale of the cells, most of all at a wall.
    """
    for lower, higher, is_periodic in _differences(u, grid):
        if not (_peaks(higher) > _ROUGH * _peaks(lower)).any():
            continue  # This saves the medians.
        lower, higher = np.median(lower, axis=0), np.median(higher, axis=0)
        before, peak, elsewhere = _peaks(lower), _peaks(higher), np.median(higher, axis=(1, 2))
        if not is_periodic:
            elsewhere = np.maximum(elsewhere, _peaks(higher[..., [0, -1]]))
        is_singular = (np.maximum(_ROUGH * before, negligible) < peak) & (peak < _NOISY * before)
        if (is_singular & (elsewhere < _LOCAL * peak)).any():
            return True
    return False


def interpolation_error(u: Array, grid: Grid) -> Array:
    """A bound on its root mean square, for each entry of the leading axes."""
    sixth = (np.sqrt((x * x).mean(axis=(-2, -1))) for _, x, _ in _differences(u, grid, 3))
    return sum(sixth, np.zeros(u.shape[: -len(grid.shape)])) / 2


def _differences(u: Array, grid: Grid, order: int = 0) -> Iterator[tuple[Array, Array, bool]]:
    """For each axis, the sizes of those of a lower and a higher order, in rows along that axis."""
    order = order or (8 if grid.spectral else 4)  # A spectral grid needs fewer points to a wave.
    leading = u.shape[: -len(grid.shape)]
    for place, axis in enumerate(grid._axes, len(leading)):
        if axis.size > 2 * order:
            rows = np.moveaxis(u, place, -1).reshape(*leading, -1, axis.size)
            if axis.is_periodic:
                rows = np.concatenate([rows, rows[..., : 2 * order]], axis=-1)
            lower = np.diff(rows, order) / 2**order
            yield np.abs(lower), np.abs(np.diff(lower, order)) / 2**order, axis.is_periodic


def _peaks(rows: Array) -> Array:
    return rows.max(axis=(-2, -1))
