"""Runs an integration for either entry point, and turns its outcome into a solution or an error."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from .._posterior.result import Result
from .._solution.solution import ExponentialSolution, SolverError
from .._solution.views import full_states
from .._stepping.error.global_control import GlobalErrorControl
from .._stepping.failures import Breakdown
from .._stepping.integration import Integration
from .._stepping.position import Position
from .._stepping.protocol import StartOver
from .progress import ProgressBar
from .warnings import unmeasured_note, warn_about, warn_about_start

P = ParamSpec("P")
R = TypeVar("R")

AfterStep = Callable[[float], None]
Run = Callable[[Integration, AfterStep], None]
"""Takes an integration to its end, and calls back with the time after each step."""


def guarded(
    integration: Integration, action: Callable[P, R], *args: P.args, **kwargs: P.kwargs
) -> R:
    """Runs ``action``. If the solve breaks down, the error holds the result so far."""
    try:
        with np.errstate(all="ignore"):
            return action(*args, **kwargs)
    except Breakdown as breakdown:
        breakdown.pass_on()
        integration.breakdown = breakdown.with_traceback(None)
        with np.errstate(all="ignore"):
            result = integration.result(is_partial=True)
        message = f"{breakdown} The error's partial_solution holds the result so far."
        if result.stats.unmeasured_from is not None:
            message += " " + unmeasured_note(integration, result)
        raise SolverError(message, breakdown.t, solution_of(integration, result)) from None


def run_unobserved(
    integration: Integration, after_step: AfterStep, note: Callable[[Position], None] | None = None
) -> None:
    def steps() -> None:
        position, proposal = integration.start(), integration.first_step
        end = integration.problem.tmax
        while position.t < end and not position.is_terminal:
            position, _, proposal = integration.advance(position, proposal, end)
            integration.keep(position)
            after_step(position.t)
            if note is not None:
                note(position)

    guarded(integration, steps)


def solve(
    integration: Integration, run: Run, shows_progress: bool, warns: bool = True
) -> ExponentialSolution:
    if warns:
        warn_about_start(integration)
    with ProgressBar(shows_progress, integration.problem.t0, integration.problem.tmax) as report:
        while True:
            try:
                run(integration, report)
                result = guarded(integration, integration.result)
                if integration.options.error_control == "global":
                    integration, result = _within_tolerances(integration, result, run, report)
                break
            except StartOver as signal:
                integration = integration.started_over(signal.method)
    if warns:
        warn_about(integration, result)
    return solution_of(integration, result)


class _Hopeless(Exception):
    """The error of a repeated solve is already too large to learn more from."""


def _within_tolerances(
    integration: Integration, result: Result, run: Run, report: AfterStep
) -> tuple[Integration, Result]:
    """Solves again with tighter steps, until the measured error meets the tolerances."""
    global_control = GlobalErrorControl(integration, result)
    while not global_control.is_met:
        repeat = global_control.next_integration()
        if repeat is None:
            break

        def after_step(t: float, repeat: Integration = repeat) -> None:
            report(t)
            if global_control.is_hopeless(repeat):
                raise _Hopeless

        try:
            run(repeat, after_step)
        except _Hopeless:
            continue
        except SolverError:
            if repeat.breakdown is None:  # The error came from another solve within f.
                raise
            break
        global_control.completed(repeat, guarded(repeat, repeat.result))
    integration, result = global_control.best()
    if not global_control.is_met:
        end = integration.problem.tmax
        raise SolverError(global_control.failure_message(), end, solution_of(integration, result))
    return integration, result


def solution_of(integration: Integration, result: Result) -> ExponentialSolution:
    return ExponentialSolution(full_states(result, integration.is_smoothed))
