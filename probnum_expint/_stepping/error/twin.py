"""The twin of a solve: the same method with each step halved, for its mean alone."""

import math
from contextlib import suppress
from dataclasses import replace

from ..._linalg.arrays import Array, norm
from ..._posterior.measured import error_per_difference
from ..._problem import breaks
from ..._problem.events import StateChange, applied
from ..._problem.failure import StepFailure
from ..._states.mean import State, value_of
from ..control.schedule import halves
from ..options import InheritedError
from ..position import Change, Position, Restart
from ..protocol import Followed, Stepper
from .event_times import Delay

# The twin may shorten its steps this often, plus so many times for each step of the solve.
# The last tenth is kept for steps that fail.
_SPARE_SPLITS, _SPLITS_PER_STEP = 2000, 10
# Halves whose errors differ by this factor show a kink of f. It is narrowed down until its error
# is below a share of the solve's, or of a tolerance.
_UNEVEN, _KINK_SHARE, _SMALLEST_KINK = 6.0, 0.01, 1e-3
# This is a share of the solve's step. Near t = 0, floats would allow a thousand halvings.
_SHORTEST = 1e-30
_RESOLVED = 2  # A shift in time acts linearly if the step is so many times longer.


class Twin:
    """Where the two have drifted apart, the solve's grid does not suit the twin. So it halves
    again any step that fails, or that is not as much more accurate as a halved step should be."""

    def __init__(self, first: Position, leader: Stepper) -> None:
        start = first.state.for_mean_only()
        self.position = replace(first, state=start, departure=first.departure and start)
        self._leader, self.stepper = leader, leader.twin()
        self._spare_splits, self._tmax = _SPARE_SPLITS, leader.problem.tmax
        self._t0 = first.t
        self.lag = 0.0
        """How far the twin is behind the solve in time, beyond what its state shows."""
        self.offset: Array | None = None
        """What was taken from its state when that went into the lag."""
        self.followed: Followed | None = None

    def inherit(self, inherited: InheritedError, restart: Restart) -> Array | None:
        """Starts where the twin of an earlier solve ended, and gives the doubt there."""
        first = self.position.state
        y = value_of(first) - inherited.error / error_per_difference(first.model.order)
        try:
            state = self._initial(y, restart)
        except StepFailure:  # y lies at the edge of the domain of f, so the other side must serve.
            state = self._initial(2 * value_of(first) - y, restart)
        self.position = Position(self.position.t, state, departure=state)
        return self.stepper.inherit(inherited.doubt)

    def steps_to(self, leader: Position, stepper: Stepper) -> list[Position]:
        """The positions up to the solve's latest one. Raises ``StepFailure`` if it gives up."""
        assert leader.step is not None
        position, restart = self.position, leader.began_with
        if restart is not None and stepper is self._leader:
            position.restart(restart, self.stepper.restarted(position.state, *restart))
        elif restart is not None:  # Another method has taken over, and inherits the error so far.
            self._leader, self.stepper = stepper, stepper.twin()
            position.restart(restart, self._initial(value_of(position.state), restart))
        self.followed = self.stepper.followed(position, leader)
        if self.followed is not None:
            self.position = position.after(leader.t, self.followed.step)
            return [self.position]
        self._spare_splits += _SPLITS_PER_STEP
        t, h = leader.t, leader.step.end.step
        if not halves(self.position.t, t, h):
            return self._step(t, h, leader)[0]
        return self._in_halves(t, h, leader)

    def _in_halves(self, t: float, h: float, leader: Position) -> list[Position]:
        """At a kink, halving gains nothing that can be relied on, so that half is halved again."""
        start = self.position
        early, late = halves(start.t, t, h)
        first, first_error = self._step(*early, leader)
        middle = self.position
        second, second_error = self._step(*late, leader)
        better, worse = sorted((first_error, second_error))
        has_kink = worse > max(_UNEVEN * better, _KINK_SHARE * leader.local_error, _SMALLEST_KINK)
        if not (better and has_kink and self._can_split(t, h / 2)):
            return first + second
        self._spare_splits -= 1
        if first_error > second_error:
            self.position = start
            return self._in_halves(*early, leader) + self._step(*late, leader)[0]
        self.position = middle
        return first + self._in_halves(*late, leader)

    def _step(self, t: float, h: float, leader: Position) -> tuple[list[Position], float]:
        """Also gives its error, or zero if it had to be split."""
        try:
            stepper, position, error = self.stepper, self.position, 0.0
            trial = stepper.attempt(position, t, h, leader.notes)
            allowed = 2.0 ** (1 - stepper.error_order)
            if stepper.control.has_tolerances and self._can_split(t, h):
                error = stepper.error_of_half(position, trial, leader.notes, allowed)
            if error < allowed:
                self.position = position.after(t, trial.step())
                return [self.position], error
            cause = "its steps became too short"
        except StepFailure as failure:
            cause = str(failure)
        self._spare_splits -= 1
        is_too_short = h < _SHORTEST * leader.state.step or not halves(self.position.t, t, h)
        if is_too_short or self._spare_splits < 0:
            raise StepFailure(cause)
        return self._in_halves(t, h, leader), 0.0

    def _can_split(self, t: float, h: float) -> bool:
        return self._spare_splits > _SPARE_SPLITS // 10 and h > 1000 * math.ulp(t)

    def change(self, change: Change, delay: Delay | None) -> None:
        """Reset at the twin's own root, and bring the result to the time of the solve's."""
        t, y = self.position.t, value_of(self.position.state)
        restart, doubt = change.restart, 0.0
        if delay is None:
            doubt = _rounding_of_given(t, self._t0)
            y, self.lag = y + (doubt - self.lag) * value_of(self.position.state, 1), 0.0
        else:
            y = self._after(change.resets, t + delay.time, delay.y, restart)
            y, self.lag = self._moved_back(y, delay.time, restart)
        y = self._after(change.jumps, t, y, restart)
        if doubt:
            y, self.lag = self._moved_back(y, doubt, restart)
        self._start(y, restart)
        self.offset = None

    def _after(
        self, rounds: list[list[StateChange]], t: float, y: Array, restart: Restart
    ) -> Array:
        for count, changes in enumerate(rounds):
            y = applied(changes, t, value_of(self._initial(y, restart)) if count else y)
        return y

    def _moved_back(self, y: Array, time: float, restart: Restart) -> tuple[Array, float]:
        """By Heun's method. Within a faster transient that is unstable, and left for later."""
        if not time:
            return y, 0.0
        start, control = self._initial(y, restart), self.stepper.control
        y, slope = value_of(start), value_of(start, 1)
        with suppress(StepFailure):
            bend = value_of(self._initial(y - time * slope, restart), 1) - slope
            units = control.tolerance(y) if control.has_tolerances else 1.0
            if norm(bend / units) <= norm(slope / units):
                return y - time * (slope + bend / 2), 0.0
        return (y - time * slope, 0.0) if restart.step > _RESOLVED * abs(time) else (y, time)

    def keep_in_phase(self, drift: Delay) -> None:
        moved = self.position.value - drift.y
        self.lag, self.offset = (
            self.lag + drift.time,
            moved + (0 if self.offset is None else self.offset),
        )
        self._go_on_from(drift.y)

    def with_offset(self, position: Position) -> Position:
        if self.offset is None or position.step is None:
            return position
        end = position.state.shifted(self.offset[None])
        return replace(position, state=end, step=replace(position.step, end=end))

    def catch_up(self) -> bool:
        """Makes good the ``lag``, if the steps show that the transient is over."""
        state = self.position.state
        is_last = self.position.t == self._tmax and self.offset is None
        if not (state.step > 2 * _RESOLVED * abs(self.lag) or is_last):
            return False
        self._go_on_from(value_of(state) - self.lag * value_of(state, 1))
        self.lag, self.offset = 0.0, None
        return True

    def _go_on_from(self, y: Array) -> None:
        t, step = self.position.t, self.position.state.step
        room = min(step, self._tmax - t)
        self._start(y, Restart(breaks.inside(t, room), step, 0.9 * room))

    def _start(self, y: Array, restart: Restart) -> None:
        self.position = self.position.started_anew(self._initial(y, restart))

    def _initial(self, y: Array, restart: Restart) -> State:
        return self.stepper.initial(restart.t, y, restart.step, restart.reach).for_mean_only()


def _rounding_of_given(t: float, t0: float) -> float:
    """How far a jump may lie from the time that was meant, if a large t0 has cost it digits.

    A time whose last bits are all zero, such as a whole number, was not rounded.
    """
    spacing = math.ulp(t)
    is_rounded = spacing > 100 * math.ulp(t - t0) and t % (1024 * spacing)
    return spacing / math.sqrt(12) if is_rounded else 0.0
