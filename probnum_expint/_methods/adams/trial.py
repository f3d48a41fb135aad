"""An Adams step: predict, evaluate N, correct and evaluate again. A third value measures it."""

import math

import numpy as np

from ..._linalg.arrays import Array, largest, norm
from ..._states.steps import Step
from .algebra import AdamsSweeps
from .model import Forcing, Piece
from .remainder import Remainder

_SURPRISE = 30
_SMALL, _LARGE = 1e-10, 1e15  # Between these sizes of a slope, its errors fit single precision.


class AdamsTrial:
    """It first does only what its error estimate needs, and the rest if it is ``complete``d.

    It works in the vectors of the ``sweeps``, which the next trial overwrites.
    """

    def __init__(
        self,
        remainder: Remainder,
        sweeps: AdamsSweeps,
        start: Piece,
        t: float,
        h: float,
        order: int,
    ) -> None:
        self.remainder, self.sweeps, self.start = remainder, sweeps, start
        self.t, self.h, self.order = t, h, order
        self.places_seen = 3
        """These are the ends of the step and its middle, unless a twin is going to look there."""
        self.is_compact = False
        self.is_linear = False
        """Whether N was a polynomial in time, so that the step has learned nothing about it."""
        self.limited_steps = 0
        """How many of the recent steps were kept short by stability alone."""
        self.rounding = self.cancellation = 0.0
        """The latter is the share of the damping of L that N takes back."""
        self.known_value: Array | None = None
        self._step: Step[Piece] | None = None
        self._errors: Array | None = None
        self.first = remainder.at(t, sweeps.points[0])
        self.modes, self.norm, self.size, self.change = sweeps.correct(self.first)

    def complete(self) -> Step[Piece]:
        start, first, h = self.start, self.first, self.h
        self.second = second = self.remainder.at(self.t, self.modes)
        self.known_value, (lags, values, points) = self.remainder.latest_state, start.past
        self.local_size = self._measured(first, second)
        count, self.is_compact = self.order + 1, self.is_compact and _SMALL < self.norm / h < _LARGE
        lags = [0.0] + [lag + h for lag in lags[:count]]
        values, points = [second, *values[:count]], [self.modes, *points[:3]]
        # The corrector has used the first value of N at the end, and the next step uses the second.
        left = Forcing(lags, [self.kept(first - second)], 1.0, self.order)
        forcings = [Forcing(lags, values[:count]), left]
        end = Piece(start.model, h, self.local_size, self.modes, start.value, forcings)
        end.past, self._step = (lags, values, points), Step(start, end)
        return self._step

    def kept(self, vector: Array) -> Array:
        """One of the size of an error needs few digits, and fresh memory is slow to come by."""
        return (
            vector.astype("F" if vector.dtype.kind == "c" else "f") if self.is_compact else vector
        )

    def _measured(self, first: Array, second: Array) -> float:
        left, along, self.below, self.above = self.sweeps.examine(first, second)
        # Corrections at the level of rounding say nothing about the slope of N.
        change = self.change if self.change > self.rounding else math.inf
        self.contraction = left / change
        self.cancellation = self.contraction * along / change
        if self.places_seen < 3:
            return left
        at_middle = self.remainder.at(self.t - self.h / 2, self.sweeps.points[1])
        return self.sweeps.measure(first, second, at_middle)

    def step(self) -> Step[Piece]:
        return self._step or self.complete()

    def has_led_to(self, end: Piece) -> bool:
        return self._step is not None and self._step.end is end

    @property
    def value(self) -> Array:
        if self.known_value is None:
            self.known_value = self.start.model.states(self.modes)
        return self.known_value

    def error(self) -> Array:
        if self._errors is None:
            self._errors = np.abs(self.start.model.states(self.sweeps.estimate(self.first)))
        return self._errors

    def values_at(self, shares: Array) -> Array:
        return self.start.model.states(self.step().end.values_at(shares))

    def sudden_effect(self, defects: Array) -> Array:
        """Unlike a smooth defect, one that jumps does not cancel in the modes that swing."""
        return defects / (1.5 / self.h + np.abs(self.start.model.rate))

    def errors_at(self, shares: Array) -> Array:
        """What the distance of N from its polynomial would do, if it lasted for a while.

        It is infinite where that distance is far larger than in the middle. The step has missed
        something there, which would be in no error bar, however small it is.
        """
        end, shares = self.step().end, np.append(0.5, shares)
        times = (self.t + self.h * (shares - 1)).tolist()
        points = zip(times, end.values_at(shares), end.forcing_at(shares)[0])
        middle, *defects = [self.remainder.at(t, y) - known for t, y, known in points]
        terms = norm(self.second) + self.norm * largest(end.model.spectrum[1])
        usual = norm(middle) + self.change / self.h + self.remainder.rounding * terms
        errors = np.abs(end.model.states(self.sudden_effect(np.array(defects))))
        errors[[norm(x) > _SURPRISE * usual for x in defects]] = np.inf
        return errors
