"""A posterior whose odd derivatives change sign, as those of a solve in reversed time do."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._states.mean import Orders
from .protocols import DrawFor, Marginal, Posterior


@dataclass
class ReversedPosterior:
    """Its methods take times as the solve counted them, which is forwards."""

    forward: Posterior
    size: int

    def _signs(self, orders: Orders) -> Array:
        return np.tile((-1.0) ** np.array(orders), self.size)

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        means, variances = self.forward.moments(times, orders)
        return self._signs(orders) * means, variances

    def means(self, times: Array, orders: Orders) -> Array:
        return self._signs(orders) * self.forward.means(times, orders)

    def marginal(self, t: float, orders: Orders) -> Marginal:
        """Deviations are symmetric, so for a single derivative only the mean changes."""
        assert len(orders) == 1
        found = self.forward.marginal(t, orders)
        mean = self._signs(orders) * found.mean
        return found._replace(mean=mean, spread=found.spread and found.spread._replace(mean=mean))

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        return self._signs(orders) * self.forward.paths(times, orders, count, draw_for)
