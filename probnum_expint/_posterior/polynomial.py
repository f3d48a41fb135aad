"""The trajectory of a solve whose states are polynomials and have no covariance."""

from typing import cast

import numpy as np

from .._filters.protocols import Gaussian, Interpolant, Orders, Step
from .._linalg.arrays import Array
from .trajectory import Trajectory


class PolynomialTrajectory(Trajectory):
    """Each state covers the step that ends at it. There is nothing to smooth."""

    def _piece(self, index: int) -> Interpolant:
        return cast(Interpolant, self.gaussians[index])

    @property
    def batch_size(self) -> int:
        return 2**17 // self.model.size + 1

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        last = len(self.times) - 1
        # At t0 the first step knows the higher derivatives, which the initial state does not.
        first = int(orders[-1] > 1 and last > 0 and self.steps[0] is not None)
        indices = self.times.searchsorted(times).clip(first, last)
        used, places = np.unique(indices, return_inverse=True)
        pieces = [self._piece(index) for index in used.tolist()]
        means = self._piece(0).means_of(pieces, places, times - self.times[indices], orders)
        if orders[0] < 2 and indices[0] <= 1:
            known = tuple(k for k in orders if k < 2)
            means[times == self.times[0], : len(known)] = self._piece(0).mean_of(known)
        return means

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        return self.means_at(times, False, orders)

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        elapsed = t - float(self.times[-1])
        return self._piece(-1).extrapolation_variance(elapsed, orders) if elapsed > 0 else None


def trajectory_of(
    times: Array,
    gaussians: list[Gaussian],
    steps: list[Step | None],
    inflation: float,
    step_log: Array | None = None,
) -> Trajectory:
    kind = PolynomialTrajectory if isinstance(gaussians[0], Interpolant) else Trajectory
    return kind(times, gaussians, steps, inflation, step_log)
