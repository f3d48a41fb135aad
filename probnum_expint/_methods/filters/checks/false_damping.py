"""Notices a linear part that is stiffer than f.

The local error is the residual as damped by L. If f lacks that damping, N cancels L, and an update
removes only a share of the residual. The rest stays and acts on y like a forcing, which only the
true damping of f holds in check.
"""

import math

import numpy as np

from ...._linalg.arrays import EPS, TINY, Array, largest, norm
from ...._problem.failure import StepFailure
from ...._problem.field import Field
from ...._problem.linear.part import LinearPart
from ...._problem.problem import Problem
from ...._stepping.control.controllers import StepControl
from ...._stepping.protocol import Candidate
from ..protocols import FilterTrial

_HARMLESS = 1.5  # It does no harm if L damps so many times more than f.
_MOST_UNCHECKED_STEPS = 16
HOPELESS_OVERSTATEMENT = 1000


class FalseDamping:
    def __init__(
        self, problem: Problem, linear: LinearPart, order: int, control: StepControl
    ) -> None:
        self._problem, self._linear, self._control = problem, linear, control
        self._gain = (2 * order - 1) / (2 * order**2)  # It maps the residual to y if L = 0.
        # A check costs as much as a prediction, so a good result is trusted for a while.
        self._trusted_step = self._trusted_misfit = 0.0
        self._trusted_for = 0

    def error(self, candidate: Candidate) -> float:
        trial, local = candidate.trial, candidate.local_error
        h, reach = trial.h, self._gain * trial.h
        if not 0 < local < 1 or 1 + reach * self._linear.magnitude < _HARMLESS:
            return 0.0
        self._trusted_for -= 1
        is_similar = h <= self._trusted_step and trial.misfit <= self._trusted_misfit
        if self._trusted_for >= 0 and is_similar:
            return 0.0
        defect = trial.defect()
        size = np.abs(defect) + TINY
        products = responses(self._problem.field, self._linear, trial, defect)
        by_linear, by_field = (np.abs(product) / size for product in products)
        staying = np.maximum(1 - _HARMLESS * (1 + reach * by_field) / (1 + reach * by_linear), 0)
        horizon = min(self._problem.span, 1000 * (trial.t - self._problem.t0))
        error = staying * size / (h * by_field + h / horizon)
        scaled = self._control.scaled(error, trial.value) or 0.0
        self._trusted_step, self._trusted_misfit = 3 * h, 3 * trial.misfit
        self._trusted_for = _MOST_UNCHECKED_STEPS if scaled < 0.1 else 0
        return scaled


def responses(
    field: Field, linear: LinearPart, trial: FilterTrial, direction: Array
) -> tuple[Array, Array]:
    """Returns the products of L and of the Jacobian of f with ``direction``."""
    assert field.latest is not None
    _, y, value = field.latest
    by_linear = linear.apply(direction)
    scale = math.sqrt(EPS) * max(largest(y), largest(direction)) / (largest(direction) or 1.0)
    for signed in (scale, -scale):
        try:
            change = (field.evaluate(trial.t, y + signed * direction) - value) / signed
        except StepFailure:  # Here y lies at the edge of the domain of f.
            continue
        return by_linear, change + by_linear if field.is_split else change
    return by_linear, by_linear


def overstatement(field: Field, linear: LinearPart, trial: FilterTrial) -> float:
    """Returns how many times stiffer L is than f along the residual, or 1 if L is not stiff."""
    defect = trial.defect()
    field.evaluate(trial.t, trial.value)
    by_linear, by_field = responses(field, linear, trial, defect)
    is_stiff = trial.h * norm(by_linear) > 0.01 * norm(defect)
    return norm(by_linear) / max(norm(by_field), TINY) if is_stiff else 1.0
