"""Exponential Adams as a method."""

import copy
from dataclasses import dataclass, replace
from typing import Any

from ... import _compiled
from ..._linalg.arrays import Array
from ..._problem.linear.diagonal_form import DiagonalForm
from ..._problem.linear.part import LinearPart
from ..._problem.problem import Problem
from ..._states.mean import State
from ..._states.steps import GivenState, Prior
from ..._stepping.checks.unstable_growth import UnstableGrowth
from ..._stepping.control.controllers import AdaptiveControl, Tolerances, tightened
from ..._stepping.failures import Advice
from ..._stepping.options import Options
from ..._stepping.position import Position
from ..._stepping.protocol import Candidate, Check, Followed, Monitor, Report, Run, Stepper
from . import steps as plain_steps
from .model import AdamsModel, Forcing, Piece, kernels
from .overstatement import Overstatement
from .probes import AdamsProbes
from .shift import better_rate, shifted_past
from .steps import LIMITED_STEPS_TO_SHIFT, Steps
from .trial import AdamsTrial

_STEPS_PER_NORM = 8


def _steps_module() -> Any:
    """``steps`` with the classes that it imports, or the compiled form of the same source."""
    return _compiled.compiled_source("adams_steps") or plain_steps


@dataclass(frozen=True, eq=False)
class Adams:
    """The method. Its solution shows ``order`` derivatives, whatever the orders of its steps."""

    problem: Problem
    tolerances: Tolerances
    linear: LinearPart
    form: DiagonalForm
    order: int
    halves_steps: bool = False
    """Whether a twin with halved steps measures the error, in place of the error's equation."""

    def stepper(self, problem: Problem, options: Options, share: float = 1.0) -> Stepper:
        return AdamsStepper(self, problem, options, share)


class AdamsControl(AdaptiveControl):
    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        super().__init__(problem, tolerances)
        self.orders = _steps_module().OrderControl(self._span)
        self.first_step = tolerances.first_step or self.orders.on_ladder(self.first_step, 0)

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        assert error is not None
        return error < 1, self.orders.judge(h, error)


