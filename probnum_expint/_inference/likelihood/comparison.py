"""The likelihood of data under the posterior of a solution."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array, abs2, all_finite
from ..._posterior.ensemble import WidenedPosterior
from ..._posterior.local import LocalPosterior
from ..._posterior.measured import MeasuredPosterior
from ..._posterior.moments import means_at
from ..._posterior.protocols import Posterior
from ..._posterior.record import Record
from ..._solution.solution import ExponentialSolution
from ..._solver.warnings import CalibrationWarning, warn
from ..data.design import DataCovariance, Design
from ..data.linearization import linearized
from ..data.observations import Observations, ParameterValues, design_of, series_of
from .local.covariance import LocalCovariance
from .measured import MeasuredCovariance
from .widened import WidenedCovariance

Data = Observations | Sequence[Observations]


class Likelihood:
    """The data's functions and names read ``parameters``. ``posterior`` replaces the solution's."""

    def __init__(
        self,
        solution: ExponentialSolution,
        given: object,
        parameters: ParameterValues = None,
        posterior: Posterior | None = None,
    ) -> None:
        if not isinstance(solution, ExponentialSolution):
            raise TypeError(
                f"solution is a {type(solution).__name__}. Pass an ExponentialSolution, as from "
                'probsolve_ivp(..., method="expint").'
            )
        if solution._time_sign < 0:
            raise ValueError(
                "solution runs backwards in time. Substitute t -> -t in f and in the data."
            )
        data, self._log_jacobian = linearized(series_of(given), solution, parameters)
        self.data = data
        trajectory, self.posterior = solution._result.trajectory, posterior or solution._posterior
        model, (t0, tmax) = trajectory.model, trajectory.times[[0, -1]].tolist()
        self.design = design = design_of(data, model.size, model.is_complex, t0, tmax)
        design.times = solution._known_times(design.times)
        self.is_complex, self._values = model.is_complex, np.nan_to_num(data.values)
        self.covariance: DataCovariance | None = None  # It is None if only the noise counts.
        counts_error = design.count > 0
        with np.errstate(all="ignore"):
            if counts_error and isinstance(self.posterior, WidenedPosterior):
                own = Likelihood(solution, data, None, self.posterior.own).covariance
                assert own is not None
                self.covariance = WidenedCovariance(own, self.posterior, design)
                means = self.posterior.means(design.times, (0,))
                self.residuals = self.residuals_of(design.observe(means))
                return
            if counts_error and isinstance(self.posterior, MeasuredPosterior):
                self.covariance = measured = MeasuredCovariance(self.posterior, design)
                self.residuals = self.residuals_of(measured.predictions)
                return
            if counts_error and isinstance(self.posterior, LocalPosterior):
                self.covariance = LocalCovariance(self.posterior, design)
            predicted = predictions(trajectory, solution._is_smoothed, design)
            self.residuals = self.residuals_of(predicted)

    def residuals_of(self, predicted: Array) -> Array:
        return (self.design.weights * (self._values - predicted))[..., None]

    @cached_property
    def log_likelihood(self) -> float:
        weights, parts, total = self.design.weights, 1 + self.is_complex, 0.0
        if self.covariance is not None:
            with np.errstate(all="ignore"):
                whitened, log_determinant = self.covariance.whiten(self.residuals)
                total = float(abs2(whitened).sum()) + log_determinant
            if not (all_finite(whitened) and math.isfinite(log_determinant)):
                raise FloatingPointError(
                    "The likelihood overflows: the solution's deviation is too large for "
                    "noise_std. Solve more accurately, or rescale the problem."
                )
        total += self.design.count * math.log(2 * math.pi / parts)
        return parts * (float(np.log(weights[weights > 0]).sum()) - total / 2) + self._log_jacobian


def predictions(trajectory: Record, is_smoothed: bool, design: Design) -> Array:
    """Returns what the sensors would read if the posterior mean were the true state."""
    distinct, places = np.unique(design.times, return_inverse=True)
    size = trajectory.batch_size
    parts = (distinct[start : start + size] for start in range(0, len(distinct), size))
    found = [design.observe(means_at(trajectory, part, is_smoothed, (0,))) for part in parts]
    return np.concatenate(found)[places]


def log_likelihood(
    solution: ExponentialSolution, data: Data, parameters: ParameterValues = None
) -> float:
    """The log density of ``data`` under the joint posterior of ``solution`` across their times.

    ``parameters`` is the p of the data's functions, and holds the noise levels that they name.
    """
    warn_if_unmeasured(solution)
    return Likelihood(solution, data, parameters).log_likelihood


def warn_if_unmeasured(solution: object) -> None:
    if isinstance(solution, ExponentialSolution):
        stats = solution.stats
        if stats.unmeasured_from is not None and stats.calibration == "local":
            message = (
                f"The solver's error could not be measured after t={stats.unmeasured_from}, so the "
                "data are weighed against error bars that may be far too narrow. Solve with "
                "tighter tolerances or a smaller step."
            )
            warn(CalibrationWarning(message))
