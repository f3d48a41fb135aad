"""A solution and data together."""

import math
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, abs2, all_finite
from ..._posterior.local import LocalPosterior
from ..._posterior.measured import MeasuredPosterior
from ..._posterior.moments import means_at
from ..._posterior.protocols import MeanTrajectory
from ..._solution.solution import ExponentialSolution
from ..data.design import DataCovariance, Design
from ..data.observations import Observations, design_of
from .local.covariance import LocalCovariance
from .measured import MeasuredCovariance


class Likelihood:
    def __init__(
        self, solution: ExponentialSolution, data: Observations, counts_error: bool = True
    ) -> None:
        if not isinstance(solution, ExponentialSolution):
            raise TypeError(
                f"solution is a {type(solution).__name__}. Pass an ExponentialSolution, as from "
                'probsolve_ivp(..., method="expint").'
            )
        trajectory, self.posterior = solution._result.trajectory, solution._posterior
        model, (t0, tmax) = trajectory.model, trajectory.times[[0, -1]].tolist()
        self.design = design = design_of(data, model.size, model.is_complex, t0, tmax)
        trajectory.require_known(design.times)
        self.is_complex, self._values = model.is_complex, np.nan_to_num(data.values)
        self.covariance: DataCovariance | None = None  # None if it is just the noise's
        counts_error = counts_error and design.count > 0
        with np.errstate(all="ignore"):
            if counts_error and isinstance(self.posterior, MeasuredPosterior):
                self.covariance = measured = MeasuredCovariance(self.posterior, design)
                self.residuals = self.residuals_of(measured.predictions)
                return
            if counts_error and isinstance(self.posterior, LocalPosterior):
                self.covariance = LocalCovariance(self.posterior, design)
            self.residuals = self.residuals_of(
                predictions(trajectory, solution._is_smoothed, design)
            )

    def residuals_of(self, predicted: Array) -> Array:
        return (self.design.weights * (self._values - predicted))[..., None]

    @cached_property
    def _terms(self) -> tuple[float, float]:
        if self.covariance is None:
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            whitened, log_determinant = self.covariance.whiten(self.residuals)
            if not (all_finite(whitened) and math.isfinite(log_determinant)):
                raise FloatingPointError(
                    "The likelihood overflows: the solution's deviation is too large for "
                    "noise_std. Solve more accurately, or rescale the problem."
                )
            return float(abs2(whitened).sum()), log_determinant

    @property
    def error_in_noises(self) -> float:
        """The rms of the measured error over the noise, or zero if none was measured."""
        covariance = self.covariance
        return covariance.error_in_noises if isinstance(covariance, MeasuredCovariance) else 0.0

    @property
    def misfit(self) -> float:
        """The mean square of the whitened residuals."""
        return self._terms[0] / self.design.count

    @property
    def log_likelihood(self) -> float:
        weights, parts = self.design.weights, 1 + self.is_complex
        total = sum(self._terms) + self.design.count * math.log(2 * math.pi / parts)
        return parts * (float(np.log(weights[weights > 0]).sum()) - total / 2)


def predictions(trajectory: MeanTrajectory, is_smoothed: bool, design: Design) -> Array:
    """What the sensors would read from the mean."""
    distinct, places = np.unique(design.times, return_inverse=True)
    size = trajectory.batch_size
    parts = (distinct[start : start + size] for start in range(0, len(distinct), size))
    found = [design.observe(means_at(trajectory, part, is_smoothed, (0,))) for part in parts]
    return np.concatenate(found)[places]


def log_likelihood(solution: ExponentialSolution, data: Observations) -> float:
    """The log density of ``data`` under the joint posterior of ``solution`` across their times."""
    return Likelihood(solution, data).log_likelihood