class AdamsStepper(Stepper):
    restarts_freely = uses_jacobian = False
    _leader: "AdamsStepper | None" = None
    _left: Piece | None = None
    _ahead: float | None = None
    """The error of the latest trial, if a run has left that to the loop."""

    def __init__(self, method: Adams, problem: Problem, options: Options, share: float) -> None:
        self.problem, self._method, field, form = problem, method, problem.field, method.form
        control = AdamsControl(problem, method.tolerances)
        self.control, self.error_order = tightened(control, share), 4
        self.prior, self.advice = Prior(method.linear, method.order, field.size), Advice()
        self._is_frugal, self.takes_runs = options.only_at is not None, not method.halves_steps
        model = AdamsModel(
            form.structure, form.basis, form.rate, method.order, field.size, field.is_complex
        )
        self._model = model
        self._steps = self._new_steps(control.orders)
        self._use(model)
        modes = form.decomposition
        if not (field.is_complex or self._steps.remainder.keeps_real) and modes.may_grow:
            self._steps.growing = modes

    def _new_steps(self, orders: Any) -> Steps:
        atol = self._method.tolerances.atol
        is_uniform = self._model.mixes_components and atol.min() == atol.max()
        steps_per_norm = _STEPS_PER_NORM if is_uniform else 0
        return _steps_module().Steps(orders, self.control.scaled, steps_per_norm, self._model.order)

    def _use(self, model: AdamsModel) -> None:
        self._model, method, steps = model, self._method, self._steps
        steps.places_seen = 2 if method.halves_steps else 3
        doubt = steps.sweeps.errors[1].copy() if steps.sweeps else 0.0
        steps.sweeps = steps.latest = None  # Their memory is needed for the new ones.
        sweeps = kernels().AdamsSweeps(*model.spectrum, model.coordinates(self.problem.y0))
        sweeps.errors[1][:] = doubt
        remainder = _steps_module().Remainder(self.problem.field, method.linear, method.form, model)
        steps.use(remainder, sweeps, self._is_frugal)

    def checks(self) -> list[Check]:
        linear = self._method.linear if self._method.linear.magnitude else None
        probes = AdamsProbes(self.problem, self.control, self._model.mixes_components)
        return [UnstableGrowth(self, 0.75, linear), probes]

    def monitors(self) -> list[Monitor]:
        linear = self._method.linear
        # A spectral N acts on all points alike, and the check would cost many transforms.
        is_needed = linear.magnitude and not self.problem.field.is_spectral
        return [Overstatement(linear, self.problem)] if is_needed else []

    def initial(self, t: float, y: Array, step: float, reach: float) -> Piece:
        return replace(self._fresh(t, self._model.coordinates(y), step), exact_value=y)

    def given(self, state: GivenState, step: float, before: State | None) -> Piece:
        value, slope = self._model.coordinates(state.mean[:2])
        forcing = Forcing([step], [slope - self._model.rate * value])
        return Piece(self._model, step, 0.0, value, value, [forcing], 0.0, state.mean[0])

    def restarted(self, old: Piece, t: float, step: float, reach: float) -> Piece:
        return self._fresh(t, old.value, step)

    def _fresh(self, t: float, modes: Array, step: float) -> Piece:
        forcing = Forcing([step], [self._steps.remainder.at(t, modes)])
        past = [0.0], forcing.values, [modes]
        return Piece(self._model, step, 0.0, modes, modes, [forcing], 0.0, None, past)

    def attempt(
        self, position: Position, t: float, h: float, notes: int | None = None
    ) -> AdamsTrial:
        if position.departure is None:
            position.departure = self._departure(position)
        start, steps = position.departure, self._steps
        assert isinstance(start, Piece)
        if self._leader is not None:
            return self._half(self._leader, start, t, h, notes or 1)
        if not start.share and notes is None and steps.control.order > len(start.past[0]):
            steps.control.restart()
        if start is not self._left:
            if self._left is not None:
                self._left.past = None
            self._left = start
        if self._ahead is not None and (steps.latest.start, steps.latest.t) == (start, t):
            return steps.latest
        self._ahead = None
        return steps.attempt(start, t, h, notes or steps.control.order)

    def _half(
        self, leader: "AdamsStepper", start: Piece, t: float, h: float, order: int
    ) -> AdamsTrial:
        """A step of the twin. It keeps the past, since the twin may go back to halve it again."""
        if self._model is not leader._model:
            self._use(leader._model)
        trial = self._steps.attempt(_with_model(start, self._model), t, h, order)
        if (growing := leader._steps.growing) is not None:
            growing.keep_real(trial.modes[None], t, h)
        return trial

    def error_of_half(
        self, position: Position, trial: AdamsTrial, notes: object, allowed: float
    ) -> float:
        assert self._leader is not None
        return self._leader._steps.per_norm * trial.size

    def _departure(self, position: Position) -> Piece:
        """If N has long limited the steps, its stiff part moves into L."""
        start, steps = position.state, self._steps
        assert isinstance(start, Piece)
        steps.shift_due -= 1
        if steps.control.limited_steps < LIMITED_STEPS_TO_SHIFT or steps.shift_due > 0:
            return start
        if self._leader is not None or not (self._method.linear.magnitude and start.share):
            return start
        rate = better_rate(steps.remainder, self._method.form.rate, position.t, start)
        steps.shift_due = position.steps_since_jump // (1 if rate is None else 4)
        if rate is None:
            return start
        self._use(replace(self._model, rate=rate))
        steps.control.limited_steps = 0
        return _with_model(start, self._model)

    def local_error(self, position: Position, trial: AdamsTrial) -> float:
        error, self._ahead = self._ahead, None
        return self._steps.local_error(trial) if error is None else error

    def accepted(self, candidate: Candidate) -> int:
        self._steps.accept(candidate.trial)
        return candidate.trial.order

    def known_value(self, trial: AdamsTrial) -> Array | None:
        return trial.known_value

    def run(self, run: Run, start: Piece, twin: Piece) -> None:
        self._ahead = self._steps.run(run, start, twin)

    def twin(self) -> Stepper:
        if not self._method.halves_steps:
            return self
        twin = copy.copy(self)
        twin._leader, twin._steps = self, self._new_steps(self._steps.control)
        twin._use(self._model)
        return twin

    def inherit(self, doubt: Array) -> Array | None:
        if self._leader is not None:
            return None
        self._steps.sweeps.errors[1][:] = modes = self._model.coordinates(doubt)
        return modes

    def followed(self, twin: Position, leader: Position) -> Followed | None:
        if self._leader is not None:
            return None
        start, step, trial = twin.departure or twin.state, leader.step, self._steps.latest
        assert isinstance(start, Piece) and step is not None and isinstance(step.end, Piece)
        if not trial.has_led_to(step.end):  # The search for an event has made later trials.
            order = len(step.end.forcings[0].values) - 1
            trial = self._steps.attempt(trial.start, leader.t, step.end.step, order)
            trial.complete().end = step.end
        return self._steps.follow(trial, start)

    def report(self, last: Piece) -> Report:
        return Report(self.prior, dict(method="adams", linearization="EKL"), [])


def _with_model(start: Piece, model: AdamsModel) -> Piece:
    if start.model is model:
        return start
    return replace(start, model=model, past=shifted_past(start.past, model.rate - start.model.rate))
