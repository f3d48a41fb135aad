"""Ends steps at events and jumps, and changes the state there."""

import math
from collections import Counter, deque

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.record import Record
from ..._posterior.result import EventLog
from ..._problem import breaks
from ..._problem.events import NotFinite
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states.mean import value_of
from .. import failures
from ..checks.interior import WIDEST_GAP
from ..checks.review import Rejection
from ..control.controllers import StepControl
from ..options import Options
from ..position import Change, Position, Restart
from ..protocol import Stepper, Trial
from .path import Path, stretch_of, values_on
from .pile_up import PileUp
from .records import Root, log_of
from .roots import RootFinder

_MOST_RETAKES, _MOST_SHORTENINGS = 8, 40
_MANY_SAMPLES = 64  # in a step, from which it may not grow
_MOST_INNER_SAMPLES = 50


class EventHandler:
    def __init__(self, problem: Problem, control: StepControl, options: Options):
        self._problem, self._control = problem, control
        self._options, self._functions = options, options.events.functions
        self._finder = RootFinder(self._functions, control, problem.t0, problem.y0)
        self._jumps = deque(options.events.jumps)
        self._roots: list[list[Root]] = [[] for _ in self._functions]
        self._shortenings = 0  # since the last root
        self._pile_up = PileUp(problem, is_limited=options.max_steps is None)

    def next_end(self, end: float) -> float:
        """The time that no step may pass."""
        return min(self._jumps[0][0], end) if self._jumps else end

    def logs(self) -> list[EventLog]:
        t0, y0 = self._problem.t0, self._problem.y0
        pairs = zip(self._roots, self._functions)
        return [log_of(roots, event.terminal, t0, y0) for roots, event in pairs]

    def after_step(
        self, stepper: Stepper, position: Position, trial: Trial, arrival: Position, proposal: float
    ) -> tuple[Position, float]:
        """What takes the place of ``arrival``, and the length to try next.

        Raises ``Rejection`` if the step cannot be ended at its event.
        """
        self._stepper = stepper
        try:
            if self._functions:
                arrival = self._within_domain(position, trial, arrival)
                if self._finder.samples_in_step > _MANY_SAMPLES and not self._control.is_fixed:
                    proposal = min(proposal, trial.h)
            if arrival.roots or (self._jumps and self._jumps[0][0] == arrival.t):
                arrival, proposal = self._changed(arrival, proposal)
        except NotFinite as error:
            raise failures.in_event(position.t, error) from None
        except StepFailure as failure:
            raise failures.at_event(position.t, arrival.t, failure) from None
        for root in arrival.roots:
            self._roots[root.index].append(root)
            self._shortenings = 0
        return arrival, proposal

    def _within_domain(self, position: Position, trial: Trial, arrival: Position) -> Position:
        """A function may be undefined beyond a root that ends the step, as a square root is."""
        try:
            return self._with_roots(position, trial, arrival)
        except NotFinite:
            self._shortenings += 1
            if self._shortenings > _MOST_SHORTENINGS or not self._control.can_reject:
                raise
            self._finder.undo()
            raise Rejection(position.t + trial.h / 2) from None

    def _with_roots(self, position: Position, trial: Trial, arrival: Position) -> Position:
        assert arrival.step is not None
        path = Path(position.t, trial, arrival.step)
        gaps = path.length / (WIDEST_GAP * self._problem.span)
        roots: list[Root] = []
        counts: Counter[int] = Counter()

        def ends(root: Root) -> bool:
            counts[root.index] += 1
            return len(self._roots[root.index]) + counts[root.index] == root.event.terminal

        inner = bool(trial.values_at) * min(int(gaps), _MOST_INNER_SAMPLES)
        for root in self._finder.along(path, inner, trial.t == self.next_end(self._problem.tmax)):
            roots.append(root)
            is_terminal = ends(root)
            if is_terminal or root.event.reset:
                whole, arrival = arrival, self._retaken(position, arrival, root)
                if arrival is not whole and arrival.step and len(roots) > 1:
                    stretch = stretch_of([position.t, arrival.t], [arrival.step])
                    for earlier in roots[:-1]:
                        _move_onto(stretch, earlier)
                together = [root, *self._finder.also_crossed(root)]
                arrival.is_terminal = any([is_terminal, *map(ends, together[1:])])
                for each in together:
                    each.resets = each.event.reset is not None and not arrival.is_terminal
                roots += together[1:]
                break
        arrival.roots, arrival.armed = roots, self._finder.armed
        return arrival

    def _retaken(self, position: Position, arrival: Position, root: Root) -> Position:
        """The step again, so that it ends on the root, which moves to that end."""
        whole, slope = arrival, root.slope
        earliest = position.t + max(4 * math.ulp(position.t), 1e-15 * (whole.t - position.t))
        t, best, previous = root.t, math.inf, None
        for _ in range(_MOST_RETAKES):
            t = whole.t if t > whole.t - 4 * math.ulp(t) else min(max(t, earliest), whole.t)
            try:
                taken = whole if t == whole.t else self._step_to(position, t, whole)
            except StepFailure:
                if best < math.inf:
                    break
                if not self._control.can_reject or t - position.t < 1000 * math.ulp(t):
                    raise
                self._finder.undo()
                raise Rejection((position.t + t) / 2) from None
            y = value_of(taken.state)
            miss = root.event(t, y) - root.level
            if not abs(miss) < best:
                break
            arrival, best, root.y = taken, abs(miss), y
            if not root.is_smooth:
                break
            if previous is not None and abs(miss - previous[1]) > 100 * root.noise:
                slope = (miss - previous[1]) / (t - previous[0])
            if (
                best <= max(root.noise, 0.5 * abs(slope) * math.ulp(t))
                or slope * root.direction <= 0
            ):
                break
            previous, t = (t, miss), t - miss / slope
        root.t = arrival.t
        return arrival

    def _step_to(self, position: Position, t: float, like: Position) -> Position:
        trial = self._stepper.attempt(position, t, t - position.t, like.notes)
        return position.after(t, trial.step(), like.notes)

    def _changed(self, arrival: Position, proposal: float) -> tuple[Position, float]:
        t, resetting = arrival.t, [root for root in arrival.roots if root.resets]
        jumps = []
        while self._jumps and self._jumps[0][0] == t and not arrival.is_terminal:
            jumps.append(self._jumps.popleft()[1])
        if not (resetting or jumps):
            return arrival, proposal
        if resetting:
            self._pile_up.review(resetting, arrival)
        before = y = value_of(arrival.state)
        resets = [root.event.reset for root in resetting if root.event.reset]
        for change in resets + jumps:
            y = change(t, y)
        end = self.next_end(self._problem.tmax)
        stop = self._options.stops.after(t + 1000 * math.ulp(t))
        room = min(end, stop) - t
        proposal = self._first_step(arrival, y, proposal, room)
        step = min(proposal, room) if room > 1000 * math.ulp(t) else proposal
        restart = Restart(breaks.inside(t, min(step, room)), step, 0.9 * room)
        changed = arrival.started_anew(self._stepper.initial(restart.t, y, step, restart.reach))
        changed.roots, changed.armed = arrival.roots, arrival.armed
        changed.change = Change(resets, jumps, restart)
        if self._functions:
            at_t = [root for root in arrival.roots if root.t == t]
            self._finder.restart(t, before, y, changed.state, at_t)
        return changed, proposal

    def _first_step(self, arrival: Position, y: Array, proposal: float, room: float) -> float:
        """A change may start a fast transient."""
        if not self._control.has_tolerances:
            return proposal
        t = breaks.inside(arrival.t, min(proposal, room))
        if self._problem.field.singular_mass:  # f does not give the slopes of algebraic components.
            slope = value_of(self._stepper.initial(t, y, proposal, 0.9 * room), 1)
        else:
            slope = self._problem.field.whole(t, y)
        size, speed = (self._control.scaled(np.abs(x), y) or 0.0 for x in (y, slope))
        timescale = max(size, 1.0) / speed if speed else math.inf
        return max(min(proposal, 0.01 * timescale), 1e-9 * proposal, 1e4 * math.ulp(t))


def _move_onto(stretch: Record, root: Root) -> None:
    """From a root on a step to that on the same step taken again."""
    t, best = root.t, math.inf
    for _ in range(_MOST_RETAKES):
        t = float(np.clip(t, *stretch.times))
        y = values_on(stretch, [t])[0]
        miss = root.event(t, y) - root.level
        if not abs(miss) < best:
            return
        root.t, root.y, best = t, y, abs(miss)
        t -= miss / (root.slope or math.inf)
