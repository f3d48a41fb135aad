"""One solve in progress: the loop that accepts and rejects steps, and its failures."""

import math
from typing import Any, NoReturn

import numpy as np
from probnum import problems
from probnum.diffeq import stepsize

from .._numerics import checks
from .._numerics.arrays import Array
from .._numerics.history import Point
from .._numerics.markov import OVERFLOW, StepFailure, Trial
from .._numerics.schedule import Schedule
from .problem_setup import Setup
from .recorder import Output, Recorder
from .solution import SolverError
from .step_rules import PISteps, RosenbrockSteps

DEFAULT_MAX_STEPS = 1_000_000
_MOST_REJECTIONS_IN_A_ROW = 80
_SHRINK_AFTER_FAILURE = 0.2
# Components below atol escape error control, yet they can change the Jacobian enough to
# destabilize a Rosenbrock step, as in Robertson's problem.
_LARGEST_RATE_DRIFT = 0.3
_LARGEST_UPDATE = 100.0  # tolerances; shorter steps rarely shrink it, so the bound is loose
_LARGEST_INNOVATION = 1e140  # a constant diffusion grows with its square

_ADVICE_ON_MANY_STEPS = (
    "Raise max_steps or algo_order, loosen the tolerances, or check whether the stiff terms are "
    "all in the linear part."
)
_ADVICE_ON_FIXED_STEPS = (
    "The step may be too long to be stable, the solution may blow up, or f may be undefined "
    "there. Try a smaller step or adaptive=True."
)
_ADVICE_ON_UNDERFLOW = (
    "The solution probably blows up here. Otherwise f is undefined or discontinuous, the "
    "tolerances are below rounding error, or growing modes of the linear part have inflated the "
    "variance."
)
_ADVICE_ON_CONSTANT_DIFFUSION = (
    ' A constant diffusion also cannot follow sudden changes: try diffusion_model="dynamic".'
)


