"""Runs an integration for either way in, and turns its outcome into a solution or an error."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._solution.solution import ExponentialSolution, SolverError
from .._solution.views import full_states
from .._stepping.failures import Breakdown
from .._stepping.integration import Integration
from .progress import progress_bar

P = ParamSpec("P")
R = TypeVar("R")


def guarded(
    integration: Integration, action: Callable[P, R], *args: P.args, **kwargs: P.kwargs
) -> R:
    """Do some work of the integration; a breakdown becomes an error with the result so far."""
    try:
        with np.errstate(all="ignore"):
            return action(*args, **kwargs)
    except Breakdown as breakdown:
        message = f"{breakdown} The error's partial_solution holds the result so far."
        raise SolverError(message, breakdown.t, solution_of(integration, is_partial=True)) from None


def solution_of(integration: Integration, is_partial: bool = False) -> ExponentialSolution:
    with np.errstate(all="ignore"):
        result = integration.result(is_partial)
    return ExponentialSolution(full_states(result, integration.is_smoothed))


def solve_unobserved(integration: Integration, shows_progress: bool) -> ExponentialSolution:
    """The whole solve, with nobody looking at its steps."""
    problem = integration.problem

    def run(report: Callable[[float], Any]) -> None:
        position, wish = integration.start(), integration.first_step
        while position.t < problem.tmax:
            position, _, wish = integration.advance(position, wish, problem.tmax)
            integration.keep(position)
            report(position.t)

    with progress_bar(shows_progress, problem.t0, problem.tmax) as report:
        guarded(integration, run, report)
    return solution_of(integration)
