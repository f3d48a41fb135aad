"""Jumps and resets as maps from the state just before them to that just after."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array
from ..._problem import breaks
from ..._problem.events import Events, applied, parse_events, parse_jumps
from ..._problem.failure import StepFailure
from .forward_model import Run, Setup

_STEP = 1e-7  # This is a share of a component, and of the span.


class Start(NamedTuple):
    """A model's initial value after the jumps at t0, and all later interruptions."""

    y0: Array
    events: Events

    @classmethod
    def of(cls, setup: Setup) -> "Start":
        ivp, options = setup
        jumps = parse_jumps(options.get("jumps"), ivp.t0, ivp.tmax)
        events = Events(parse_events(options.get("events")), jumps)
        rest, y0 = events.from_start(ivp.t0, checks.initial_value(ivp.y0))
        return cls(y0, rest)


class Interruption:
    """The jumps at ``t``, or the reset of one ``event`` there. The time of an event moves with the
    state, and what f does in that moment is part of the map."""

    def __init__(
        self, t: float, event: int | None, run: Run, own: Events, path: Callable[[Array], Array]
    ) -> None:
        self.t, self._event, span = t, event, run.setup.ivp.tmax - run.setup.ivp.t0
        times = [breaks.inside(t, -span), t]
        self._before, after = path(np.array(times))
        if event is not None:
            g, f, dt = own.functions[event], run.setup.ivp.f, _STEP * span
            # They are copied, since f may write both results into the same array.
            self._slopes = (
                np.array(f(times[0], self._before.copy())).ravel(),
                np.array(f(t, after)).ravel(),
            )
            self._level = g(t, self._before)
            self._rate = (self._level - g(t - dt, self._before - dt * self._slopes[0])) / dt
        self._base = self._mapped(self._before, own)
        sizes = np.maximum(np.abs(self._before), 1e-2 * np.abs(run.states).max(axis=0))
        steps = np.copysign(_STEP * np.where(sizes > 0, sizes, 1.0), self._before)
        moved = [self._mapped(self._before + step, own) for step in np.diag(steps)]
        self.jacobian = (np.array(moved) - self._base).T / steps

    def _mapped(self, y: Array, events: Events) -> Array:
        if self._event is None:
            return applied((change for t, change in events.jumps if t == self.t), self.t, y)
        g = events.functions[self._event]
        assert g.reset is not None
        delay = (self._level - g(self.t, y)) / self._rate
        return g.reset(self.t + delay, y + delay * self._slopes[0]) - delay * self._slopes[1]

    def change_by(self, events: Events) -> Array:
        """What the events of other parameters add to the state."""
        return self._mapped(self._before, events) - self._base


def interruptions_of(run: Run, own: Events, path: Callable[[Array], Array]) -> list[Interruption]:
    """Up to the run's last time. Raises ``StepFailure`` if an event coincides with another."""
    found: list[tuple[float, int | None]] = [(t, None) for t in {t for t, _ in own.jumps}]
    for index, event in enumerate(own.functions):
        if event.reset is not None:
            times = run.solution.t_events[index][: event.terminal - 1 if event.terminal else None]
            found += [(t, index) for t in times.tolist()]
    found = [(t, event) for t, event in found if t <= run.times[-1]]
    may_follow_start = own.opening and any(event.fires_on_change for event in own.functions)
    if may_follow_start or len({t for t, _ in found}) < len(found):
        raise StepFailure("events coincide")
    return [Interruption(t, event, run, own, path) for t, event in found]
