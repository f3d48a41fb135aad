"""The chain rule through a function of the states and the parameters."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, all_finite
from .differences import Differences, forward_rule
from .forward_model import FAILURES


class LinearStates(NamedTuple):
    """The states near ``theta``, to first order."""

    theta: Array
    states: Array
    slopes: dict[int, Array]

    def derivatives(
        self,
        read: Callable[[Array, Array], Array],
        base: Array,
        sizes: Array,
        indices: list[int],
        differences: Differences,
        precision: float,
    ) -> Array:
        """Differentiates ``read(states, theta)``, whose value is ``base``.

        The last axis of the result runs over the parameters.
        """

        def changes(points: list[Array]) -> list[Array | None]:
            found: list[Array | None] = [None] * len(points)
            for place, theta in enumerate(points):
                step, states = theta - self.theta, self.states
                for index in self.slopes.keys() & step.nonzero()[0].tolist():
                    states = states + step[index] * self.slopes[index]
                with suppress(*FAILURES):
                    change = read(states, theta) - base
                    found[place] = change if all_finite(change) else None
            return found

        columns = np.zeros((*base.shape, len(self.theta)), base.dtype)
        rule = forward_rule(precision)
        for index, slope in differences.slopes(changes, self.theta, indices, sizes, rule).items():
            columns[..., index] = slope
        return columns
