"""Notices a filter that does not suit the problem."""

import math
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import EPS, TINY, Array, largest
from ..._problem.failure import StepFailure
from ..._stepping.control.controllers import units_of
from ..._stepping.failures import REGARDLESS, Breakdown
from ..._stepping.options import Options
from ..._stepping.protocol import Candidate, Stepper, Trial, Verdict
from .checks.false_damping import HOPELESS_OVERSTATEMENT, overstatement
from .diffusion import Diffusion
from .rosenbrock.filter import RosenbrockFilter
from .scheme import Scheme

_STEPS_PER_REVIEW = 500
_MANY_STEPS = 10_000
_MUCH_LONGER = 100
_MOST_STEPS_UNCHECKED = 32
_LARGEST_ROUNDING = 2.0  # This bounds the rounding error of h J.


class UnsuitedFilter:
    """Stops a solve whose steps are tiny for a known reason, if it would go on for very long."""

    def __init__(self, stepper: Stepper, scheme: Scheme, options: Options) -> None:
        self._problem, self._scheme, self._control = stepper.problem, scheme, stepper.control
        self._allowed, self._max_step = options.max_steps or _MANY_STEPS, options.max_step
        self._reviewed_at = stepper.problem.t0

    def watch(self, candidate: Candidate) -> Verdict | None:
        if candidate.error >= 1 or (candidate.steps + 1) % _STEPS_PER_REVIEW:
            return None
        trial, linear, field = candidate.trial, self._scheme.stand_in, self._problem.field
        mean_step = max(trial.t - self._reviewed_at, TINY) / _STEPS_PER_REVIEW
        self._reviewed_at, steps_left = trial.t, (self._problem.tmax - trial.t) / mean_step
        if not (mean_step < self._max_step / 2 and self._allowed < steps_left < math.inf):
            return None
        needed = f"about {steps_left:.2g} more steps would be needed"
        is_papers = self._scheme.is_rosenbrock and self._scheme.linearization == "EK1"
        if linear is not None:
            factor = overstatement(field, linear, trial)
            if factor <= (20 if steps_left > 20 * self._allowed else HOPELESS_OVERSTATEMENT):
                return None
            times = f"{min(factor, 1e16):.2g} times"
            reason = f"the linear part is {times} stiffer than f here, so that {needed}"
            advice = "Pass a linear_part closer to the Jacobian of f, or leave it out."
        elif is_papers and self._split_form_could_step(trial, mean_step):
            reason = f"{needed}, where split Rosenbrock can take ones {_MUCH_LONGER} times as long"
            advice = (
                'Use method="expint" with no linear part, or rescale the components to similar '
                "sizes."
            )
        else:
            return None
        return Verdict("failed", Breakdown(candidate.position.t, reason, advice, REGARDLESS))

    def _split_form_could_step(self, trial: Trial, mean_step: float) -> bool:
        problem, control, h = self._problem, self._control, _MUCH_LONGER * mean_step
        diffusion, units = Diffusion(False, 1, 1.0), units_of(control, problem.y0)
        other = RosenbrockFilter(self._scheme, problem.field, diffusion, units)
        with suppress(StepFailure):
            long = other.attempt(other.initial(trial.t, trial.value, h, h), trial.t + h, h)
            error = control.scaled(long.error(), long.value) or 0.0
            return error < 0.1 and long.rate_drift() < 0.1
        return False


class ExtremeStiffness:
    """Notices a Jacobian so stiff that rounding in its exponential hides the slow modes."""

    def __init__(self, units: Array) -> None:
        self._units, self._due_at, self._longest = units, 0, 0.0

    def watch(self, candidate: Candidate) -> Verdict | None:
        h = candidate.trial.h
        if candidate.error >= 1 or (h <= self._longest and candidate.steps < self._due_at):
            return None
        self._due_at, self._longest = candidate.steps + _MOST_STEPS_UNCHECKED, 4 * h
        rate = candidate.trial.step().start.jacobian_as_rate()
        if not isinstance(rate, np.ndarray):
            return None
        stiffness = h * largest(rate * self._units / self._units[:, None])
        return Verdict("too stiff") if EPS * stiffness > _LARGEST_ROUNDING else None
