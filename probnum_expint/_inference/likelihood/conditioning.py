"""The posterior of a solution, conditioned on data."""

import math
from functools import cache

import numpy as np
from probnum import randvars

from ..._linalg.arrays import Array, abs2, covariance_root
from ..._posterior.ensemble import WidenedPosterior
from ..._posterior.measured import MeasuredPosterior
from ..._posterior.moments import require_finite
from ..._posterior.protocols import DrawFor, Marginal, require_covariances
from ..._posterior.sampling import generator_draws
from ..._solution.marginals import Marginals
from ..._solution.solution import ExponentialSolution
from ..._solution.views import ResultView
from ..._states.mean import Coordinates, Orders
from ..data.observations import Observations, ParameterValues
from .comparison import Data, Likelihood, warn_if_unmeasured
from .local.covariance import LocalCovariance
from .remainder import Remainder, WithRemainder
from .widened import WidenedCovariance

_BATCH_ENTRIES = 2**23


class _ConditionedPosterior:
    """Each sample of the solution is corrected by how far its own simulated data are off."""

    def __init__(self, comparison: Likelihood, model: Coordinates) -> None:
        assert comparison.covariance is not None
        self._comparison, self._model = comparison, model
        self._dtype = complex if model.is_complex else float
        self._prior, self._data = comparison.posterior, comparison.covariance
        own = self._data.own if isinstance(self._data, WidenedCovariance) else self._data
        self._samples = own.samples if isinstance(own, LocalCovariance) else 0

    def means(self, times: Array, orders: Orders) -> Array:
        if not len(times):
            return np.zeros((0, self._model.size), self._dtype)
        distinct, places = np.unique(times, return_inverse=True)
        with np.errstate(all="ignore"):
            shifts = self._data.shifts(distinct, self._comparison.residuals)[0]
        require_finite(shifts)
        return (self._prior.means(distinct, orders) + shifts)[places]

    def _variances(self, times: Array) -> Array:
        if not len(times):
            return np.zeros((0, self._model.size))
        distinct, places = np.unique(times, return_inverse=True)
        with np.errstate(all="ignore"):
            if self._samples:
                variances = abs2(self._seeded(distinct)).sum(axis=0)
            else:
                variances = self._data.variances(distinct)
        require_finite(variances)
        return variances[places]

    def _seeded(self, times: Array) -> Array:
        draws = generator_draws(np.random.default_rng(0), self._model)
        deviations = self.paths(times, (0,), self._samples, draws) - self.means(times, (0,))
        return deviations / math.sqrt(self._samples)

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        return self.means(times, orders), self._variances(times)

    def marginal(self, t: float, orders: Orders) -> Marginal:
        times = np.array([t])
        mean = self.means(times, orders)[0]

        @cache
        def covariance() -> Array:
            require_covariances(3, len(mean), self._model.is_complex)
            if not self._samples:
                return self._data.covariance(t)
            root = self._seeded(times)[:, 0]
            return root.T @ root.conj()

        return Marginal(
            mean,
            cache(lambda: self._variances(times)[0]),
            covariance,
            lambda: covariance_root(covariance()),
            lambda count, draw_for: self.paths(times, orders, count, draw_for)[:, 0] - mean,
            inputs=self._prior.inputs if isinstance(self._prior, WidenedPosterior) else 0,
        )

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        comparison, design, size = self._comparison, self._comparison.design, self._model.size
        distinct, places = np.unique(times, return_inverse=True)
        samples = np.empty((count, len(distinct), size), self._dtype)
        every = np.append(distinct, design.times)
        batch = max(1, _BATCH_ENTRIES // (len(every) * size))
        for start in range(0, count if len(times) else 0, batch):
            part = slice(0, min(batch, count - start))
            paths = self._prior.paths(every, orders, part.stop, draw_for)
            noises = draw_for(part)(-(-design.weights.size // size)).swapaxes(0, 1)
            noises = noises.reshape(len(paths), -1)[:, : design.weights.size]
            noises = noises.T.reshape(*design.weights.shape, -1) * (design.weights > 0)[..., None]
            seen = (comparison.residuals_of(design.observe(x[len(distinct) :])) for x in paths)
            residuals = np.concatenate(list(seen), axis=-1) - noises
            with np.errstate(all="ignore"):
                shifts = self._data.shifts(distinct, residuals)
            samples[start : start + batch] = paths[:, : len(distinct)] + shifts
        require_finite(samples)
        return samples[:, places]


class ConditionedSolution(ResultView):
    """The posterior over y given the ODE and data; :func:`condition` builds it.

    It has the ``locations``, ``states``, call and ``sample`` of the solution.
    """

    def __init__(
        self, solution: ExponentialSolution, data: Data, parameters: ParameterValues = None
    ) -> None:
        comparison = Likelihood(solution, data, parameters)
        super().__init__(solution._result, solution._is_smoothed, orders=(0,))
        self._arguments = solution, comparison.data  # These hold none of the user's functions.
        if comparison.covariance is None:
            return
        prior, model = comparison.posterior, solution._result.trajectory.model
        remainder = None
        if isinstance(prior, MeasuredPosterior):
            remainder = Remainder(solution, comparison)
        if remainder is not None and remainder.is_felt:
            rest = _ConditionedPosterior(remainder.fitted(), model)
            self._posterior = WithRemainder(rest, prior, remainder)
        else:
            self._posterior = _ConditionedPosterior(comparison, model)

    def __getitem__(self, index: int | slice | Array) -> randvars.Normal | Marginals:
        return self.states[index]

    def __reduce__(self) -> tuple[type, tuple[ExponentialSolution, Observations]]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"<ConditionedSolution with shape {self.states.shape}>"


def condition(
    solution: ExponentialSolution, data: Data, parameters: ParameterValues = None
) -> ConditionedSolution:
    """The posterior of ``solution`` given ``data`` too, with marginals and samples at any time.

    ``parameters`` is the p of the data's functions, and holds the noise levels that they name. It
    counts as exact: for a band with the uncertainty of a fit, use ``FitResult.predict``.
    """
    warn_if_unmeasured(solution)
    return ConditionedSolution(solution, data, parameters)
