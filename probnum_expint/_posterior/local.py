"""The filter's own covariance: the posterior of the paper."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._linalg.arrays import Array
from .._states.gaussian import Gaussian
from .._states.mean import Orders
from .moments import means_at, moments, require_finite
from .protocols import DrawFor, Marginal, require_covariances
from .sampling import sample_marginal, sample_paths
from .trajectory import Trajectory


@dataclass
class LocalPosterior:
    trajectory: Trajectory
    is_smoothed: bool

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        if (np.diff(times) < 0).any():  # Sampled variances are cheapest in order of time.
            ascending, places = np.unique(times, return_inverse=True)
            means, variances = self.moments(ascending, orders)
            return means[places], variances[places]
        gaussians = (self.trajectory.marginal(t, self.is_smoothed) for t in times.tolist())
        return moments(gaussians, len(times), self.trajectory.model, orders)

    def means(self, times: Array, orders: Orders) -> Array:
        return means_at(self.trajectory, times, self.is_smoothed, orders)

    def marginal(self, t: float, orders: Orders) -> Marginal:
        return marginal_of(self.trajectory.marginal(t, self.is_smoothed), orders)

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        return sample_paths(self.trajectory, times, orders, count, draw_for)


def marginal_of(gaussian: Gaussian, orders: Orders) -> Marginal:
    model = gaussian.model
    both = cache(lambda: moments([gaussian], 1, model, orders))
    if model.estimates_variances and gaussian.exact_value is None:
        mean = model.states(gaussian.mean_of(orders)).T.ravel()
        require_finite(mean)
    else:
        mean = both()[0][0]

    def root() -> Array:
        require_covariances(model.order + 1, len(mean), model.is_complex)
        return stacked_root(gaussian, orders)

    return Marginal(
        mean,
        lambda: both()[1][0],
        lambda: covariance(gaussian, orders),
        root,
        lambda count, draw_for: sample_marginal(gaussian, orders, count, draw_for),
        product=partial(gaussian.covariance_product, orders[0]) if len(orders) == 1 else None,
    )


def covariance(gaussian: Gaussian, orders: Orders) -> Array:
    require_covariances(1, gaussian.model.size * len(orders), gaussian.model.is_complex)
    with np.errstate(all="ignore"):
        if len(orders) == 1:
            matrix = gaussian.covariance(orders[0])
        else:
            root = stacked_root(gaussian, orders)
            matrix = root @ root.conj().T
    require_finite(matrix)
    return matrix


def stacked_root(gaussian: Gaussian, orders: Orders) -> Array:
    root = gaussian.root(orders)
    return root.swapaxes(0, 1).reshape(root.shape[0] * root.shape[1], root.shape[2])
