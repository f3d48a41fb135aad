"""The floor of measured error bars: ``sum_k w_k(t) eta_k(t) e(t_k)`` over the steps next to t.

Each eta_k(t) is standard normal. It moves between independent values, the latents, at a few knots
in each step. If it were constant, some precise data would fix it, and with it all the components
that were not observed.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._linalg.arrays import Array, abs2

SHARE = 0.5  # The floor is this share of the root mean square of e at neighbouring steps.
_SHIFT = 0.02  # A zero of e within a step may be misplaced by this share of the step.
_KNOTS = 4  # Each step has so many knots.
BANDWIDTH = 5
"""The numbers of the latents that act on one time differ by at most this much."""


class Neighbours(NamedTuple):
    """Three steps for each time: the two at or before it, and the one after."""

    steps: Array  # These are the indices into the grid of all steps that a time needs.
    places: Array  # These are indices into ``steps``, with the shape (times, 3).
    weights: Array  # They have the same shape. If a step occurs twice, one weight is zero.
    positions: Array  # These are the times, counted in steps.

    @classmethod
    def of(cls, times: Array, grid: Array, changes: Array) -> "Neighbours":
        """The error before one of the ``changes`` of the state says nothing of that after it."""
        early = grid.searchsorted(times, side="right") - 1
        start = grid[early]
        late = np.minimum(early + (times > start), len(grid) - 1)
        share = (times - start) / np.where(late > early, grid[late] - start, np.inf)
        # At a step, the mean square is over it and the step before. In between it is linear.
        before = (1 - share) * ((early > 0) & ~find(start, changes)[1])
        squares = np.column_stack([before, 1 + (1 - share - before), share])
        indices = np.column_stack([np.maximum(early - 1, 0), early, late])
        is_needed = np.zeros(len(grid), bool)
        is_needed[indices] = True
        places = (is_needed.cumsum() - 1)[indices]
        weights = np.sqrt(SHARE**2 / 2 * squares)
        return cls(np.flatnonzero(is_needed), places, weights, early + share)


class Floor(NamedTuple):
    """The floor at some times."""

    neighbours: Neighbours
    errors: Array  # These are the errors at the steps of ``neighbours``, with the shape (steps, n).

    @classmethod
    def empty(cls, count: int, size: int) -> "Floor":
        none = np.zeros((count, 0), int)
        return cls(Neighbours(np.zeros(0, int), none, none, np.zeros(count)), np.zeros((0, size)))

    def with_slopes(self, rows: Array, changes: Array) -> "Floor":
        """Covers zeros of e inside steps, given its ``changes`` over a step at some of the times.

        Each of those times gets its own copy of the term of the step before.
        """
        steps, places, weights, positions = self.neighbours
        shares = positions[rows, None] % 1
        own = 4 * _SHIFT * shares * (1 - shares) * changes
        before = weights[rows, :1] * self.errors[places[rows, 0]]
        own *= np.where((own.conj() * before).real.sum(axis=1, keepdims=True) < 0, -1, 1)
        steps, places, weights = (
            np.append(steps, steps[places[rows, 0]]),
            places.copy(),
            weights.copy(),
        )
        places[rows, 0], weights[rows, 0] = len(self.errors) + np.arange(len(rows)), 1
        errors = np.concatenate([self.errors, own + before])
        return Floor(Neighbours(steps, places, weights, positions), errors)

    def variances(self) -> Array:
        _, places, weights, _ = self.neighbours
        entries = weights.ravel() ** 2, places.ravel(), places.shape[1] * np.arange(len(places) + 1)
        matrix = scipy.sparse.csr_array(entries, shape=(len(places), len(self.errors)), dtype=float)
        return matrix @ abs2(self.errors)

    def columns(self) -> Array:
        """Returns the three terms of each time without their eta_k, ``(times, 3, n)``."""
        return self.neighbours.weights[..., None] * self.errors[self.neighbours.places]

    def mixing(self) -> tuple[Array, Array]:
        """Returns the numbers and shares of the two latents in each eta_k, as ``(times, 3, 2)``."""
        steps, places, weights, positions = self.neighbours
        knots, passed = np.divmod(_KNOTS * positions[:, None, None], 1)
        numbers = 3 * (knots.astype(int) + np.arange(2)) + steps[places, None] % 3
        shares = np.sqrt(np.concatenate([1 - passed, passed], axis=2))
        return numbers, shares * (weights[..., None] > 0)

    def latents(self) -> Array:
        """Returns the ascending numbers of all latents that have an effect."""
        numbers, shares = self.mixing()
        return np.unique(numbers[shares > 0])

    def add_to(self, paths: Array, latents: Array, values: Array) -> None:
        """Adds the floor to k ``paths``, for k rows of values of ``latents``. Others are zero."""
        if not len(latents):
            return
        numbers, shares = self.mixing()
        places, is_given = find(numbers, latents)
        eta = (values[:, places] * (shares * is_given)).sum(axis=-1) * self.neighbours.weights
        for term, steps in enumerate(self.neighbours.places.T):
            paths += eta[..., term, None] * self.errors[steps]


def find(values: Array, ascending: Array) -> tuple[Array, Array]:
    """Returns the place of each value in ``ascending``, and whether it is really there."""
    places = np.minimum(ascending.searchsorted(values), len(ascending) - 1)
    return places, ascending[places] == values if len(ascending) else places >= 0
