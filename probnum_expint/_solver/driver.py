"""Runs an integration for either entry point, and turns its outcome into a solution or an error."""

import math
from collections.abc import Callable
from contextlib import suppress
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
from .assembling import review
from .companions import Companions
from .progress import ProgressBar
from .stream import Stream
from .warnings import unmeasured_note, warn_about, warn_about_start

P = ParamSpec("P")
R = TypeVar("R")

AfterStep = Callable[[float], None]
Run = Callable[[Integration, AfterStep], None]
"""Takes an integration to its end, and calls back with t0 and the time after each step."""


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
        after_step(position.t)
        while position.t < end and not position.is_terminal:
            if note is None:
                position, proposal = integration.run(position, proposal, end)
            position, _, proposal = integration.advance(position, proposal, end)
            integration.keep(position)
            after_step(position.t)
            if note is not None:
                note(position)

    guarded(integration, steps)


def solve(
    integration: Integration,
    run: Run,
    shows_progress: bool,
    warns: bool = True,
    companions: Companions | None = None,
    stream: Stream | None = None,
) -> ExponentialSolution:
    if warns:
        warn_about_start(integration)
    with ProgressBar(shows_progress, integration.problem.t0, integration.problem.tmax) as report:
        passes = _Passes(integration, run, report, companions, stream)
        try:
            result = passes.result()
        except BaseException as error:
            with np.errstate(all="ignore"), suppress(MemoryError):
                passes.attach_partial_solution(error)
            raise
    if warns:
        warn_about(passes.latest, result, companions.probe if companions else None)
    return solution_of(passes.latest, result)


class _Hopeless(Exception):
    """The error of a repeated solve is already too large to learn more from."""


class _Passes:
    """A solve may start over with another method, or be repeated with tighter steps."""

    def __init__(
        self,
        first: Integration,
        run: Run,
        report: AfterStep,
        companions: Companions | None,
        stream: Stream | None,
    ) -> None:
        self.latest, self._run, self._report = first, run, report
        self._companions, self._stream = companions, stream
        self._is_controlled = first.options.error_control == "global"
        self._own_error: SolverError | None = None

    def result(self) -> Result:
        first = self.latest
        while True:
            try:
                self._run(first, self._after_step)
                result = guarded(first, first.result)
                if self._is_controlled:
                    result = self._within_tolerances(first, result)
                break
            except StartOver as signal:
                first = self.latest = first.started_over(signal.method)
                if self._stream is not None:
                    self._stream.start_over()
        latest, companions = self.latest, self._companions
        if companions is not None:
            guarded(latest, companions.follow, latest, math.inf)
            with np.errstate(all="ignore"):
                result = companions.added_to(result, False, latest.cautions)
                if companions:
                    review(result, latest, latest.cautions)
        if self._stream is not None and self._is_controlled:
            self._stream.give_all(result, latest.is_smoothed)
        return result

    def _after_step(self, t: float) -> None:
        self._report(t)
        latest, companions = self.latest, self._companions
        if companions is not None:
            guarded(latest, companions.follow, latest, t)
        if self._stream is not None and not self._is_controlled:
            self._stream.give(latest, companions)

    def _within_tolerances(self, first: Integration, result: Result) -> Result:
        """Solves again with tighter steps, until the measured error meets the tolerances."""
        global_control = GlobalErrorControl(first, result)

        def after_step(t: float) -> None:
            self._after_step(t)
            if global_control.is_hopeless(self.latest):
                raise _Hopeless

        while not global_control.is_met and (repeat := global_control.next_integration()):
            self.latest = repeat
            try:
                self._run(repeat, after_step)
            except _Hopeless:
                continue
            except SolverError:
                if repeat.breakdown is None:  # The error came from another solve within f.
                    raise
                break
            global_control.completed(repeat, guarded(repeat, repeat.result))
        self.latest, result = global_control.best()
        if not global_control.is_met:
            message, end = global_control.failure_message(), first.problem.tmax
            if self._companions is not None:
                guarded(self.latest, self._companions.follow, self.latest, math.inf)
            self._own_error = SolverError(message, end, solution_of(self.latest, result))
            raise self._own_error
        return result

    def attach_partial_solution(self, error: BaseException) -> None:
        """Other exceptions of the user's functions pass through unchanged."""
        latest, companions, stream = self.latest, self._companions, self._stream
        has_failed = latest.breakdown is not None or error is self._own_error
        if isinstance(error, SolverError) and has_failed:
            if companions is not None:
                companions.start_all(latest)
                result = companions.added_to(error.partial_solution._result, True, [])
                error.partial_solution = solution_of(latest, result)
        elif isinstance(error, KeyboardInterrupt | MemoryError) or (
            stream and error is stream.error
        ):
            attach(error, None, latest.problem.t0)
            if latest.reached > -math.inf and (companions is None or companions.have_started):
                latest.rewind()
                result = latest.result(is_partial=True)
                result = companions.added_to(result, True, []) if companions else result
                attach(error, solution_of(latest, result), float(result.locations[-1]))


def attach(error: BaseException, solution: ExponentialSolution | None, t: float) -> None:
    """It writes to the dict, since an exception may refuse new attributes."""
    vars(error).update(partial_solution=solution, t=t)


def solution_of(integration: Integration, result: Result) -> ExponentialSolution:
    return ExponentialSolution(full_states(result, integration.is_smoothed))
