"""The single solves of ``propagate``, which may run in another process."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from probnum import randvars

from ..._entry.arguments import METHODS, Arguments
from ..._entry.assembly import best_integration, case_of
from ..._guards import checks
from ..._linalg.arrays import Array
from ..._problem.events import parse_events, parse_jumps
from ..._solution.solution import ExponentialSolution, SolverError
from ..._solver import driver
from ..._solver.companions import member_options
from ..._solver.warnings import warnings_about
from ..._stepping.integration import Integration
from ..._stepping.options import InheritedError
from ..data.observations import ParameterValues
from ..fitting.labelled import LabelledArray
from ..sensitivities.forward_model import Setup, defaults, setup_of
from .inputs import NamedInputs

_ADAPTIVE_DEFAULTS = {"rtol": 1e-3, "atol": 1e-6, "algo_order": "auto"}


class Outcome(NamedTuple):
    solution: ExponentialSolution
    warnings: list[Warning]
    failure: SolverError | None


class Solves(NamedTuple):
    """What all solves have in common. The last four are those of the central one."""

    model: Callable[[ParameterValues], object]
    options: dict[str, object]
    labels: tuple[str, ...]
    span: tuple[float, float] = (0.0, 0.0)
    inherited: InheritedError | None = None
    check_times: tuple[float, ...] = ()
    share: float = 1.0

    def setup(self, values: ParameterValues) -> Setup:
        p = NamedInputs(values) if isinstance(values, dict) else values.copy()
        if self.labels:
            p = LabelledArray.of(values, NamedInputs(zip(self.labels, range(len(values)))))
        return setup_of(self.model(p), self.options)

    def member(self, values: ParameterValues, change: Array | float, is_probe: bool) -> Outcome:
        ivp, options = self.setup(values)
        if (span := checks.time_span(ivp.t0, ivp.tmax, may_be_endless=True)) != self.span:
            raise ValueError(
                f"model gave the span {span} for the parameters {values}, and {self.span} for "
                "their means. Use one span, and put an uncertain delay in jumps or time_stops."
            )
        mean = ivp.y0.mean if isinstance(ivp.y0, randvars.RandomVariable) else ivp.y0
        ivp = replace(ivp, y0=checks.initial_value(mean) + change)
        case = case_of(ivp, arguments_of(options), self.inherited)
        own = replace(member_options(case.options, is_probe), check_times=self.check_times)
        case = replace(case, options=own)
        return outcome_of(best_integration(case, self.share))[0]

    def may_keep_state(self, values: ParameterValues, other: ParameterValues, y: Array) -> bool:
        """Whether a call with other parameters changes the functions of an earlier call."""
        ivp, options = self.setup(values)
        events, jumps = (
            parse_events(options.get("events")),
            parse_jumps(options.get("jumps"), *self.span),
        )
        functions = [ivp.f, *events, *(x.reset for x in events if x.reset), *(x for _, x in jumps)]
        t0, tmax = self.span
        times = np.linspace(t0, tmax if tmax < np.inf else t0 + 1, 17).tolist()
        point = y + 0.1 * (np.abs(y).max() or 1.0) * np.random.default_rng(0).random(len(y))

        def results() -> Array:
            return np.hstack(
                [np.array(g(t, point.copy())).ravel() for g in functions for t in times]
            )

        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            before = results()
            self.setup(other)
            return not np.array_equal(before, results())
        return True


def arguments_of(given: dict[str, object]) -> Arguments:
    is_adaptive = checks.flag(given.get("adaptive", True), "adaptive")
    options: dict[str, Any] = defaults() | (_ADAPTIVE_DEFAULTS if is_adaptive else {}) | given
    options["method"] = checks.choice(options["method"], "method", METHODS)
    return Arguments(**options | {"calibration": options["calibration"] or "global"})


def outcome_of(first: Integration) -> tuple[Outcome, Integration]:
    """Also gives the pass that the solution comes from."""
    passes = [first]

    def run(integration: Integration, after_step: driver.AfterStep) -> None:
        passes.append(integration)
        driver.run_unobserved(integration, after_step)

    try:
        solution = driver.solve(first, run, shows_progress=False, warns=False)
    except SolverError as error:
        if passes[-1].breakdown is None and first.options.error_control == "local":
            raise  # It came from another solve within f.
        return Outcome(error.partial_solution, [], error), passes[-1]
    return Outcome(solution, warnings_about(passes[-1], solution._result), None), passes[-1]
