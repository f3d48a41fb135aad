"""Exponential Adams as a method."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.cache import RecentCache
from ..._posterior.record import Record
from ..._problem.linear.bases import ObliqueBasis
from ..._problem.linear.diagonal_form import DiagonalForm
from ..._problem.linear.part import LinearPart
from ..._problem.problem import Problem
from ..._states.mean import State
from ..._states.steps import GivenState, Prior
from ..._stepping.checks.unstable_growth import UnstableGrowth
from ..._stepping.control.controllers import Tolerances, tightened
from ..._stepping.failures import Advice
from ..._stepping.options import Options
from ..._stepping.position import Position
from ..._stepping.protocol import Candidate, Check, Followed, Monitor, Report, Stepper
from .control import AdamsControl, Estimates
from .error_equation import ErrorEquation
from .model import AdamsModel, Forcing, Piece, kernels
from .overstatement import Overstatement
from .probes import AdamsProbes
from .remainder import Remainder
from .shift import better_rate, shifted_past
from .trial import AdamsTrial, BackValues

_STEPS_PER_NORM = 8
_MOST_KEPT_RATES = 20_000  # For more, fresh memory for their moments costs more than they do.
_CAUTION = 10  # The estimates of other methods overstate their local errors by about so much.
_LINEAR, _UNSTABLE = 1e-7, 10.0  # Errors in tolerances.
_MOST_CANCELLATION, _MOST_CONTRACTION = 0.6, 2.0
_ROUNDING_ERRORS = 100
_LIMITED_STEPS_TO_SHIFT = 12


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


class AdamsStepper(Stepper):
    restarts_freely = uses_jacobian = False
    _sweeps: Any = None
    _trial: Any = None
    _leader: "AdamsStepper | None" = None

    def __init__(self, method: Adams, problem: Problem, options: Options, share: float) -> None:
        self.problem, self._method, field, form = problem, method, problem.field, method.form
        self._control = AdamsControl(problem, method.tolerances)
        self.control, self.error_order = tightened(self._control, share), 4
        self.prior, self.advice = Prior(method.linear, method.order, field.size), Advice()
        self._is_frugal = options.only_at is not None
        self._use(
            AdamsModel(
                form.structure, form.basis, form.rate, method.order, field.size, field.is_complex
            )
        )
        modes = form.decomposition
        is_safe = field.is_complex or self._remainder.keeps_real
        self._modes = None if is_safe or not modes.may_grow else modes
        atol = method.tolerances.atol
        is_uniform = self._model.mixes_components and atol.min() == atol.max()
        self._steps_per_norm, self._norm_due = _STEPS_PER_NORM if is_uniform else 0, 0
        self._per_norm = self._gauged_at = 0.0
        self._equation, self._shift_due = ErrorEquation(), 0
        self._left: Piece | None = None

    def _use(self, model: AdamsModel) -> None:
        self._model, method, (rows, rates) = model, self._method, model.spectrum
        self._remainder = Remainder(self.problem.field, method.linear, method.form, model)
        self._moments: RecentCache[Array] = RecentCache()
        self._keeps_moments = not self._is_frugal and len(rates) <= _MOST_KEPT_RATES
        doubt = self._sweeps.errors[1].copy() if self._sweeps else 0.0
        self._sweeps = self._trial = None  # Their memory is needed for the new ones.
        self._sweeps = kernels().AdamsSweeps(rows, rates, model.coordinates(self.problem.y0))
        self._sweeps.errors[1][:] = doubt

    def checks(self) -> list[Check]:
        linear = self._method.linear if self._method.linear.magnitude else None
        return [UnstableGrowth(self, 0.75, linear), AdamsProbes(self.problem, self.control)]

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
        forcing = Forcing([step], [self._remainder(t, modes)])
        past = BackValues([0.0], forcing.values, [modes])
        return Piece(self._model, step, 0.0, modes, modes, [forcing], 0.0, None, past)

    def attempt(
        self, position: Position, t: float, h: float, notes: int | None = None
    ) -> AdamsTrial:
        if position.departure is None:
            position.departure = self._departure(position)
        start = position.departure
        assert isinstance(start, Piece)
        if not start.share and notes is None and self._control.order > len(start.past.lags):
            self._control.restart()
        if self._leader is not None:
            return self._half(start, t, h, notes or 1)
        if start is not self._left:
            if self._left is not None:
                self._left.past = None
            self._left = start
        return self._attempt(start, t, h, notes or self._control.order)

    def _half(self, start: Piece, t: float, h: float, order: int) -> AdamsTrial:
        """A step of the twin. It keeps the past, since the twin may go back to halve it again."""
        assert self._leader is not None
        if self._model is not self._leader._model:
            self._use(self._leader._model)
        trial = self._attempt(_with_model(start, self._model), t, h, order)
        trial.has_middle = False
        if self._modes is not None:
            self._modes.keep_real(trial.modes[None], t, h)
        return trial

    def error_of_half(
        self, position: Position, trial: AdamsTrial, notes: object, allowed: float
    ) -> float:
        assert self._leader is not None
        return self._leader._per_norm * trial.size

    def _attempt(self, start: Piece, t: float, h: float, order: int) -> AdamsTrial:
        sweeps, (lags, values, _) = self._sweeps, start.past
        moments = self._moments.get(h, lambda: sweeps.moments(h)) if self._keeps_moments else None
        order = min(order, len(lags))
        sweeps.predict(moments, h, lags, values, order, start.value)
        self._trial = trial = AdamsTrial(self._remainder, sweeps, start, t, h, order)
        trial.limited_steps = self._control.limited_steps
        return trial

    def _departure(self, position: Position) -> Piece:
        """If N has long limited the steps, its stiff part moves into L."""
        start, control = position.state, self._control
        assert isinstance(start, Piece)
        self._shift_due -= 1
        if control.limited_steps < _LIMITED_STEPS_TO_SHIFT or self._shift_due > 0:
            return start
        if not (self._method.linear.magnitude and start.share):
            return start
        rate = better_rate(self._remainder, self._method.form.rate, position.t, start)
        self._shift_due = position.steps_since_jump // (1 if rate is None else 4)
        if rate is None:
            return start
        self._use(replace(self._model, rate=rate))
        control.limited_steps = 0
        return _with_model(start, self._model)

    def local_error(self, position: Position, trial: AdamsTrial) -> float:
        """The norm of the modes costs no transform, so the user's norm only gauges it at times."""
        self._norm_due -= 1
        error, size = self._per_norm * trial.size, trial.norm
        is_like = self._gauged_at / 2 <= size <= 2 * self._gauged_at  # The tolerances depend on y.
        if self._norm_due < 0 or not (0 < error < 1 and is_like and trial.start.share):
            near = self._remainder.latest_state
            error = self._scaled(trial.error(), trial.value if near is None else near)
            self._norm_due, self._gauged_at = self._steps_per_norm * (error < 1), size
            self._per_norm = error / trial.size if 0 < trial.size < math.inf else self._per_norm
        self._control.latest = Estimates(trial.order)
        if not error < 1:
            return error
        trial.rounding = _ROUNDING_ERRORS * self._remainder.precision * size
        trial.complete()
        # Where the estimate is exactly zero, the defect at the middle may still show an input.
        if not trial.size and trial.local_size:
            local = np.abs(self._model.states(self._sweeps.local))
            self._per_norm = self._scaled(local, trial.value) / trial.local_size
        scale, trial.is_linear = self._per_norm, error < _LINEAR
        below = scale * trial.below if trial.below < math.inf else math.inf
        above = scale * trial.above if trial.above < math.inf else math.inf
        contraction = max(trial.contraction, trial.cancellation / _MOST_CANCELLATION)
        self._control.latest = Estimates(trial.order, below, above, contraction)
        # No estimate can be trusted if the corrector diverges, or if N cancels L and so freezes y.
        is_unstable = trial.cancellation > _MOST_CANCELLATION or contraction > _MOST_CONTRACTION
        return max(error, 0.5 * scale * trial.local_size, _UNSTABLE * is_unstable)

    def _scaled(self, error: Array, value: Array) -> float:
        return _CAUTION * (self.control.scaled(error, value) or 0.0)

    def accepted(self, candidate: Candidate) -> int:
        trial = candidate.trial
        if self._modes is not None:
            for vector in (trial.modes, *self._sweeps.errors):
                self._modes.keep_real(vector[None], trial.t, trial.h)
        return trial.order

    def known_value(self, trial: AdamsTrial) -> Array | None:
        return trial.known_value

    def twin(self) -> Stepper:
        if not self._method.halves_steps:
            return self
        twin = copy.copy(self)
        twin._leader = self
        twin._use(self._model)
        return twin

    def inherit(self, doubt: Array) -> Array | None:
        if self._leader is not None:
            return None
        self._sweeps.errors[1][:] = modes = self._model.coordinates(doubt)
        return modes

    def followed(self, twin: Position, leader: Position) -> Followed | None:
        if self._leader is not None:
            return None
        start, step, trial = twin.departure or twin.state, leader.step, self._trial
        assert isinstance(start, Piece) and step is not None and isinstance(step.end, Piece)
        if not trial.has_led_to(step.end):  # The search for an event has made later trials.
            order = len(step.end.forcings[0].values) - 1
            trial = self._attempt(trial.start, leader.t, step.end.step, order)
            trial.complete().end = step.end
        found = self._equation.follow(trial, start)
        self._control.unsettled = self._equation.unsettled
        return found._replace(sizes=None) if isinstance(self._model.basis, ObliqueBasis) else found

    def finish(self, record: Record, innovation: float | None, is_partial: bool) -> None:
        self._moments.clear()

    def report(self, last: Piece) -> Report:
        return Report(self.prior, dict(method="adams", linearization="EKL"), [])


def _with_model(start: Piece, model: AdamsModel) -> Piece:
    if start.model is model:
        return start
    return replace(start, model=model, past=shifted_past(start.past, model.rate - start.model.rate))
