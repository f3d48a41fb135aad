"""The model and the solver options of one fit."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from probnum.problems import InitialValueProblem

from ..._entry.arguments import METHODS
from ..._entry.assembly import Assembly, assemble
from ..._entry.solve import probsolve_ivp
from ..._guards import checks
from ..._linalg.arrays import Array

_NOT_OPTIONS = {"f", "t0", "tmax", "y0", "df", "progress"}
_STEPS_ALLOWED, _GROWTH_ALLOWED = 10_000, 30  # unless max_steps is given
_STRONGEST_TIGHTENING, _FINEST_TOLERANCE = 1e-3, 1e-12


class ForwardModel:
    def __init__(
        self,
        model: Callable[[Array], object],
        options: dict[str, object],
        on_solve: Callable[[], object],
    ) -> None:
        parameters = inspect.signature(probsolve_ivp).parameters
        valid = [name for name in parameters if name not in _NOT_OPTIONS]
        if unknown := set(options) - set(valid):
            raise TypeError(
                f"fit() got the unexpected keyword argument {min(unknown)!r}. The model sets the "
                f"problem, and the solver takes: {', '.join(valid)}."
            )
        self._options: dict[str, Any] = {name: parameters[name].default for name in valid}
        self._options["method"] = "expint"
        self._options |= options | {"calibration": options.get("calibration") or "global"}
        self._options["method"] = checks.choice(self._options["method"], "method", METHODS)
        self._given = set(options)
        self._model, self._on_solve = model, on_solve
        self.solves = 0
        self._span: tuple[float, float] | None = None

    @property
    def most_accurate(self) -> dict[str, str]:
        """Without a linear part, split Rosenbrock beats the default of fixed steps."""
        is_open = self._options["method"] == "expint" and self._options["linearization"] is None
        return {"linearization": "EKL"} if is_open else {}

    @property
    def may_tighten(self) -> bool:
        is_ours = self._options["adaptive"] and not self._given & {"atol", "rtol"}
        return is_ours and self._options["rtol"] > _FINEST_TOLERANCE

    def problem(self, theta: Array) -> InitialValueProblem:
        ivp = self._model(theta.copy())
        if not isinstance(ivp, InitialValueProblem):
            raise TypeError(
                f"model returned a {type(ivp).__name__}. Return a probnum InitialValueProblem."
            )
        return ivp

    def assemble(
        self, theta: Array, times: Array, until: float | None, **changes: object
    ) -> Assembly:
        """A solve that keeps at least ``times``, by default over the whole span."""
        self.solves += 1
        self._on_solve()
        ivp, options = self.problem(theta), self._options.copy()
        options.update(changes)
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
        if self._options["max_steps"] is None and self._options["adaptive"]:
            self._options["max_steps"] = max(_STEPS_ALLOWED, _GROWTH_ALLOWED * steps)

    @contextmanager
    def tightened(self, factor: float) -> Iterator[None]:
        """The tighter tolerances stay unless the block fails."""
        before = self._options
        tolerance = max(
            self._options["rtol"] * max(factor, _STRONGEST_TIGHTENING), _FINEST_TOLERANCE
        )
        self._options = self._options | {"atol": tolerance, "rtol": tolerance}
        if "algo_order" not in self._given:
            self._options["algo_order"] = 3 if tolerance > 1e-4 else 4
        try:
            yield
        except BaseException:
            self._options = before
            raise
