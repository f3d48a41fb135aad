"""Looks inside a step for a feature of f that the step has passed over.

Where f is linear on both sides of a pulse, a peak or a contact, the error estimate is zero, and the
steps grow past the feature. So a step is probed at least once in every 2% of the span, and wherever
some component has moved by a fiftieth of its scale. On a smooth problem, hardly any step is both
so accurate and so long. The options may name further times. Each method says how it finds the error
at a place within its step.
"""

import math

import numpy as np

from ..._linalg.arrays import Array, largest
from ..._problem.problem import Problem
from ..control.controllers import StepControl, units_of
from ..protocol import Candidate
from .review import Rejection

WIDEST_GAP = 0.0198  # A share of the span.
SMALL_ERROR = 0.1  # In tolerances. A step with a larger error has seen enough of f.
MOST_PROBES = 100  # In one step.
_MARGIN = 1e-6  # A share of the step. Its ends see what lies so close to them.
_SPACING = 0.02  # A share of a component's scale.
# Until there is a reason for doubt, probes are limited to so many plus a share of all evaluations.
_FREE_PROBES, _SHARE_OF_EVALUATIONS = 2, 0.01


class InteriorCheck:
    probe_times: Array | None = None
    """Those of the options, which the loop hands to the check of any method."""

    def __init__(self, problem: Problem, control: StepControl) -> None:
        self._problem, self._control = problem, control
        self._units, y0 = units_of(control, problem.y0), problem.y0
        self._starts_at_zero = np.abs(y0) < control.tolerance(y0)
        self._range = np.zeros(len(y0))
        self._probes, self._is_starting, self._has_found = 0, True, False
        # Waves and fronts cross their scale again and again, so the spacing widens with use.
        self._patience = max(2e6 / max(len(y0), 1e4), 20)

    def error(self, candidate: Candidate) -> float:
        if candidate.steps % 4 == 0 and self._follows_path(candidate):
            distance = np.abs(candidate.position.value - self._problem.y0)
            np.maximum(self._range, distance, out=self._range)
        if (t := self._surprise(candidate)) is not None:
            raise Rejection(t)
        return 0.0

    def _follows_path(self, candidate: Candidate) -> bool:
        """Whether to look along the path of y, and not only at times."""
        return True

    def _surprise(self, candidate: Candidate) -> float | None:
        """A time within the step at which the error is far larger than at its end."""
        raise NotImplementedError

    def _named_times(self, start: float, end: float) -> list[float]:
        if (times := self.probe_times) is None:
            return []
        margin = max(_MARGIN * (end - start), 16 * math.ulp(end))
        return times[times.searchsorted(start + margin) : times.searchsorted(end - margin)].tolist()

    def _has_clock(self, value: Array) -> bool:
        """A pulse may also hide behind a component that stands for time. f keeps its slope."""
        return bool(value[value == self._problem.first_value].any())

    def _is_still_starting(self, candidate: Candidate) -> bool:
        """While y follows its first slope, the way so far says nothing of its scale."""
        if self._is_starting:
            problem, trial = self._problem, candidate.trial
            elapsed, motion = trial.t - problem.t0, (trial.value - problem.y0) / self._units
            bend = largest(motion - elapsed * problem.slope / self._units)
            is_early = elapsed < _SPACING * problem.span
            self._is_starting = is_early and bend <= _SPACING * largest(motion)
        return self._is_starting

    def _spacing(self, candidate: Candidate) -> Array:
        """A component that starts at zero has no scale yet, and borrows that of the largest."""
        y, problem = candidate.trial.value, self._problem
        sizes = np.abs(y)
        scale = np.maximum(np.maximum(self._range, np.abs(y - problem.y0)), 0.1 * sizes)
        borrowed = 0.1 * largest(sizes / self._units) * self._units
        reach = sizes * (problem.span / (candidate.trial.t - problem.t0))
        scale = np.maximum(scale, self._starts_at_zero * np.fmin(borrowed, reach))
        return _SPACING * scale + 3 * self._control.tolerance(y)

    def _allowance(self) -> int:
        evaluations = self._problem.field.work.evaluations
        return int(_FREE_PROBES + _SHARE_OF_EVALUATIONS * evaluations) - self._probes
