"""Compares the given Jacobian with f now and then.

One that is stiffer than f damps every correction, the twin's too, and nothing shows in the error.
"""

import math
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, largest, norm
from ..._problem.failure import StepFailure
from ..._problem.field import Field
from ..._problem.large_jacobian import given_jacobian_agrees
from ..._problem.linear.unit_basis import UnitBasis
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from ..options import Options
from ..protocol import Candidate, Verdict

# Checks lie so many steps apart, plus this share of all steps so far.
_FIRST_INTERVAL, _GROWTH = 16, 0.25
_LONGEST_UNCHECKED = 0.15  # This is a share of the span.
_MOST_STOPS_CHECKED = 20
_OVERSTATED = 3.0


class WrongJacobian:
    """Adaptive steps start again with differences. Fixed ones keep the method, and warn."""

    def __init__(
        self, problem: Problem, control: StepControl, options: Options, cautions: list[str]
    ) -> None:
        self._problem, self._control, self._cautions = problem, control, cautions
        self._stops, self._is_watched = options.stops, options.is_watched
        self._basis = UnitBasis(units_of(control, problem.y0), is_complex=False)
        self._due_at, self._longest, self._checked_at = 0.0, 0.0, problem.t0
        self._stops_left, self._is_done = _MOST_STOPS_CHECKED, False

    def watch(self, candidate: Candidate) -> Verdict | None:
        trial, position, field = candidate.trial, candidate.position, self._problem.field
        if self._is_done or not field.has_jacobian or not self._is_due(candidate):
            return None
        self._due_at = (1 + _GROWTH) * candidate.steps + _FIRST_INTERVAL
        self._longest = max(self._longest, trial.h)
        t, y, h = trial.t - trial.h / 2, position.value, 30 * trial.h
        self._checked_at = t
        with suppress(StepFailure):  # The step will report the failure.
            if not given_jacobian_agrees(field, self._basis, t, y, h) or _overstates(
                field, t, y, h
            ):
                return self._verdict(t, candidate.steps)
        return None

    def _is_due(self, candidate: Candidate) -> bool:
        """A Jacobian that is too stiff lets the steps grow, and f may change at a stop."""
        trial, start = candidate.trial, candidate.position.t
        if self._stops_left and start >= self._checked_at and start in self._stops:
            self._stops_left -= 1
            return True
        is_late = trial.t - trial.h / 2 - self._checked_at > _LONGEST_UNCHECKED * self._problem.span
        return is_late or candidate.steps >= self._due_at or trial.h > 30 * self._longest

    def _verdict(self, t: float, steps: int) -> Verdict | None:
        """Steps that the user has seen cannot be taken back, so then there is only a warning."""
        self._is_done = True
        if self._control.has_tolerances:
            self._problem.field.ignore_jacobian()
            if not (self._is_watched and steps):
                return None if self._is_watched else Verdict("misled")
        self._cautions.append(
            f"The given Jacobian disagrees with differences of f at t={t:.6g}, which can make the "
            "solution wrong far beyond its error bars. Correct df, or leave it out."
        )
        return None


def _overstates(field: Field, t: float, y: Array, h: float) -> bool:
    """A complex f need not be differentiable, but its Jacobian must not be far stiffer than it."""
    if not field.is_complex:
        return False
    field.work.jacobian_evaluations += 1
    given, is_whole = field.given_jacobian(t, y)
    direction = np.random.default_rng(0).normal(size=len(y)).astype(complex)
    size = math.sqrt(field.precision) * (largest(y) or 1.0)
    points = y + size * np.outer([0, 1, 1j], direction)
    base, *moved = (field.joined() if is_whole else field).undivided_rows([t] * 3, points)
    actual = max(norm(each - base) for each in moved) + 100 * field.precision * norm(base)
    return norm(given @ direction) > _OVERSTATED * actual / size + norm(direction) / h
