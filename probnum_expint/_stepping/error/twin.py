"""The twin of a solve: the same method with each step halved, for its mean alone."""

import math
from contextlib import suppress
from dataclasses import replace

from ..._filters.protocols import Trial, value_of
from ..._filters.scheme import Scheme
from ..._linalg.arrays import Array
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..checks.protocol import checked_error
from ..checks.selection import linearization_checks
from ..control.controllers import StepControl, local_error
from ..control.schedule import halves
from ..position import Change, Position, Restart
from .event_times import Delay

# The twin may shorten its steps this often, plus so many times for each step of the solve.
# The last tenth is kept for steps that fail.
_SPARE_SPLITS, _SPLITS_PER_STEP = 2000, 10


class Twin:
    """Where the two have drifted apart, the solve's grid does not suit the twin. So it halves
    again any step that fails, or that is not as much more accurate as a halved step should be."""

    def __init__(
        self, first: Position, problem: Problem, scheme: Scheme, control: StepControl
    ) -> None:
        start = first.gaussian.for_mean_only()
        departure = None if first.departure is None else start
        self.position = replace(first, gaussian=start, departure=departure)
        self._scheme, self._control, self._field = scheme, control, problem.field
        self._checks = linearization_checks(problem, scheme, control)
        self._allowed_error = 2.0 ** (1 - scheme.error_order)
        self._spare_splits = _SPARE_SPLITS

    def steps_to(self, leader: Position) -> list[Position]:
        """The positions up to the solve's latest one. Raises ``StepFailure`` if it gives up."""
        assert leader.step is not None
        if leader.began_with is not None:
            self.position.restart(leader.began_with)
        self._spare_splits += _SPLITS_PER_STEP
        whole = leader.t, leader.step.end.step
        pending, taken = halves(self.position.t, *whole)[::-1] or [whole], []
        while pending:
            t, h = pending.pop()
            try:
                trial = self.position.attempt(self._scheme, t, h)
                if leader.is_iterated:
                    trial.iterate()
                can_split = self._spare_splits > _SPARE_SPLITS // 10 and h > 1000 * math.ulp(t)
                if not can_split or self._is_accurate(trial, leader):
                    self.position = self.position.after(trial)
                    taken.append(self.position)
                    continue
                cause = "its steps became too short"
            except StepFailure as failure:
                cause = str(failure)
            parts = halves(self.position.t, t, h)
            self._spare_splits -= 1
            if not parts or self._spare_splits < 0:
                raise StepFailure(cause)
            pending += parts[::-1]
        return taken

    def change(self, change: Change, delay: Delay | None) -> Position:
        """Reset at the twin's own root, and bring the result to the time of the solve's."""
        t, y = self.position.t, value_of(self.position.gaussian)
        if delay is not None:
            y = delay.y
            for reset in change.resets:
                y = reset(t + delay.time, y)
            y = self._moved(y, -delay.time, change.restart)
        for jump in change.jumps:
            y = jump(t, y)
        self.position = self._started(y, change.restart)
        return self.position

    def _started(self, y: Array, restart: Restart) -> Position:
        anew = self.position.started_anew(self._scheme, self._field, y, restart)
        anew.gaussian = anew.gaussian.for_mean_only()
        anew.departure = anew.departure and anew.gaussian
        return anew

    def _moved(self, y: Array, time: float, restart: Restart) -> Array:
        """Going back is the mirror image of going on, as stiff modes would explode otherwise."""
        h, t = abs(time), self.position.t
        if not 1000 * math.ulp(t) < h < restart.reach:
            return y + time * value_of(self._started(y, restart).gaussian, 1) if h else y
        start = self._started(y, restart._replace(step=h))
        with suppress(StepFailure):
            end = start.after(start.attempt(self._scheme, t + h, h)).gaussian
            return y + math.copysign(1, time) * (value_of(end) - value_of(start.gaussian))
        return y + time * value_of(start.gaussian, 1)

    def _is_accurate(self, trial: Trial, leader: Position) -> bool:
        if not self._control.has_tolerances:
            return True
        allowed = self._allowed_error
        if not self._scheme.is_rosenbrock:
            allowed *= leader.check_error  # false damping need not shrink with the step at first
            # With a constant rate the residual tells enough, which saves a transform.
            if trial.misfit * leader.error_per_misfit < allowed:
                return True
        local = local_error(trial, self._control)
        error = checked_error(self._checks, self.position, trial, local)
        return error is None or error < allowed
