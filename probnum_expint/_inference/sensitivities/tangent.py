"""The response of a small system to its parameters, from the ODE linearized along one solve.

That linear equation is solved by Radau collocation on the solve's steps. All stages of all steps
are evaluated and factorized at once, and each parameter costs one more evaluation of f at each.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.special

from ..._linalg.arrays import Array

Rows = Callable[[list[float], Array], Array]
"""f at some times and rows of states."""

_STEP = 1e-7  # of a component, for the Jacobian
_LARGEST_WITH_FIVE_STAGES = 24
_BATCH_ENTRIES = 2**21


class Tangent:
    """``steps`` are the times of the solve, ``path`` gives its states, and ``times`` are wanted."""

    def __init__(
        self, f: Rows, steps: Array, path: Callable[[Array], Array], times: Array, size: int
    ) -> None:
        nodes, self._slopes, to_powers = _radau(5 if size <= _LARGEST_WITH_FIVE_STAGES else 3)
        # Long steps, as at a steady state, need not resolve the response. Their ends are accurate.
        grid = np.union1d(
            steps[steps < times[-1]], times[:: -1 - len(times) // (2 * len(steps) + 20)]
        )
        grid = np.union1d(steps[:2], grid)
        self._lengths = lengths = np.diff(grid)
        stages = grid[:-1, None] + lengths[:, None] * nodes
        # f and y may jump at the end of a step.
        stages[:, -1] = grid[1:] - np.minimum(16 * np.spacing(np.abs(grid[1:])), lengths / 2)
        self._times, self._states = stages.ravel().tolist(), path(stages.ravel())
        self._values = f(self._times, self._states)
        self._jacobians = self._differences(f).reshape(len(lengths), len(nodes), size, size)
        self._places = (grid.searchsorted(times) - 1).clip(0)
        shares = (times - grid[self._places]) / lengths[self._places]
        self._weights = np.vander(2 * shares - 1, len(to_powers), increasing=True) @ to_powers

    def _differences(self, f: Rows) -> Array:
        states, size = self._states, self._states.shape[1]
        sizes = np.abs(states).max(axis=0)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        steps = np.copysign(_STEP * np.maximum(np.abs(states), 1e-3 * sizes), states).T
        moved, diagonal = states[None].repeat(size, axis=0), np.arange(size)
        moved[diagonal, :, diagonal] += steps
        values = f(self._times * size, moved.reshape(-1, size)).reshape(moved.shape)
        steps = moved[diagonal, :, diagonal] - states.T
        return ((values - self._values) / steps[..., None]).transpose(1, 2, 0)

    def forcing(self, f: Rows) -> Array:
        """How much another f differs along the path."""
        return f(self._times, self._states) - self._values

    def responses(self, starts: Array, forcings: Array) -> Array:
        """``(k, times, d)`` for k changes of y0, each with its :meth:`forcing`."""
        count, stages, size, _ = self._jacobians.shape
        forcings = np.moveaxis(forcings, 0, -1).reshape(count, stages * size, -1)
        found = np.empty((count, stages + 1, size, len(starts)))
        at_stages = found[:, 1:]
        slopes = np.kron(self._slopes, np.eye(size))
        from_start = np.kron(self._slopes.sum(axis=1)[:, None], np.eye(size))
        state, batch, each = starts.T, _BATCH_ENTRIES // slopes.size + 1, np.arange(stages)
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            h = self._lengths[part, None, None]
            matrices = slopes[None].repeat(len(h), axis=0)
            blocks = matrices.reshape(len(h), stages, size, stages, size)
            blocks[:, each, :, each] -= (h[..., None] * self._jacobians[part]).swapaxes(0, 1)
            sides = np.concatenate([from_start[None].repeat(len(h), 0), h * forcings[part]], axis=2)
            solved = np.linalg.solve(matrices, sides)
            for index, end in enumerate(solved[:, -size:], first):
                found[index, 0] = state
                state = end[:, :size] @ state + end[:, size:]
            inner = solved[..., :size] @ found[part, 0] + solved[..., size:]
            at_stages[part] = inner.reshape(len(h), stages, size, -1)
        return np.einsum("ts,tsdk->ktd", self._weights, found[self._places])


@lru_cache(maxsize=2)
def _radau(stages: int) -> tuple[Array, Array, Array]:
    """The nodes, the map from increments there to slopes, and that from values to powers."""
    points = np.concatenate([[-1], scipy.special.roots_jacobi(stages - 1, 1, 0)[0], [1]])
    to_powers = np.linalg.inv(np.vander(points, increasing=True))
    derivatives = np.polynomial.polynomial.polyder(to_powers, scl=2)
    slopes = np.vander(points[1:], stages, increasing=True) @ derivatives
    return (points[1:] + 1) / 2, slopes[:, 1:], to_powers
