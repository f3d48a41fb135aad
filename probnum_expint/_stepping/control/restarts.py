"""Keeps a jump of f at a stop out of the steps on both sides of it.

The step that ends on a stop calls f just before it. If f breaks there, the next step starts
from the derivatives just after it, since those that it has belong to the f of the past.
"""

import math

from ..._guards.same_time import rounding
from ..._problem import breaks
from ..._problem.failure import StepFailure
from ..._states.mean import value_of
from .. import failures
from ..position import Position, Restart
from ..protocol import Stepper
from .schedule import Schedule
from .stops import Stops


class Restarts:
    def __init__(self, stepper: Stepper, stops: Stops, schedule: Schedule) -> None:
        self._stepper, self._stops, self._schedule = stepper, stops, schedule
        self._field, self._t0 = stepper.problem.field, stepper.problem.t0

    def approach(self, t: float, h: float, end: float) -> None:
        """Prepare for a step of length ``h`` to ``t``."""
        if t == end or t in self._stops:
            self._field.open_ends[t] = breaks.inside(t, -h)

    def leave(self, position: Position, proposal: float, end: float) -> None:
        """Restart ``position`` if f breaks there, or at a stop too close to step on otherwise."""
        t = position.t
        if position.restarts is not None or not (t == self._t0 or t in self._stops):
            return
        nearest = self._schedule.next_stop(t, proposal, end, is_restart=True)
        after, y = min(proposal, nearest - t), value_of(position.state)
        if position.step is None:
            is_due = breaks.jumps_right_after(self._field, t, y, after)
        elif self._field.singular_mass:  # The least jump of a constraint may move y far.
            is_due = True
        else:
            is_due = breaks.breaks_at(self._field, t, y, position.step.end.step, after)
        stop, previous, usual = nearest, t, self._schedule.next_stop(t, proposal, end)
        while not is_due and stop < usual:
            following = min(self._stops.after(stop + rounding(stop, self._t0)), usual)
            room = min(proposal, following - stop)
            is_due = breaks.breaks_at(self._field, stop, y, stop - previous, room)
            previous, stop = stop, following
        if is_due and after > 1000 * math.ulp(t):
            restart = Restart(breaks.inside(t, after), after, 0.9 * (nearest - t))
            try:
                position.restart(restart, self._stepper.restarted(position.state, *restart))
            except StepFailure as failure:  # The step of an ODE will meet it too, and report it.
                if self._field.singular_mass:
                    raise failures.inconsistent_after_stop(t, failure) from None
