"""Differentiates a run's states, each time by the cheapest way that sees the whole effect."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array, all_finite, is_sparse
from ..._problem.events import parse_jumps
from ..._problem.field import Field
from .differences import Differences, Rule, forward_rule
from .forward_model import FAILURES, ForwardModel, Rows, Run, Setup, is_replayable
from .switches import find_switches
from .tangent import Tangent, path_of

_CENTRAL = Rule(1e-3, 1e-6, is_central=True)
_FOR_FRESH_SOLVES, _IF_LARGE = 1e-8, 1e-6  # These are tolerances of the solver.
_NUDGE = 1e-3  # A parameter is changed by this share to see whether it moves a time.
_MOST_ENTRIES = 2**22  # The search for switches reads at most so many entries of the path.


class Slopes:
    """The linearized ODE and replayed steps hold all times fixed. A parameter that moves a stop or
    a jump of f needs fresh solves, and so do all if the state decides when something happens."""

    def __init__(self, model: ForwardModel, lower: Array, upper: Array) -> None:
        self._model, self._lower, self._upper = model, lower, upper
        self._frozen, self._fresh = Differences(lower, upper), Differences(lower, upper)
        self._moving: set[int] = set()
        self._examined: object = None
        self.resolution = 0.0
        """The relative error of the least accurate slope so far."""

    def of(self, run: Run, indices: list[int], is_precise: bool = False) -> dict[int, Array]:
        """Returns the slopes of the states that are not zero, by the index of the parameter."""
        if run.solution is not self._examined:
            self.examine(run, indices)
        if run.steps is None and not self._model.is_small:
            self._note_moving(set(indices))
        held, found = [index for index in indices if index not in self._moving], {}
        if held and self._model.is_small:
            try:
                found = self._linearized(run, held)
            except FAILURES:  # The path may lie at the edge of the domain of f.
                found = self._by_fresh_solves(run, held)
        elif held:
            found = self._replayed(run, held, is_precise)
        return found | self._by_fresh_solves(run, sorted(self._moving.intersection(indices)))

    def overlooked(self, run: Run, indices: list[int]) -> dict[int, Array]:
        """Solves afresh for parameters that seemed to have no effect, such as a lag from t0."""
        found = self._by_fresh_solves(run, [i for i in indices if i not in self._moving])
        self._note_moving(set(found))
        return found

    def _note_moving(self, indices: set[int]) -> None:
        if indices:
            self._moving |= indices
            self._model.tighten(_FOR_FRESH_SOLVES if self._model.is_small else _IF_LARGE)
            self._model.can_replay = False

    def examine(self, run: Run, indices: list[int]) -> None:
        """Finds and remembers the parameters that move a time."""
        self._examined = run.solution
        if not (indices := [index for index in indices if index not in self._moving]):
            return
        if run.setup.options.get("mass_matrix") is not None and not is_replayable(run.setup):
            self._note_moving(set(indices))
            return
        switches, f = None, self._rows(run.setup)
        steps = run.solution._result.trajectory.times
        steps = steps[:: len(steps) * self._model.size // _MOST_ENTRIES + 1]
        with suppress(*FAILURES):
            switches = find_switches(f, steps, path_of(run, steps))
            if switches is not None and switches.depend_on_state(f):
                self._note_moving(set(indices))
                return
        frame = _frame_of(run.setup, self._model.is_small)

        def moves(nudged: list[int]) -> bool:
            theta = run.theta.copy()
            for index in nudged:
                step = _NUDGE * (1 + (0.618 * index) % 1) * (abs(theta[index]) or 1.0)
                theta[index] += step if theta[index] + step <= self._upper[index] else -step
            try:
                setup = self._model.setup(theta.clip(self._lower, self._upper))
                stay = switches is None or switches.stay_in(self._rows(setup))
                return not stay or _frame_of(setup, self._model.is_small) != frame
            except FAILURES:
                return len(nudged) > 1

        if moves(indices):
            self._note_moving({index for index in indices if moves([index])})

    def _rows(self, setup: Setup) -> Rows:
        model = self._model
        return Field(setup.ivp.f, None, None, None, model.size, model.is_complex).undivided_rows

    def _linearized(self, run: Run, indices: list[int]) -> dict[int, Array]:
        rule, mass = forward_rule(self._model.precision), _mass_of(run.setup)
        tangent = Tangent(run, self._rows, mass, rule.step)

        def changes(points: list[Array]) -> list[Array | None]:
            found: list[Array | None] = [None] * len(points)
            causes = {}
            for place, theta in enumerate(points):
                with suppress(*FAILURES):
                    cause = tangent.cause(self._model.setup(theta))
                    if any(part.any() for part in cause):
                        causes[place] = cause
                    else:
                        found[place] = np.zeros_like(run.states)
            responses = tangent.responses([*causes.values()]) if causes else ()
            for place, response in zip(causes, responses):
                found[place] = response if all_finite(response) else None
            return found

        self.resolution = max(self.resolution, 3e-6, rule.step)
        return self._frozen.slopes(changes, run.theta, indices, _sizes(run), rule)

    def _replayed(self, run: Run, indices: list[int], is_precise: bool) -> dict[int, Array]:
        # Large problems approximate their matrices, and the differences must exceed that error.
        step = 1e-4 if "matrix-free" in run.solution.stats.structure else 1e-5
        self.resolution = max(self.resolution, step)
        rule = _CENTRAL if is_precise else Rule(step, 1e-3 * step)
        changes = partial(_changes, partial(self._model.replayed, run), run)
        return self._frozen.slopes(changes, run.theta, indices, _sizes(run), rule)

    def _by_fresh_solves(self, run: Run, indices: list[int]) -> dict[int, Array]:
        if not indices:
            return {}
        model = self._model
        solve = partial(model.solve, times=run.times, until=run.until, is_trial=True)
        error = model.tolerance
        if not model.is_small and model.is_adaptive:
            error = float(np.max(run.setup.options.get("rtol", error)))
        step = min(max(10 * math.sqrt(error), 1e-3), 0.05)
        rule = Rule(step, min(100 * error, 1e-3), True, model.is_adaptive, 30 * step)
        try:
            base = solve(run.theta)  # With equal tolerances, no effect gives exactly zero.
        except FAILURES:
            base = run
        changes = partial(_changes, solve, base)
        found = self._fresh.slopes(changes, run.theta, indices, _sizes(run), rule)
        self.resolution = max(self.resolution, 0.1 * step * bool(found))
        return found


def _changes(solve: Callable[[Array], Run], base: Run, points: list[Array]) -> list[Array | None]:
    found: list[Array | None] = [None] * len(points)
    for place, theta in enumerate(points):
        with suppress(*FAILURES):
            found[place] = solve(theta).states - base.states
    return found


def _sizes(run: Run) -> Array:
    sizes = np.maximum(np.abs(run.states).max(axis=0), np.abs(np.ravel(run.setup.ivp.y0)))
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _mass_of(setup: Setup) -> Array | None:
    mass = setup.options.get("mass_matrix")
    return None if mass is None else np.atleast_2d(mass.toarray() if is_sparse(mass) else mass)


def _frame_of(setup: Setup, is_small: bool) -> list[object]:
    """Returns what the linearized ODE and a replay hold fixed. Iterators cannot be read again."""
    (t0, tmax), options = (setup.ivp.t0, setup.ivp.tmax), setup.options
    stops, mass = options.get("time_stops"), _mass_of(setup) if is_small else None
    is_readable = stops is not None and not isinstance(stops, Iterator)
    return [
        (t0, tmax),
        checks.times(stops, "time_stops", True).tolist() if is_readable else None,
        [t for t, _ in parse_jumps(options.get("jumps"), t0, tmax)],
        None if mass is None else mass.tolist(),
    ]
