"""The record of a solve in which one method took over from another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._linalg.arrays import Array, norm
from .._states.mean import Coordinates, Orders
from .._states.steps import Step
from .polynomial import PolynomialTrajectory
from .record import Record
from .trajectory import Trajectory


def record_of(times: Array, states: list[Any], steps: list[Step[Any] | None]) -> Record:
    """For the states of a single method."""
    return (PolynomialTrajectory if states[0].is_interpolant else Trajectory)(times, states, steps)


@dataclass
class _PlainCoordinates:
    structure: str
    order: int
    size: int
    is_complex: bool
    mixes_components: bool
    release: Callable[[], None]
    rounding = None

    def states(self, coefficients: Array) -> Array:
        return coefficients

    def norm(self, coefficients: Array) -> float:
        return norm(coefficients)


@dataclass(eq=False)
class JoinedTrajectory(Record):
    """It has only the derivatives that all of its methods have, and holds them as plain arrays."""

    switches: list[int] = field(default_factory=list)
    """The index of the last state of each method but the last."""

    @cached_property
    def _parts(self) -> list[Record]:
        parts = []
        for first, last in pairwise([0, *self.switches, len(self.times) - 1]):
            start = self.states[first]
            if first:  # The state there belongs to the method before.
                step = self.steps[first]
                first, start = (first, step.start) if step else (first + 1, self.states[first + 1])
            states = [start, *self.states[first + 1 : last + 1]]
            parts.append(record_of(self.times[first : last + 1], states, self.steps[first:last]))
            parts[-1].checkpoint_interval = self.checkpoint_interval
        return parts

    @cached_property
    def model(self) -> Coordinates:
        models = [part.model for part in self._parts]
        last, order = models[-1], min(model.order for model in models)
        mixes = any(model.mixes_components for model in models)
        return _PlainCoordinates(
            last.structure, order, last.size, last.is_complex, mixes, models[0].release
        )

    @property
    def switched_at(self) -> float:
        return float(self.times[self.switches[-1]])

    @cached_property
    def roundings(self) -> Array:
        found = np.zeros((len(self.times), self.model.size))
        for part in self._parts:
            if part.roundings is not None:
                places = self.times.searchsorted(part.times)
                found[places] += part.roundings
                found[places[-1] + 1 :] += part.roundings[-1]  # The next method inherits it.
        return found

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        return self._gathered(times, lambda part, some: part.means_at(some, is_smoothed, orders))

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        return self._gathered(times, lambda part, some: part.sharpened_means_at(some, orders))

    def _gathered(self, times: Array, read: Callable[[Record, Array], Array]) -> Array:
        groups = np.split(times, times.searchsorted(self.times[self.switches], side="right"))
        pairs = [(part, some) for part, some in zip(self._parts, groups) if len(some)]
        return np.concatenate([part.model.states(read(part, some)) for part, some in pairs])

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        return self._parts[-1].extrapolation_variance(t, orders)

    def converted(self, model: Coordinates, means: Array) -> Array:
        return model.states(means)
