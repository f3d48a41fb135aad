"""Rejects an implicit step that takes a component below zero, where f would never let it go.

When a fast reaction runs out of a species, the path that it followed goes on smoothly into negative
values, as an unstable branch. An implicit step can stay on that branch, and so can its halves.
"""

import numpy as np

from ..._linalg.arrays import largest
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from .protocol import Candidate, Rejection

_NEGLIGIBLE = 1e-4  # tolerances
_NEGLIGIBLE_SHARE, _ROUNDING_ERRORS = 1e-9, 1e4  # of the largest component
_EXPLAINED_SHARE = 1e-3  # of a negative value, that the slope at zero must account for
_MOST_ROUNDS = 3


class Positivity:
    def __init__(self, problem: Problem, control: StepControl) -> None:
        self._field, self._control = problem.field, control
        self._units = units_of(control, problem.y0)
        self._size = largest(
            np.maximum(abs(problem.y0), control.tolerance(problem.y0)) / self._units
        )
        self._stays_positive = problem.y0 >= 0  # as far as f has shown
        if self._field.singular_mass is not None:  # f does not tell where the others go
            self._stays_positive &= self._field.singular_mass.is_differential

    def error(self, candidate: Candidate) -> float:
        trial, y = candidate.trial, candidate.trial.value
        if candidate.position.has_jumped:
            self._stays_positive &= candidate.position.value >= 0
        if candidate.error >= 1 or not y.min(where=self._stays_positive, initial=0) < 0:
            return 0.0
        # A tank empties in finite time, so what is left in it is no measure.
        self._size = max(self._size, largest(candidate.position.value / self._units))
        typical = max(self._size, largest(y / self._units)) * self._units
        least = np.minimum(_NEGLIGIBLE * self._control.tolerance(y), _NEGLIGIBLE_SHARE * typical)
        least = np.maximum(least, _ROUNDING_ERRORS * self._field.precision * typical)
        # One that was below zero already cannot be mended by a shorter step.
        is_crossing = (y < -least) & (candidate.position.value > -least / 2)
        is_clipped = self._stays_positive & (y < 0)
        for _ in range(_MOST_ROUNDS):
            if not (is_crossing & is_clipped).any():
                break
            slope = self._field.differential_slope(trial.t, np.where(is_clipped, 0, y))
            is_pushed = is_clipped & (trial.h * slope < _EXPLAINED_SHARE * y)
            if not is_pushed.any():
                raise Rejection(trial.t - trial.h / 2)
            is_clipped &= ~is_pushed
            # Rounding in f can push a little, and must not end the watch over a component.
            self._stays_positive &= ~(is_pushed & (y < -least))
        return 0.0
