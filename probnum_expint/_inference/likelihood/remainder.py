"""The part of the solver's error that its measured error bars have no shape for.

Those bars have a few latents for each step. Data far more precise than the solve would fix them
all, and leave no uncertainty, although the true error is not exactly of that form. So a share of
each variance counts as independent between times and components, and the data tell how much.
"""

import math
from functools import cache

import numpy as np
import scipy.optimize

from ..._linalg.arrays import Array, covariance_root
from ..._posterior.floor import find
from ..._posterior.measured import MeasuredPosterior, Parts
from ..._posterior.moments import ascending_batches
from ..._posterior.protocols import DrawFor, Marginal, Posterior
from ..._solution.solution import ExponentialSolution
from ..._states.mean import Orders
from ..data.observations import Observations
from .comparison import Likelihood

_PRECISE = 3.0  # The noise hides the remainder unless the solver's deviation is so much larger.
_LEAST_SHARE, _MOST_SHARE = 0.04, 0.4  # These are shares of a standard deviation.
_MARGIN = 2.5  # The true remainder is smooth, so the latents absorb part of it at the data.
_BATCH_ENTRIES = _REMEMBERED_ENTRIES = 2**20


class _Remembering(MeasuredPosterior):
    """Caches what it reads, since every share that is tried needs the same times."""

    def __init__(self, plain: MeasuredPosterior) -> None:
        super().__init__(plain.trajectory, plain.measurement, plain.is_smoothed)
        self._known: dict[tuple[bytes, Orders], Parts] = {}
        self._room = _REMEMBERED_ENTRIES

    def parts(self, times: Array, orders: Orders) -> Parts:
        found = self._known.get((times.tobytes(), orders))
        if found is None:
            found = super().parts(times, orders)
            self._room -= found.means.size
            if self._room > 0:
                self._known[times.tobytes(), orders] = found
        return found


class Remainder:
    """Estimates the remainder of one solution from some data."""

    def __init__(self, solution: ExponentialSolution, plain: Likelihood) -> None:
        self._solution, self._plain, design = solution, plain, plain.design
        self.times, self._rows = np.unique(design.times, return_inverse=True)
        assert isinstance(plain.posterior, MeasuredPosterior)
        self._posterior = _Remembering(plain.posterior)
        squares, batch = abs(design.matrix).power(2), _BATCH_ENTRIES // design.matrix.shape[1] + 1
        parts = (self.times[part] for part in ascending_batches(self.times, batch))
        variances = [(squares @ self._posterior.moments(t, (0,))[1].T).T for t in parts]
        self._ratios = np.concatenate(variances)[self._rows] * design.weights**2
        self.is_felt = math.sqrt(self._ratios.sum() / design.count) > _PRECISE
        # Values of one component at one time share their remainder.
        matrix, (rows, sensors) = design.matrix, design.weights.nonzero()
        is_direct = np.diff(matrix.indptr)[sensors] == 1
        self._direct = rows, sensors = rows[is_direct], sensors[is_direct]
        self._size = matrix.shape[1]
        keys = self._rows[rows] * self._size + matrix.indices[matrix.indptr[sensors]]
        self._keys, self._groups = np.unique(keys, return_inverse=True)
        self._ratios[rows, sensors] = self._summed(self._ratios[rows, sensors])[self._groups]
        self.share = _LEAST_SHARE

    def _summed(self, values: Array) -> Array:
        found = np.zeros(len(self._keys), values.dtype)
        np.add.at(found, self._groups, values)
        return found

    def fitted(self) -> Likelihood:
        """Fits the share, and returns a likelihood that counts the remainder as more noise."""

        def likelihood(log_share: float) -> Likelihood:
            data = self._plain.data
            noise = data.noise_std * np.sqrt(1 + math.exp(2 * log_share) * self._ratios)
            wider = Observations(data.t, data.values, noise, data.observed)
            return Likelihood(self._solution, wider, None, self._posterior)

        best = scipy.optimize.minimize_scalar(
            lambda log_share: -likelihood(log_share).log_likelihood,
            bounds=np.log([_LEAST_SHARE, _MOST_SHARE]),
            options={"xatol": 0.6},
        )
        self.share = _MARGIN * math.exp(best.x)
        return likelihood(math.log(self.share))

    def seen(self, times: Array) -> tuple[Array, Array]:
        """Returns the weight and the mean of the data, where a component itself was observed."""
        design, (rows, sensors) = self._plain.design, self._direct
        factors = design.matrix.data[design.matrix.indptr[sensors]]
        precisions = abs(factors * design.weights[rows, sensors]) ** 2
        values = self._plain.data.values[rows, sensors] / factors
        gains = np.zeros(len(self._keys))
        gains[self._groups] = 1 - 1 / (1 + self.share**2 * self._ratios[rows, sensors])
        means = self._summed(precisions * values) / self._summed(precisions)
        if not len(means):
            return np.zeros((len(times), self._size)), np.zeros((len(times), self._size))
        places, is_known = find(times, self.times)
        places, is_seen = find(places[:, None] * self._size + np.arange(self._size), self._keys)
        return gains[places] * is_seen * is_known[:, None], means[places]


class WithRemainder:
    """Adds the remainder to ``given``, the posterior of the rest. ``prior`` knows no data."""

    def __init__(self, given: Posterior, prior: Posterior, remainder: Remainder) -> None:
        self._given, self._prior, self._remainder = given, prior, remainder

    def _terms(self, times: Array, orders: Orders) -> tuple[Array, Array, Array, Array]:
        """Returns the factor on the rest, a shift, the white variance and that of the rest."""
        gains, values = self._remainder.seen(times)
        left = self._given.moments(times, orders)[1]
        removed = np.maximum(self._prior.moments(times, orders)[1] - left, 0)
        return 1 - gains, gains * values, (1 - gains) * self._remainder.share**2 * removed, left

    def means(self, times: Array, orders: Orders) -> Array:
        gains, values = self._remainder.seen(times)
        return (1 - gains) * self._given.means(times, orders) + gains * values

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        kept, _, white, left = self._terms(times, orders)
        return self.means(times, orders), kept**2 * left + white

    def marginal(self, t: float, orders: Orders) -> Marginal:
        times = np.array([t])
        mean, terms = self.means(times, orders)[0], cache(lambda: self._terms(times, orders))

        def covariance() -> Array:
            (kept,), _, (white,), _ = terms()
            found = kept[:, None] * self._given.marginal(t, orders).covariance() * kept
            return found + np.diag(white)

        return Marginal(
            mean,
            lambda: (terms()[0] ** 2 * terms()[3] + terms()[2])[0],
            covariance,
            lambda: covariance_root(covariance()),
            lambda count, draw_for: self.paths(times, orders, count, draw_for)[:, 0] - mean,
        )

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        distinct, places = np.unique(times, return_inverse=True)
        kept, shifts, white, _ = self._terms(distinct, orders)
        paths = kept * self._given.paths(distinct, orders, count, draw_for) + shifts
        paths += np.sqrt(white) * draw_for(slice(0, count))(len(distinct)).swapaxes(0, 1)
        return paths[:, places]
