"""Reasons to reject a step that its local error estimate does not show.

Each gives a scaled error, so the control treats it like any other.
"""

import math
from typing import Protocol

import numpy as np

from ..._filters.protocols import Trial
from ..._filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..control.controllers import StepControl
from ..failures import FailedTrial
from ..position import Position
from .false_damping import FalseDamping

LARGEST_UPDATE = 100.0  # tolerances; shorter steps rarely shrink it, so the bound is loose


class Safeguard(Protocol):
    def error(self, position: Position, trial: Trial, local: float) -> float: ...


def safeguards_for(
    problem: Problem, scheme: Scheme, control: StepControl, failed: FailedTrial
) -> list[Safeguard]:
    found = linearization_guards(problem, scheme, control)
    return [*found, UpdateBound(control, failed)] if scheme.has_constant_diffusion else found


def linearization_guards(problem: Problem, scheme: Scheme, control: StepControl) -> list[Safeguard]:
    if not control.has_tolerances:
        return []
    if scheme.stand_in is not None:
        return [FalseDamping(problem, scheme.stand_in, scheme.prior.order, control)]
    return [JacobianDrift(problem.t0, scheme)] if scheme.is_rosenbrock else []


def local_error(trial: Trial, control: StepControl) -> float | None:
    return None if control.is_fixed else control.scaled(trial.error(), trial.value)


def guarded_error(
    position: Position, trial: Trial, local: float | None, safeguards: list[Safeguard]
) -> float | None:
    """The largest of the local error and the safeguards' objections, in tolerances."""
    if local is None:
        return None
    errors = [local] + [guard.error(position, trial, local) for guard in safeguards]
    if not sum(errors) < math.inf:
        raise StepFailure("the error estimate overflowed")
    return max(*errors, 1e-100)  # controls divide by it


class UpdateBound:
    """Under a constant diffusion, a short step after long ones can move y far more than locally."""

    _LARGEST_RUN = 3 * LARGEST_UPDATE  # the sum over consecutive updates beyond the tolerance

    def __init__(self, control: StepControl, failed: FailedTrial) -> None:
        self._control, self._failed = control, failed
        self._spent, self._latest = 0.0, (-np.inf, 0.0)

    def error(self, position: Position, trial: Trial, local: float) -> float:
        end, size = self._latest
        if end == position.t:  # that trial was accepted
            self._spent = self._spent + size if size > 1 else 0.0
        allowed = min(LARGEST_UPDATE, self._LARGEST_RUN - self._spent)
        # Before an failed the solve is likely to end, so its last steps are held strictly.
        if allowed < 1 or self._failed.t > position.t:
            allowed = 1.0
        correction = trial.correction()
        self._latest = trial.t, self._control.scaled(correction, trial.value) or 0.0
        estimate = np.maximum(trial.error(), correction / allowed)
        return self._control.scaled(estimate, trial.value) or 0.0


class JacobianDrift:
    """Components below atol escape error control, yet they can change the Jacobian enough to
    destabilize a Rosenbrock step, as in Robertson's problem."""

    # Where f is not differentiable, no step is short enough. So this share of the elapsed time
    # always is, and the local error alone judges it.
    _SHORT_ENOUGH = 1e-9

    def __init__(self, t0: float, scheme: Scheme) -> None:
        is_delicate = scheme.is_split_rosenbrock and scheme.prior.order > 2
        self._t0, self._largest = t0, 0.15 if is_delicate else 0.3
        # The drift grows like h^2; the power makes it look like a local error.
        self._power = (scheme.prior.order + 1) / 2

    def error(self, position: Position, trial: Trial, local: float) -> float:
        shortest = max(self._SHORT_ENOUGH * (position.t - self._t0), 100 * math.ulp(position.t))
        if local >= 1 or not position.has_fresh_rate or trial.h < shortest:
            return 0.0
        return min(trial.rate_drift() / self._largest, 1e10) ** self._power
