"""Reads the solves at all resolutions, and gives both errors of what the first one shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, abs2
from ..resolution import Resolution
from ..space.grid import Grid
from ..space.interpolation import interpolated, transferred
from .richardson import Differences, SpaceError, floor, sizes

View = Callable[[Resolution, float, Array], Array]
"""What is wanted of the state of one resolution at a time."""

_UNSURE = 0.3  # The measured error in time may be wrong by this share.
ROUNDING = 1e-12
_FAR_REACH = 0.02  # Where a field has died out, its error is known only to this share of the rest.
_MOST_SEPARATE = 8  # So few quantities may be of different kinds, and each gets its own order.


class UnlikeShapes(ValueError):
    """The values at two resolutions are neither of one shape, nor in those of their grids."""


@dataclass(eq=False)
class Comparison:
    """All resolutions must have reached the ``times``. Results have a leading axis for those."""

    resolutions: list[Resolution]
    times: Array
    view: View | None = None
    """By default, the fields on their grids."""

    @classmethod
    def of_shown(cls, resolutions: list[Resolution], times: Array) -> "Comparison":
        return cls(
            resolutions, times, None if resolutions[0].observer is None else Resolution.shown
        )

    @cached_property
    def readings(self) -> list[tuple[Array, Array]]:
        """At each resolution, the values and their errors in time."""
        found = []
        for each in self.resolutions:
            means, errors = each.states(self.times)
            if self.view is not None:
                means, corrected = (
                    np.array([self.view(each, t, u) for t, u in zip(self.times.tolist(), states)])
                    for states in (means, means - errors)
                )
                errors = np.nan_to_num(means - corrected)  # The view's domain may end at the mean.
            found.append((means, errors))
        return found

    @property
    def mean(self) -> Array:
        return self.readings[0][0]

    @property
    def time_error(self) -> Array:
        return self.readings[0][1]

    @cached_property
    def grids(self) -> list[Grid]:
        """Those of the resolutions, if the values are fields on them."""
        shapes = [mean.shape[1:] for mean, _ in self.readings]
        grids = [each.domain for each in self.resolutions if isinstance(each.domain, Grid)]
        if len(set(shapes)) == 1:
            return []
        if shapes != [shapes[0][: -len(grid.shape)] + grid.shape for grid in grids]:
            raise UnlikeShapes(f"the shapes {' and '.join(map(str, shapes))}")
        return grids

    def by_field(self, x: Array) -> Array:
        """As ``(times, fields, *points)``."""
        if self.grids:
            return x.reshape(len(x), -1, *x.shape[-len(self.grids[0].shape) :])
        return x.reshape(len(x), x[0].size if x[0].size <= _MOST_SEPARATE else 1, -1)

    @cached_property
    def corrected(self) -> list[Array]:
        """At each resolution, the fields less their errors in time."""
        return [self.by_field(mean - error) for mean, error in self.readings]

    def _moved(self, u: Array, source: int, target: int) -> Array:
        return transferred(u, self.grids[source], self.grids[target]) if self.grids else u

    @cached_property
    def _place(self) -> int:
        """The resolution on whose points the differences are taken.

        That is the coarser of the first two, since a coarse field is interpolated poorly.
        """
        return int(self.resolutions[1].width > self.resolutions[0].width)

    @cached_property
    def differences(self) -> Differences:
        (shown, *others), u, place = self.resolutions, self.corrected, self._place
        values = [self._moved(u[0], 0, place) - self._moved(u[1], 1, place)]
        if len(u) > 2:
            values.append(self._moved(self._moved(u[0], 0, 2) - u[2], 2, place) - values[0])
        noise = sum(sizes(self.by_field(error)) for _, error in self.readings[:2])
        size = sizes(u[0]) if self.grids else sizes(u[0]).max(axis=1, keepdims=True)
        if self.view is None:  # The rounding of u0 remains when a field has decayed.
            size = size + sizes(self.by_field(shown.u0[None]))
        return Differences(
            values,
            _UNSURE * noise + ROUNDING * size,
            [each.width / shown.width for each in others],
            2 if isinstance(shown.domain, Grid) else shown.domain.order,
        )

    @cached_property
    def error(self) -> Array:
        """That in space."""
        return self._moved(self.differences.error, self._place, 0).reshape(self.mean.shape)

    def space_error(self) -> SpaceError:
        error = self.error
        doubt = self._moved(self.differences.doubt, self._place, 0).reshape(error.shape)
        if not self.grids:
            return SpaceError(error, doubt, np.zeros(error.shape))
        white = floor(error, [axis.is_periodic for axis in self.grids[0]._axes])
        axes = tuple(range(-len(self.grids[0].shape), 0))
        white += _FAR_REACH**2 * (abs2(error) + abs2(self.time_error)).mean(axes, keepdims=True)
        return SpaceError(error, doubt, white)

    def is_damped(self) -> Array:
        """For each time and field, whether the next coarser solve has less of its variation."""
        u, axes = self.corrected[1], tuple(range(2, self.corrected[1].ndim))
        own = u + self.differences.values[0]
        return own.var(axis=axes) > u.var(axis=axes)

    def at(self, points: Array) -> SpaceError:
        """The error in space of the interpolated mean. That of the interpolation counts too."""
        (grid, other, *_), (own, others, *_) = self.grids, self.corrected
        error, doubt, white = (interpolated(x, grid, points) for x in self.space_error())
        values = interpolated(own, grid, points).reshape(error.shape)
        if grid.spectral:
            error = values - interpolated(others, other, points).reshape(error.shape)
        else:
            better = interpolated(own, grid, points, more=2).reshape(error.shape)
            white = np.abs(white) + abs2(values - better)
        return SpaceError(error, doubt, np.abs(white))
