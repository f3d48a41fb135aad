"""Ends steps at events and jumps, and changes the state there."""

import math
from collections import Counter, deque

import numpy as np

from ..._guards.same_time import rounding
from ..._linalg.arrays import Array
from ..._posterior.record import Record
from ..._posterior.result import EventLog
from ..._problem import breaks
from ..._problem.events import Event, NotFinite, StateChange, applied
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states.mean import State, value_of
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
_MANY_SAMPLES = 64  # A step that needs so many samples may not grow.
_MOST_INNER_SAMPLES = 50
# The length of a step with an error below so many tolerances says nothing of the solution.
_EXACT = 1e-4
_MOST_ROUNDS = 1000  # A cascade of events may take at most this many rounds.


class EventHandler:
    def __init__(
        self, problem: Problem, control: StepControl, options: Options, cautions: list[str]
    ) -> None:
        self._problem, self._control, self._cautions = problem, control, cautions
        self._passed: set[Event] = set()
        self._options, self._functions = options, options.events.functions
        self._finder = RootFinder(self._functions, control, problem.t0, problem.y0, self._passing)
        if (opening := options.events.opening) is not None:
            self._finder.begin_after(problem.corrected[1] if problem.corrected else opening.y0)
        self._jumps = deque(options.events.jumps)
        self._roots: list[list[Root]] = [[] for _ in self._functions]
        self._shortenings = 0  # They are counted since the last root.
        self._pile_up = PileUp(problem, is_limited=options.max_steps is None)

    def _passing(self, event: Event, t: float) -> None:
        if event.warns_on_change and event not in self._passed:
            self._passed.add(event)
            self._cautions.append(
                f"A reset or a jump near t={t} carried {event.name} across zero. That is no root, "
                "so the event did not fire. Set its attribute fires_on_change to True to have it "
                "fire, or to False if this is intended."
            )

    def next_end(self, end: float) -> float:
        """The time that no step may pass."""
        return min(self._jumps[0][0], end) if self._jumps else end

    def logs(self, until: float) -> list[EventLog]:
        t0, y0 = self._problem.t0, self._problem.y0
        kept = ([root for root in roots if root.t <= until] for roots in self._roots)
        pairs = zip(kept, self._functions)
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
        self._counts: Counter[int] = Counter()
        inner = min(int(gaps), _MOST_INNER_SAMPLES)
        inner *= bool(trial.values_at) or (arrival.local_error < _EXACT and inner > 1)
        is_boundary, last = trial.t == self.next_end(self._problem.tmax), trial.t
        if is_stop := self._is_stop(trial.t):  # g may switch with f, while y is still from before.
            last = breaks.inside(trial.t, -trial.h)
        for root in self._finder.along(path, inner, is_boundary, last):
            roots.append(root)
            is_terminal = self._count([root])
            if is_terminal or root.event.reset:
                whole, arrival = arrival, self._retaken(position, arrival, root)
                latest = {each.index: each for each in roots[:-1] if each.index != root.index}
                if arrival is not whole and arrival.step and len(roots) > 1:
                    stretch = stretch_of([position.t, arrival.t], [arrival.step])
                    for earlier in roots[:-1]:
                        _move_onto(stretch, earlier)
                for each in latest.values():
                    if abs(each.t - root.t) < root.gap and self._finder.is_at_zero(
                        each.event, each.level, root, path.mixes_components
                    ):
                        each.t, each.y = root.t, root.y
                others = self._finder.also_crossed(root, roots, path.mixes_components)
                arrival.is_terminal = self._count(others) or is_terminal
                for each in (root, *others):
                    each.resets = each.event.reset is not None and not arrival.is_terminal
                roots += others
                break
        else:
            arrival.approaching = () if is_stop else self._finder.approaching
        arrival.roots, arrival.armed = roots, self._finder.armed
        return arrival

    def _count(self, roots: list[Root]) -> bool:
        """Counts new roots of this step, and says whether one of them ends the solve."""
        self._counts.update(root.index for root in roots)
        return any(
            len(self._roots[root.index]) + self._counts[root.index] == root.event.terminal
            for root in roots
        )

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
        """Applies the resets, the constraints after a stop and the jumps, and all that follows."""
        t = arrival.t
        has_jumps = bool(self._jumps) and self._jumps[0][0] == t
        has_stop = self._is_stop(t)
        if arrival.is_terminal or not (arrival.roots or has_jumps or has_stop):
            return arrival, proposal
        resetting = [root for root in arrival.roots if root.resets]
        if resetting:
            self._pile_up.review(resetting, arrival)
        elif not (has_jumps or has_stop):
            return arrival, proposal
        jumps = []
        while self._jumps and self._jumps[0][0] == t:
            jumps.append(self._jumps.popleft()[1])
        changes, y = _resets_of(resetting), value_of(arrival.state)
        roots = [root for root in arrival.roots if root.t == t]
        is_given_time, times = has_jumps or has_stop, (t, t, t)
        resets, rounds = ([changes], [jumps]) if is_given_time else ([], [changes])
        if has_stop:  # What the constraints do there is the model's own doing, so all roots count.
            given = applied(changes, t, y)
            state, restart, _ = self._started(t, given, proposal)
            times = breaks.inside(t, -arrival.state.step), t, restart.t
            roots = self._finder.restart(times, y, given, state, roots)
            times = (restart.t, t, restart.t)
            changes, y = self._fire(roots, arrival), value_of(state)
            if not (resetting or changes or has_jumps or arrival.is_terminal):
                return arrival, proposal
            jumps = [] if arrival.is_terminal else jumps
            rounds = [[], changes + jumps]
        changes = changes + jumps
        while True:
            given = applied(changes, t, y)
            state, restart, proposal = self._started(t, given, proposal)
            if arrival.is_terminal or not self._functions:
                break
            carried = self._finder.restart(times, y, given, state, roots)
            for root in (root for root in carried if not root.event.fires_on_change):
                self._passing(root.event, t)
            roots = [root for root in carried if root.event.fires_on_change]
            if not (changes := self._fire(roots, arrival)):
                break
            if len(rounds) >= _MOST_ROUNDS:
                assert arrival.step is not None
                raise failures.endless_cascade(
                    t - arrival.step.end.step, changes[0].name, len(rounds)
                )
            rounds.append(changes)
            y = value_of(state)
        changed = arrival.started_anew(state)
        changed.roots, changed.armed = arrival.roots, arrival.armed
        changed.is_terminal = arrival.is_terminal
        parts = (resets, rounds) if is_given_time else (rounds, [])
        changed.change = Change(*parts, restart)
        return changed, proposal

    def _is_stop(self, t: float) -> bool:
        """One at which constraints may move the functions. It may be off a jump by rounding."""
        if not (self._functions and self._problem.field.singular_mass):
            return False
        margin = rounding(t, self._problem.t0)
        return self._options.stops.after(t - margin) <= t + margin and t < self._problem.tmax

    def _fire(self, roots: list[Root], arrival: Position) -> list[StateChange]:
        """Adds roots at the end of a step, and gives their resets."""
        arrival.roots += roots
        arrival.is_terminal = self._count(roots)
        return [] if arrival.is_terminal else _resets_of(roots)

    def _started(self, t: float, y: Array, proposal: float) -> tuple[State, Restart, float]:
        """Also the length to try next."""
        stop = self._options.stops.after(t + 1000 * math.ulp(t))
        room = min(self.next_end(self._problem.tmax), stop) - t
        proposal = self._first_step(t, y, proposal, room)
        step = min(proposal, room) if room > 1000 * math.ulp(t) else proposal
        restart = Restart(breaks.inside(t, min(step, room)), step, 0.9 * room)
        return self._stepper.initial(restart.t, y, step, restart.reach), restart, proposal

    def _first_step(self, t: float, y: Array, proposal: float, room: float) -> float:
        """A change may start a fast transient."""
        if not self._control.has_tolerances:
            return proposal
        t = breaks.inside(t, min(proposal, room))
        if self._problem.field.singular_mass:  # f does not give the slopes of algebraic components.
            slope = value_of(self._stepper.initial(t, y, proposal, 0.9 * room), 1)
        else:
            slope = self._problem.field.whole(t, y)
        size, speed = (self._control.scaled(np.abs(x), y) or 0.0 for x in (y, slope))
        timescale = max(size, 1.0) / speed if speed else math.inf
        return max(min(proposal, 0.01 * timescale), 1e-9 * proposal, 1e4 * math.ulp(t))


def _resets_of(roots: list[Root]) -> list[StateChange]:
    """In the order in which the events are listed."""
    listed = sorted(roots, key=lambda root: root.index)
    return [root.event.reset for root in listed if root.event.reset]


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
