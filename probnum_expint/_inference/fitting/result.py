"""The Laplace covariance of a fit, and whether to trust it."""

import math
from dataclasses import dataclass, field

import numpy as np
from probnum import randvars

from ..._components.normals import cholesky_factor
from ..._linalg.arrays import Array, norm
from ..._solution.solution import ExponentialSolution
from ..._solver.warnings import warn
from .objective import Objective
from .parameters import ParameterSpace

_WIDEST = 1e6  # deviations of an undetermined parameter, in its sizes
_UNDETERMINED = 10.0  # likewise, the least
_LARGEST_ERROR = 8.0  # in noises; beyond it, the error of its estimate biases the fit
_NEARLY_PARALLEL = 0.05  # slopes, whose difference needs central differences


class FitWarning(UserWarning):
    """A fit is not to be trusted, for the reason in its message."""


@dataclass(frozen=True, eq=False)
class FitResult:
    """What :func:`fit` found."""

    solution: ExponentialSolution
    """The solve at the estimate."""
    converged: bool
    message: str
    undetermined: tuple[int, ...]
    """The indices of parameters that the data do not determine. Their deviations are huge."""
    log_likelihood: float
    misfit: float
    """The mean square of the whitened residuals; near 1 if model and noise explain the data."""
    solves: int
    _mean: Array = field(repr=False)
    _root: Array = field(repr=False)

    @property
    def parameters(self) -> randvars.Normal:
        """The estimate with its Laplace covariance, which takes no account of bounds."""
        covariance, root = self._root @ self._root.T, cholesky_factor(self._root)
        return randvars.Normal(self._mean.copy(), covariance, cov_cholesky=root)


def laplace_approximation(
    objective: Objective, space: ParameterSpace, theta: Array, is_settled: bool
) -> FitResult:
    solution, comparison = objective.solution_at(theta)
    residuals, sizes = objective.residuals(theta), np.maximum(np.abs(theta), space.typical)
    slopes = objective.jacobian(theta, space, is_central=False) * sizes
    if _normalized(slopes)[1][-1] < _NEARLY_PARALLEL:
        slopes = objective.jacobian(theta, space, is_central=True) * sizes
    root = _covariance_root(slopes, objective.relative_step)
    deviations = np.linalg.norm(root, axis=1)
    # Those that trade off against an undetermined parameter are named with it.
    least = 1.0 if deviations.max() > _UNDETERMINED else np.inf
    undetermined = tuple(np.flatnonzero(deviations > least).tolist())

    # A Gauss-Newton step that the bounds allow must be short, in standard errors.
    room = np.where(slopes.T @ residuals > 0, theta - space.lower, space.upper - theta) / sizes
    free = slopes[:, np.linalg.norm(slopes, axis=0) * np.minimum(room, _WIDEST) > 0.1]
    left = norm(_covariance_root(free, 1e-3).T @ (free.T @ residuals)) if free.size else 0.0
    misfit, count = comparison.misfit, comparison.design.count
    is_converged = is_settled and left < 0.3 * math.sqrt(max(misfit, 1))

    complaints = []
    if not is_converged:
        complaints.append(
            "The fit did not converge; the solve may fail next to these parameters. Start "
            "elsewhere, set bounds, or pass tempering=True."
        )
    if undetermined:
        names = ", ".join(f"theta[{index}]" for index in undetermined)
        complaints.append(f"The data do not determine {names}. Fix some of them, or observe more.")
    if misfit > max(2, 1 + 6 * math.sqrt(2 / count) + 12 / count):
        complaints.append(
            f"The residuals are {math.sqrt(misfit):.3g} times as large as expected, so the "
            "covariance is not to be trusted. This may be a local optimum: pass tempering=True, "
            "and check the model and noise_std."
        )
    if comparison.error_in_noises > _LARGEST_ERROR:
        complaints.append(
            f"The solver's error is {comparison.error_in_noises:.3g} times the noise, which is too "
            "much to be counted reliably. Tighten atol and rtol, or use a smaller step."
        )
    if complaints:
        warn(FitWarning(" ".join(complaints)))
    return FitResult(
        solution,
        bool(is_converged),
        " ".join(complaints) or "The fit converged.",
        undetermined,
        comparison.log_likelihood,
        misfit,
        objective.solver.solves,
        theta,
        sizes[:, None] * root,
    )


def _normalized(slopes: Array) -> tuple[Array, Array, Array]:
    """The lengths of the columns, and the singular values and directions at unit length."""
    lengths = np.linalg.norm(slopes, axis=0)
    units = np.where(lengths > 0, lengths, 1.0)
    padded = np.pad(slopes / units, [(0, len(units)), (0, 0)])
    return units, *np.linalg.svd(padded, full_matrices=False)[1:]


def _covariance_root(slopes: Array, resolution: float) -> Array:
    """Columns that are parallel within the ``resolution`` of the differences count as parallel."""
    units, values, directions = _normalized(slopes)
    known = (values[:, None] * directions)[values > resolution]
    # Errors of the differences must not pass for a share in an undetermined direction.
    unknown = directions[values <= resolution]
    unknown = np.where(np.abs(unknown) > 10 * resolution, unknown, 0.0)
    known = known - known @ np.linalg.pinv(unknown) @ unknown if len(unknown) else known
    information = np.concatenate([known * units, np.eye(len(units)) / _WIDEST])
    return np.linalg.inv(np.linalg.qr(information, mode="r"))
