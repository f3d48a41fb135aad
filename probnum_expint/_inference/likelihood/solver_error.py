"""The solver's error in the values of one experiment, in units of their noise."""

import copy
import math

import numpy as np

from ..._linalg.arrays import Array, abs2, all_finite, rms
from ..._posterior.floor import BANDWIDTH
from ..._posterior.measured import MeasuredPosterior
from ..._solution.solution import ExponentialSolution
from ..data.censoring import Censored
from ..data.observations import ParameterValues
from ..data.readings import Readings
from .comparison import Likelihood
from .latents import BandedForm, Nested, floor_effects


class MeasuredError:
    """For any observable h, a term e of the error moves the values by ``h(mean) - h(mean - e)``."""

    def __init__(
        self, posterior: MeasuredPosterior, readings: Readings, p: ParameterValues
    ) -> None:
        parts = posterior.parts(np.maximum(readings.times, posterior.trajectory.times[0]), (0,))
        predicted, noise = readings.expected(parts.means, p)

        def effect(errors: Array) -> Array:
            found = predicted - readings.expected(parts.means - errors, p)[0]
            if not all_finite(found):  # The point lies outside the observable's domain.
                other = readings.expected(parts.means + errors, p)[0] - predicted
                found = np.where(np.isfinite(found), found, other)
            return found / noise

        direction = effect(parts.errors)
        # This covers rounding and unmeasured errors. Random signs keep invariants from hiding it.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], parts.means.shape[1])
        white = np.maximum(*(abs2(effect(s * np.sqrt(parts.white))) for s in (-1.0, signs)))
        columns = np.array([effect(each) for each in parts.floor.columns().swapaxes(0, 1)])
        is_censored = readings.is_censored
        self.of_censored = (abs2(direction) + white + abs2(columns).sum(axis=0))[is_censored]
        # The error of a prediction matters only as far as it brings that close to the limit.
        margins = ((readings.values - predicted) / noise)[is_censored].real
        felt = self.of_censored * Censored.of(margins / np.sqrt(1 + self.of_censored)).weights
        direction[is_censored] = white[is_censored] = columns[:, is_censored] = 0
        self.size = math.hypot(rms(direction), math.sqrt((white.sum() + felt.sum()) / len(white)))
        self._damping = 1 / np.sqrt(1 + white)

        numbers, shares = (each[readings.rows] for each in parts.floor.mixing())
        floor = floor_effects((self._damping * columns).T[..., None] * shares, numbers)[0]
        self._latents = Nested(BandedForm(floor, BANDWIDTH), (self._damping * direction)[:, None])
        self.log_determinant = self._latents.log_determinant + float(np.log1p(white).sum())

    def whiten(self, residuals: Array) -> Array:
        return self._latents.whiten(self._damping[:, None] * residuals)


class LocalError:
    def __init__(
        self, solution: ExponentialSolution, readings: Readings, p: ParameterValues
    ) -> None:
        data = [copy.copy(series.data) for series in readings.series]
        for each in data:
            each.values = np.where(each.is_censored, np.nan, each.values)
        likelihood, self._is_exact = Likelihood(solution, data, p), ~readings.is_censored
        self._covariance, self._is_used = likelihood.covariance, likelihood.design.weights > 0
        self.log_determinant = 0.0
        if self._covariance is not None:
            self.log_determinant = self._covariance.whiten(likelihood.residuals)[1]
        self.size = math.sqrt(math.expm1(max(self.log_determinant, 0) / len(readings.values)))
        self.of_censored = self.size**2

    def whiten(self, residuals: Array) -> Array:
        if self._covariance is None:
            return residuals
        table = np.zeros((*self._is_used.shape, residuals.shape[1]), residuals.dtype)
        table[self._is_used] = residuals[self._is_exact]
        return self._covariance.whiten(table)[0].reshape(-1, residuals.shape[1])


SolverErrorModel = MeasuredError | LocalError
"""``size`` is the typical ratio of error to noise. ``whiten`` takes columns in units of noise.

These are zero for censored values, whose variances in the same units are ``of_censored``.
"""


def error_model(
    solution: ExponentialSolution, readings: Readings, p: ParameterValues
) -> SolverErrorModel:
    posterior = solution._posterior
    if isinstance(posterior, MeasuredPosterior):
        return MeasuredError(posterior, readings, p)
    return LocalError(solution, readings, p)
