"""The response of a small system to its parameters, from the ODE linearized along one solve.

That linear equation is solved by Radau collocation on the solve's steps. All stages of all steps
are evaluated and factorized at once, and each parameter costs one more evaluation of f at each.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.radau import tableau
from ..._posterior.moments import means_at
from .forward_model import Rows, Run, Setup
from .interruptions import Start, interruptions_of

_LARGEST_WITH_FIVE_STAGES = 24
_BATCH_ENTRIES = 2**21


class Cause(NamedTuple):
    """The amounts by which a model with other parameters differs from that of the run."""

    start: Array
    forcing: Array  # This is the change of f at each stage.
    kicks: Array  # This is the change of the state after each interruption.
    given: Array  # This is the change of y0 before the jumps at t0.


class Tangent:
    """``rows_of`` gives the f of a model. Differences move each component by the share ``step``."""

    def __init__(
        self, run: Run, rows_of: Callable[[Setup], Rows], mass: Array | None, step: float
    ) -> None:
        steps, times, size = run.solution._result.trajectory.times, run.times, run.states.shape[1]
        path = partial(path_of, run)
        table = tableau(5 if size <= _LARGEST_WITH_FIVE_STAGES else 3)
        nodes, self._slopes = table.nodes, table.slopes
        self._rows_of, self._start = rows_of, Start.of(run.setup)
        self._mass = np.eye(size) if mass is None else mass
        # Long steps, as at a steady state, need not resolve the response. Their ends are accurate.
        some = times[:: -1 - len(times) // (2 * len(steps) + 20)].clip(*steps[[0, -1]])
        grid = np.union1d(steps[: max(steps.searchsorted(times[-1]), 2)], some)
        self._lengths = lengths = np.diff(grid)
        stages = grid[:-1, None] + lengths[:, None] * nodes
        # f and y may jump at the end of a step.
        stages[:, -1] = grid[1:] - np.minimum(16 * np.spacing(np.abs(grid[1:])), lengths / 2)
        self._times, self._states = stages.ravel().tolist(), path(stages.ravel())
        f = rows_of(run.setup)
        self._values = f(self._times, self._states)
        self._jacobians = self._differences(f, step).reshape(len(lengths), len(nodes), size, size)
        self._interruptions = interruptions_of(run, self._start.events, path)
        ends = grid.searchsorted([each.t for each in self._interruptions]).tolist()
        self._interrupted = {end - 1: place for place, end in enumerate(ends)}
        self._places = (grid.searchsorted(times) - 1).clip(0, len(lengths) - 1)
        shares = (times - grid[self._places]) / lengths[self._places]
        self._is_end = shares == 1
        self._is_before_start = (times < steps[0]) & (self._start.events.opening is not None)
        if mass is None:
            self._weights = _interpolation(np.append(0, nodes), shares)
        else:  # The start of an algebraic component is only a guess.
            self._weights = np.pad(_interpolation(nodes, shares), [(0, 0), (1, 0)])

    def _differences(self, f: Rows, step: float) -> Array:
        states, size = self._states, self._states.shape[1]
        sizes = np.abs(states).max(axis=0)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        steps = np.copysign(step * np.maximum(np.abs(states), 1e-3 * sizes), states).T
        moved, diagonal = states[None].repeat(size, axis=0), np.arange(size)
        moved[diagonal, :, diagonal] += steps
        values = f(self._times * size, moved.reshape(-1, size)).reshape(moved.shape)
        steps = moved[diagonal, :, diagonal] - states.T
        return ((values - self._values) / steps[..., None]).transpose(1, 2, 0)

    def cause(self, setup: Setup) -> Cause:
        y0, events = Start.of(setup)
        kicks = np.array([each.change_by(events) for each in self._interruptions])
        forcing = self._rows_of(setup)(self._times, self._states) - self._values
        ours, theirs = self._start.events.opening, events.opening
        given = theirs.y0 - ours.y0 if ours and theirs else y0 - self._start.y0
        return Cause(y0 - self._start.y0, forcing, kicks.reshape(-1, len(y0)), given)

    def responses(self, causes: list[Cause]) -> Array:
        """Returns the change of the states for each cause, as ``(causes, times, d)``."""
        count, stages, size, _ = self._jacobians.shape
        state, forcings, kicks, given = (np.stack(part, axis=-1) for part in zip(*causes))
        forcings = forcings.reshape(count, stages * size, -1)
        found = np.empty((count + 1, stages + 1, size, len(causes)))
        slopes = np.kron(self._slopes, self._mass)
        from_start = np.kron(self._slopes.sum(axis=1)[:, None], self._mass)
        batch, each = _BATCH_ENTRIES // slopes.size + 1, np.arange(stages)
        for first in range(0, count, batch):
            part = slice(first, min(first + batch, count))
            h = self._lengths[part, None, None]
            matrices = slopes[None].repeat(len(h), axis=0)
            blocks = matrices.reshape(len(h), stages, size, stages, size)
            blocks[:, each, :, each] -= (h[..., None] * self._jacobians[part]).swapaxes(0, 1)
            sides = np.concatenate([from_start[None].repeat(len(h), 0), h * forcings[part]], axis=2)
            solved = np.linalg.solve(matrices, sides)
            for index, end in enumerate(solved[:, -size:], first):
                found[index, 0] = state
                state = end[:, :size] @ state + end[:, size:]
                if (place := self._interrupted.get(index)) is not None:
                    state = self._interruptions[place].jacobian @ state + kicks[place]
            inner = solved[..., :size] @ found[part, 0] + solved[..., size:]
            found[part, 1:] = inner.reshape(len(h), stages, size, -1)
        found[count, 0] = state
        within = np.einsum("ts,tsdk->tdk", self._weights, found[self._places])
        within[self._is_end] = found[self._places[self._is_end] + 1, 0]  # This includes any jump.
        within[self._is_before_start] = given
        return within.transpose(2, 0, 1)


def path_of(run: Run, times: Array) -> Array:
    return means_at(run.solution._result.trajectory, times, run.solution._is_smoothed, (0,))


def _interpolation(nodes: Array, shares: Array) -> Array:
    to_powers = np.linalg.inv(np.vander(2 * nodes - 1))
    return np.vander(2 * shares - 1, len(nodes)) @ to_powers
