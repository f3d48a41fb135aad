"""The error of a solve, from its differences to the solves at other resolutions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._linalg.arrays import TINY, Array, abs2

LOWEST_ORDER = 0.5  # Below it, the estimate would grow without bound.
_NEIGHBOURS, _FLOOR = 5, 0.25  # So many points lend this share of their mean square error.
_DOUBT = 1 / 3  # This share of the gap between two estimates is added to the deviation.
_ORDERS = np.linspace(-2, 12, 280)  # Zero is not among them.


def sizes(x: Array) -> Array:
    """The root mean square for each time and field, which are the first two axes."""
    flat = x.reshape(*x.shape[:2], -1)
    return np.sqrt(np.einsum("tfk,tfk->tf", flat, flat.conj()).real / max(flat.shape[2], 1))


class SpaceError(NamedTuple):
    """With standard normal xi and eta, it is ``xi error + eta doubt``, plus white noise."""

    error: Array
    doubt: Array
    white: Array  # These are variances.

    @property
    def variance(self) -> Array:
        return abs2(self.error) + abs2(self.doubt) + self.white


@dataclass(eq=False)
class Differences:
    """Between successive resolutions, from the shown one on, as ``(times, fields, *points)``.

    A spectral grid has a single difference, to a finer grid. Others have two, to coarser ones.
    """

    values: list[Array]
    noise: Array
    """For each time and field, a difference that rounding and the steps in time may explain."""
    ratios: list[float]
    """The widths of the other resolutions' cells, over that of the shown one."""
    nominal: float

    @cached_property
    def sizes(self) -> list[Array]:
        return [sizes(x) for x in self.values]

    @property
    def is_significant(self) -> Array:
        return self.sizes[0] > self.noise

    @cached_property
    def observed_order(self) -> Array:
        """The p at which an error of ``C h^p`` would have differences of these sizes."""
        middle, coarse = (ratio**_ORDERS for ratio in self.ratios)
        quotient = (self.sizes[1] + self.noise + TINY) / (self.sizes[0] + TINY)
        found = np.interp(quotient, (coarse - middle) / (middle - 1), _ORDERS)
        return np.where(self.is_significant, found, self.nominal)

    @property
    def order(self) -> Array:
        return self.observed_order.clip(min(LOWEST_ORDER, self.nominal), self.nominal)

    @property
    def cosine(self) -> Array:
        first, second = (x.reshape(*x.shape[:2], -1) for x in self.values)
        product = np.einsum("tfk,tfk->tf", first, second.conj()).real / first.shape[2]
        return product / (self.sizes[0] * self.sizes[1] + TINY)

    @cached_property
    def _powers(self) -> list[Array]:
        order = self.order.reshape(*self.noise.shape, *[1] * (self.values[0].ndim - 2))
        return [ratio**order for ratio in self.ratios]

    @cached_property
    def error(self) -> Array:
        return self.values[0] if len(self.values) == 1 else self.values[0] / (1 - self._powers[0])

    @property
    def doubt(self) -> Array:
        """A floor for the times at which the first difference passes through zero."""
        if len(self.values) == 1:
            return np.zeros(self.error.shape)
        middle, coarse = self._powers
        share = _DOUBT if self.error[0, 0].size > 1 else 1  # A lone number may be small by chance.
        return share * (self.error - self.values[1] / (middle - coarse))


def floor(error: Array, are_periodic: list[bool]) -> Array:
    """A variance for the places where the error passes through zero."""
    squares = abs2(error)
    for axis, is_periodic in enumerate(are_periodic, -len(are_periodic)):
        # A running sum would leave the rounding of large errors on small ones.
        weights, mode = np.full(_NEIGHBOURS, 1 / _NEIGHBOURS), "wrap" if is_periodic else "nearest"
        squares = scipy.ndimage.correlate1d(squares, weights, axis, mode=mode)
    return _FLOOR * squares
