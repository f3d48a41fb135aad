"""The further solves that carry an uncertain y0. They keep in step with the solve itself, so that
its error bars are complete whenever it is read or interrupted."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._guards import memory
from .._linalg.arrays import Array
from .._posterior.ensemble import GAUSSIAN_AXIS, Ensemble, points_of
from .._posterior.result import Result
from .._stepping.failures import Breakdown
from .._stepping.integration import Integration
from .._stepping.options import Options
from .._stepping.position import Position
from .._stepping.protocol import StartOver
from .assembling import with_ensemble
from .given_states import RoutineStart
from .start import Start

Moved = Callable[[Array, Options, float], Integration]
"""Gives a solve from y0 plus a change, with these options and a share of the tolerances."""

_VECTORS_PER_STEP, _VECTORS_AT_WORK = 3, 50
_ADVICE = "Narrow that uncertainty, or pass a y0 whose spread stays where f is valid."


class _Member:
    def __init__(self, integration: Integration) -> None:
        self.integration = integration
        self._position: Position | None = None
        self._proposal = 0.0

    def advance_to(self, t: float) -> None:
        while self._position is None or (self._position.t < t and not self._has_ended):
            integration, position = self.integration, self._position
            try:
                if position is None:
                    self._position, self._proposal = integration.start(), integration.first_step
                    continue
                end = integration.problem.tmax
                self._position, _, self._proposal = integration.advance(
                    position, self._proposal, end
                )
                integration.keep(self._position)
            except StartOver as signal:
                self.integration, self._position = integration.started_over(signal.method), None

    @property
    def _has_ended(self) -> bool:
        assert self._position is not None
        return self._position.is_terminal or self._position.t >= self.integration.problem.tmax


class Companions:
    """The factors of an initialization routine are known only once the solve has started."""

    def __init__(self, factors: Array, options: Options, moved: Moved) -> None:
        self._given, self._options, self._moved = factors, options, moved
        self._members: list[_Member] = []
        self._axes, self._share = np.zeros((0, 4)), 0.0

    def __bool__(self) -> bool:
        return bool(self._members)

    @property
    def probe(self) -> Integration:
        return self._members[0].integration

    def _prepare(self, leader: Integration) -> None:
        if leader.share != self._share:
            offset, factors = spread_of_start(self._given, self._options)
            axes = np.tile(GAUSSIAN_AXIS, (len(factors), 1))
            changes = offset + points_of(axes) @ factors if len(factors) else factors
            require_memory(len(changes), leader)
            solves = [
                self._moved(change, member_options(self._options, not place), leader.share)
                for place, change in enumerate(changes)
            ]
            self._axes, self._share, self._members = axes, leader.share, [*map(_Member, solves)]

    def start_all(self, leader: Integration) -> None:
        """After a failure. Even a member that fails at once has a first state then."""
        self._prepare(leader)
        for member in self._members:
            with suppress(Breakdown):
                member.advance_to(-math.inf)

    def follow(self, leader: Integration, t: float) -> None:
        """Takes all members to ``t`` or a little further."""
        self._prepare(leader)
        require_memory(len(self._members), leader)
        for member in self._members:
            try:
                member.advance_to(t)
            except Breakdown as breakdown:
                breakdown.pass_on()
                reason = f"from another start within the uncertainty of y0, {breakdown.reason}"
                raise Breakdown(breakdown.t, reason, _ADVICE) from None

    def at_saved(self, result: Result, times: Array) -> Result:
        members = [each.integration.at_saved(times) for each in self._members]
        return replace(result, ensemble=Ensemble(members, self._axes))

    @property
    def have_started(self) -> bool:
        return self._share > 0 and all(x.integration.reached > -math.inf for x in self._members)

    def added_to(self, result: Result, is_partial: bool, cautions: list[str]) -> Result:
        if not (solves := [each.integration for each in self._members]):
            return result
        for each in solves if is_partial else ():
            each.rewind()
        members = [each.result(is_partial) for each in solves]
        ensemble = Ensemble(members, self._axes)
        return with_ensemble(result, ensemble, members, is_partial, self._options, cautions)


def may_be_uncertain(start: Start, options: Options) -> bool:
    return len(start.factors) > 0 or options.initial_state is not None


def spread_of_start(factors: Array, options: Options) -> tuple[Array | float, Array]:
    """Adds what an initialization routine has given: a change of y0, and more factors."""
    if isinstance(routine := options.initial_state, RoutineStart):
        return routine.offset, np.concatenate([factors, routine.factors])
    return 0.0, factors


def member_options(options: Options, is_probe: bool) -> Options:
    """Only the probe measures its error, and only if the solve shows measured error bars."""
    is_measured, routine = is_probe and options.calibration == "global", options.initial_state
    return replace(
        options,
        needs_only_mean=not is_measured,
        error_control="local",
        is_watched=False,
        initial_state=routine.for_member if isinstance(routine, RoutineStart) else None,
    )


def require_memory(solves: int, like: Integration, are_running: bool = True) -> None:
    y0, only_at = like.problem.y0, like.options.only_at
    kept = like.steps if only_at is None else len(only_at)
    vectors = solves * (_VECTORS_AT_WORK * are_running + _VECTORS_PER_STEP * (kept + 2))
    what = f"Keeping the {solves} solves that carry the uncertain inputs"
    remedy = "Pass a few times as save_at with dense_output=False, take fewer inputs or samples"
    memory.require(vectors * len(y0), np.iscomplexobj(y0), what, remedy)
