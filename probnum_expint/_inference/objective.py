"""Whitened residuals as a smooth function of the parameters, near those of one solve.

Adaptive steps and a changing covariance would make them rough. So both are held as that solve had
them, and other parameters get only a mean, on the same steps. Where the solver's error is large,
its own dependence on the parameters would bend the slopes, so these means take halved steps.
"""

import copy
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from probnum.problems import InitialValueProblem

from .._entry.arguments import METHODS
from .._entry.assembly import Assembly, assemble
from .._entry.solve import probsolve_ivp
from .._guards import checks
from .._linalg.arrays import Array, all_finite
from .._problem.failure import StepFailure
from .._solution.solution import ExponentialSolution, SolverError
from .._solver import driver
from .._stepping.failures import Breakdown
from .._stepping.integration import Integration
from .._stepping.script import Script
from .likelihood import Comparison, predictions
from .measured import MeasuredCovariance
from .observations import Observations
from .space import Space

FAILURES = (SolverError, StepFailure, Breakdown, ArithmeticError, ValueError)
"""What the model or the solver may raise at unreasonable parameters."""

_NOT_OPTIONS = {"f", "t0", "tmax", "y0", "df", "progress"}
_STEPS_ALLOWED, _GROWTH_ALLOWED = 10_000, 30  # unless max_steps is given
_MEAN_ONLY = {"calibration": "local", "error_control": "local"}
_REACH = 2.5  # horizons, beyond which blurred values count for nothing


class Solver:
    """The model and the options of one fit."""

    def __init__(
        self, model: Callable[[Array], Any], options: dict[str, Any], on_solve: Callable[[], Any]
    ) -> None:
        parameters = inspect.signature(probsolve_ivp).parameters
        valid = [name for name in parameters if name not in _NOT_OPTIONS]
        if unknown := set(options) - set(valid):
            raise TypeError(
                f"fit() got the unexpected keyword argument {min(unknown)!r}. The model sets the "
                f"problem, and the solver takes: {', '.join(valid)}."
            )
        self._options = {name: parameters[name].default for name in valid} | {"method": "expint"}
        self._options |= options | {"calibration": options.get("calibration") or "global"}
        self._options["method"] = checks.choice(self._options["method"], "method", METHODS)
        self._model, self._on_solve = model, on_solve
        self._max_steps, self.solves = self._options["max_steps"], 0
        self._span: tuple[float, float] | None = None

    @property
    def most_accurate(self) -> dict[str, Any]:
        """Without a linear part, split Rosenbrock beats the default of fixed steps."""
        is_open = self._options["method"] == "expint" and self._options["linearization"] is None
        return {"linearization": "EKL"} if is_open else {}

    def problem(self, theta: Array) -> InitialValueProblem:
        ivp = self._model(theta.copy())
        if not isinstance(ivp, InitialValueProblem):
            raise TypeError(
                f"model returned a {type(ivp).__name__}. Return a probnum InitialValueProblem."
            )
        return ivp

    def assemble(self, theta: Array, times: Array, until: float | None, **changes: Any) -> Assembly:
        """A solve that keeps at least ``times``, by default over the whole span."""
        self.solves += 1
        self._on_solve()
        ivp, options = self.problem(theta), self._options | {"max_steps": self._max_steps} | changes
        self._span = self._span or (ivp.t0, ivp.tmax)
        if (ivp.t0, ivp.tmax) != self._span:
            raise TypeError("The span of model(theta) depends on theta. Keep t0 and tmax fixed.")
        if until is not None:
            options["save_at"] = None if options["dense_output"] else times
        elif options["save_at"] is not None and not options["dense_output"]:
            options["save_at"] = np.append(checks.times(options["save_at"], "save_at"), times)
        return assemble(
            ivp.f, ivp.t0, ivp.tmax if until is None else until, ivp.y0, ivp.df, **options
        )

    def limit_steps(self, steps: int) -> None:
        """Parameters that need far more steps than the first ones did count as failing."""
        if self._max_steps is None and self._options["adaptive"]:
            self._max_steps = max(_STEPS_ALLOWED, _GROWTH_ALLOWED * steps)


class Objective:
    """A ``blur``, of t0 and a horizon, inflates the noise of the values beyond that horizon. The
    solver's error is then left out, and no solve goes further than needed, or than ``until``."""

    def __init__(
        self,
        solver: Solver,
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
        scripts: dict[int, Script] = {}

        def run(integration: Integration, after_step: Callable[[float], None]) -> None:
            script = Script(integration.first_step, integration.problem.field.open_ends)
            driver.run_unobserved(integration, after_step, script.add)
            scripts[len(script.moves)] = script

        integration, new_control = solver.assemble(theta, self._data.t, self._until, **changes)
        solution = driver.solve(integration, run, new_control, False, warns=False)
        if blur is None:
            solver.limit_steps(solution.stats.steps)
        self._comparison = Comparison(solution, self._data, counts_error=blur is None)
        # Functions of a large matrix are approximated, and differences must rise above that.
        self.relative_step = 1e-4 if "matrix-free" in solution.stats.structure else 1e-6
        self._known = {theta.tobytes(): self._whitened(self._comparison.residuals)}
        if not all_finite(self.residuals(theta)):
            raise FloatingPointError(f"The residuals overflow at the parameters {theta}.")
        self._choose_steps(scripts[solution.stats.steps])

    def _choose_steps(self, script: Script) -> None:
        covariance = self._comparison.covariance
        if isinstance(covariance, MeasuredCovariance) and covariance.error_in_noises > 1:
            self._script, self._changes = script.halved(), _MEAN_ONLY | self.solver.most_accurate
            with suppress(*FAILURES), np.errstate(all="ignore"):
                self._offset = self._comparison.residuals - self._raw_residuals(self.theta)
                if all_finite(self._offset):
                    return
        self._script, self._changes = script, _MEAN_ONLY
        with np.errstate(all="ignore"):
            self._offset = self._comparison.residuals - self._raw_residuals(self.theta)

    def at(self, theta: Array) -> "Objective":
        return Objective(self.solver, theta, self._data)

    def solution_at(self, theta: Array) -> tuple[ExponentialSolution, Comparison]:
        """As ``probsolve_ivp`` gives it, with its warnings."""
        integration, new_control = self.solver.assemble(theta, self._data.t, None)
        solution = driver.solve(integration, driver.run_unobserved, new_control, False)
        return solution, Comparison(solution, self._data)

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
        integration = self.solver.assemble(theta, self._data.t, self._until, **self._changes)[0]
        trajectory, comparison = self._script.follow(integration), self._comparison
        predicted = predictions(trajectory, integration.is_smoothed, comparison.design)
        return comparison.residuals_of(predicted)

    def jacobian(self, theta: Array, space: Space, is_central: bool) -> Array:
        """Differences, taken on one side next to a bound or a failure."""
        columns, steps = [], self.relative_step * (10 if is_central else 1) * space.scales(theta)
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