class Run:
    """All mutable state of a solve lives here, so one solver can serve many solves."""

    def __init__(self, solver: Any, ivp: problems.InitialValueProblem, output: Output) -> None:
        self.setup = setup = Setup(solver, ivp)
        self.method, self.recorder = setup.method, Recorder(setup, output, solver.with_smoothing)
        self._max_steps = solver.max_steps or DEFAULT_MAX_STEPS
        self._obstacle = (-math.inf, "")  # the latest trial that met NaN or infinity

        span, rule = setup.tmax - setup.t0, solver.steprule
        self._rosenbrock = rule if isinstance(rule, RosenbrockSteps) else None
        self._rule = rule.steprule if self._rosenbrock else rule
        if isinstance(self._rule, PISteps):
            with np.errstate(all="ignore"):
                self._rule = self._rule.started(
                    setup.y0, setup.slope, span, setup.forcing_size, not self._rosenbrock
                )
        self._is_fixed = isinstance(self._rule, stepsize.ConstantSteps)
        self.first_step = self._checked_first_step(solver.max_steps)
        self._schedule = Schedule(
            setup.t0, output.stops.tolist(), self._is_fixed, output.hits_every_stop
        )
        # A constant diffusion starts from 1, unless that underflows in this unit of time.
        self._time_unit = 1.0 if abs(math.log10(span)) * self.method.order < 30 else span

    def _checked_first_step(self, max_steps: int | None) -> float:
        t0, tmax = self.setup.t0, self.setup.tmax
        step = checks.positive_number(self._rule.firststep, "step")
        if not self._is_fixed:
            return min(max(step, 64 * math.ulp(t0)), tmax - t0)
        if step < min(4 * math.ulp(max(abs(t0), abs(tmax))), tmax - t0):
            raise ValueError(
                f"step={step} is below the spacing of floats between t0={t0} and tmax={tmax}. "
                "Use a larger step, or shift time so that t0 is zero."
            )
        if max_steps is None and tmax - t0 > DEFAULT_MAX_STEPS * step * (1 + 1e-9):
            raise ValueError(
                f"step={step} needs {(tmax - t0) / step:.3g} steps, more than the default limit "
                f"of {DEFAULT_MAX_STEPS}. Use a larger step, or pass a larger max_steps."
            )
        return min(step, tmax - t0)

    def first_point(self) -> Point:
        t0, h = self.setup.t0, self.first_step
        reach = self._schedule.next_stop(t0, h, self.setup.tmax) - t0
        try:
            with np.errstate(all="ignore"):
                return Point(t0, self.setup.first_node(min(h, reach), 0.9 * reach))
        except StepFailure as failure:
            self.recorder.keep(Point(t0, self.method.value_only_node(self.setup.y0, h)))
            self._fail(t0, f"{failure} at the initial state", "Check f, df and y0.")

    def attempt(self, point: Point, t: float, h: float) -> Trial:
        rule = self._rosenbrock
        relinearize = rule is not None and rule.should_relinearize(point.steps_since_jump)
        return self.method.attempt(point, t, h, relinearize)

    def finish(self, point: Point, trial: Trial, t: float, h: float) -> Point:
        sigma = None
        if self.setup.has_constant_diffusion:
            sigma = float(np.float64(h / self._time_unit) ** (self.method.order + 0.5))
        step, innovation_norm = trial.finish(sigma)
        if not innovation_norm < _LARGEST_INNOVATION:
            raise StepFailure(OVERFLOW)
        return Point(t, step.end, step, innovation_norm, point.steps_since_jump + 1)

    def advance(self, point: Point, wish: float, end: float) -> tuple[Point, Trial, float]:
        """Take one accepted step; also gives its trial and the next step size."""
        if self.recorder.steps >= self._max_steps:
            self._fail(point.t, f"it reached max_steps={self._max_steps}", _ADVICE_ON_MANY_STEPS)
        for _ in range(_MOST_REJECTIONS_IN_A_ROW):
            t, h = self._schedule.plan(point.t, wish, end)
            if t < end and min(h, wish) < 3 * math.ulp(point.t):
                break
            try:
                trial = self.attempt(point, t, h)
                arrival, wish = self._judged(point, trial, t, h)
            except StepFailure as failure:
                arrival, wish, self._obstacle = None, _SHRINK_AFTER_FAILURE * h, (t, str(failure))
                if self._rule.is_accepted(math.inf):
                    self._fail(point.t, f"{failure} in the step to t={t}", _ADVICE_ON_FIXED_STEPS)
            if arrival is not None:
                self.recorder.steps += 1
                return arrival, trial, wish
            self.recorder.rejections += 1
        met_at, cause = self._obstacle
        self._fail(
            point.t,
            "the step size underflowed" + (f" because {cause}" if met_at > point.t else ""),
            _ADVICE_ON_UNDERFLOW
            + self.setup.has_constant_diffusion * _ADVICE_ON_CONSTANT_DIFFUSION,
        )

    def _judged(self, point: Point, trial: Trial, t: float, h: float) -> tuple[Point | None, float]:
        """The end of the step if it is accepted, and the next step size."""
        rule = self._rule
        if self._is_fixed:
            return self.finish(point, trial, t, h), float(rule.step)
        estimate, arrival = trial.error(), None
        if self.setup.has_constant_diffusion:
            # After longer steps, the update can move y far more than the local estimate says.
            # Before an obstacle the solve is likely to end, so its last steps are held strictly.
            arrival = self.finish(point, trial, t, h)
            allowed = 1.0 if self._obstacle[0] > point.t else _LARGEST_UPDATE
            estimate = np.maximum(estimate, trial.correction(arrival.node) / allowed)
        error = self._scaled_error(estimate, trial)
        try:
            wish = float(rule.suggest(h, error, self.method.order + 1))
        except RuntimeError as refusal:
            self._fail(point.t, f"the step rule gave up ({refusal})", "Check its step limits.")
        if not rule.is_accepted(error):
            return None, wish
        return arrival or self.finish(point, trial, t, h), wish

    def _scaled_error(self, estimate: Array, trial: Trial) -> float | None:
        error = self._rule.errorest_to_norm(estimate, np.abs(trial.value))
        if error is None:
            return None
        if not error < math.inf:
            raise StepFailure("the error estimate overflowed")
        if isinstance(self._rule, stepsize.AdaptiveSteps):
            # The drift grows like h^2; the power makes it look like a local error to the rule.
            drift = min(self.method.rate_drift(trial) / _LARGEST_RATE_DRIFT, 1e10)
            error = max(error, drift ** ((self.method.order + 1) / 2))
        return max(error, 1e-100)  # rules divide by it

    def _fail(self, t: float, reason: str, advice: str) -> NoReturn:
        raise SolverError(
            f"The solve stopped at t={t}: {reason}. {advice} "
            "The error's partial_solution holds the result so far.",
            t,
            self.recorder.solution(is_partial=True, has_collapsed=not self._is_fixed),
        ) from None
