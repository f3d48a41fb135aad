"""Whitened residuals as a smooth function of the parameters, near those of one solve.

Adaptive steps and a changing covariance would make them rough. So both are held as that solve had
them, and other parameters get only a mean, on the same steps. Where the solver's error is large,
its own dependence on the parameters would bend the slopes, so these means take halved steps.
"""

import copy
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, all_finite
from ..._problem.failure import StepFailure
from ..._solution.solution import ExponentialSolution, SolverError
from ..data.observations import Observations
from ..likelihood.comparison import Likelihood, predictions
from .parameters import ParameterSpace
from .solver import ForwardModel

FAILURES = (SolverError, StepFailure, ArithmeticError, ValueError)
"""What the model or the solver may raise at unreasonable parameters."""

_MEAN_ONLY = {"calibration": "local", "error_control": "local"}
_CENTRAL_STEP = 1e-3
_REACH = 2.5  # horizons, beyond which blurred values count for nothing


class Objective:
    """A ``blur``, of t0 and a horizon, inflates the noise of the values beyond that horizon. The
    solver's error is then left out, and no solve goes further than needed, or than ``until``."""

    def __init__(
        self,
        solver: ForwardModel,
        theta: Array,
        data: Observations,
        blur: tuple[float, float] | None = None,
        until: float = np.inf,
    ) -> None:
        self.solver, self.theta, self._data, self._until = solver, theta, data, None
        changes = {}
        if blur is not None:
            until = min(until, blur[0] + _REACH * blur[1], float(data.t.max()))
            self._data, self._until, changes = _blurred(data, *blur, until), until, _MEAN_ONLY
        assembly = solver.assemble(theta, self._data.t, self._until, **changes)
        solution, self._steps = assembly.solve_noting_steps()
        self._is_smoothed = solution._is_smoothed
        if blur is None:
            solver.limit_steps(solution.stats.steps)
        self._comparison = Likelihood(solution, self._data, counts_error=blur is None)
        # Jacobians and functions of a large matrix are approximated; differences must rise above.
        self.relative_step = 1e-4 if "matrix-free" in solution.stats.structure else 1e-5
        self.error_in_noises = self._comparison.error_in_noises
        self._known = {theta.tobytes(): self._whitened(self._comparison.residuals)}
        if not all_finite(self.residuals(theta)):
            raise FloatingPointError(f"The residuals overflow at the parameters {theta}.")
        self._choose_steps()

    def _choose_steps(self) -> None:
        whole = self._steps
        if self.error_in_noises**2 * self._comparison.design.count > 1:
            self._steps, self._changes = whole.halved(), _MEAN_ONLY | self.solver.most_accurate
            with suppress(*FAILURES), np.errstate(all="ignore"):
                self._offset = self._comparison.residuals - self._raw_residuals(self.theta)
                if all_finite(self._offset):
                    return
        self._steps, self._changes = whole, _MEAN_ONLY
        with np.errstate(all="ignore"):
            self._offset = self._comparison.residuals - self._raw_residuals(self.theta)

    def at(self, theta: Array) -> "Objective":
        return Objective(self.solver, theta, self._data)

    def solution_at(self, theta: Array) -> tuple[ExponentialSolution, Likelihood]:
        """As ``probsolve_ivp`` gives it, with its warnings."""
        solution = self.solver.assemble(theta, self._data.t, None).solve()
        return solution, Likelihood(solution, self._data)

    def _whitened(self, residuals: Array) -> Array:
        covariance = self._comparison.covariance
        whitened = (residuals if covariance is None else covariance.whiten(residuals)[0]).ravel()
        if whitened.dtype.kind == "c":
            whitened = np.append(whitened.real, whitened.imag)
        return whitened * 2**0.5 if self._comparison.is_complex else whitened

    def residuals(self, theta: Array) -> Array:
        """Infinite where the solve fails, which makes the optimizer step back."""
        key = theta.tobytes()
        if key not in self._known:
            try:
                with np.errstate(all="ignore"):
                    self._known[key] = self._whitened(self._raw_residuals(theta) + self._offset)
            except FAILURES:
                self._known[key] = np.full_like(self.residuals(self.theta), np.inf)
        return self._known[key]

    def _raw_residuals(self, theta: Array) -> Array:
        assembly = self.solver.assemble(theta, self._data.t, self._until, **self._changes)
        comparison = self._comparison
        predicted = predictions(
            assembly.solve_on(self._steps), self._is_smoothed, comparison.design
        )
        return comparison.residuals_of(predicted)

    def jacobian(self, theta: Array, space: ParameterSpace, is_central: bool) -> Array:
        """Differences, taken on one side next to a bound or a failure."""
        columns, steps = (
            [],
            (_CENTRAL_STEP if is_central else self.relative_step) * space.scales(theta),
        )
        for index, step in enumerate(np.diag(steps)):
            ends: list[Array] = []
            for point in (space.clip(theta + step), space.clip(theta - step)):
                is_needed = is_central or not ends
                is_apart = abs(point[index] - theta[index]) > 0.1 * steps[index]
                if is_needed and is_apart and all_finite(self.residuals(point)):
                    ends.append(point)
            first, second = [*ends, theta, theta][:2]
            change = self.residuals(first) - self.residuals(second)
            columns.append(change / ((first - second)[index] or np.inf))
        return np.array(columns).T


def _blurred(data: Observations, t0: float, horizon: float, until: float) -> Observations:
    blurred, times = copy.copy(data), np.minimum(data.t, until)
    blurred.t, blurred.values = times, np.where((data.t <= until)[:, None], data.values, np.nan)
    blurred.noise_std = data.noise_std * np.exp(((times - t0) / horizon) ** 2)[:, None]
    return blurred
