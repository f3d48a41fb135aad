"""The steps of one solve, for a problem with other parameters to take again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._posterior.trajectory import Trajectory
from .integration import Integration
from .position import Position, Restart


class _Move(NamedTuple):
    t: float
    h: float
    is_iterated: bool
    restart: Restart | None


@dataclass
class StepSequence:
    first_step: float
    open_ends: dict[float, float]
    moves: list[_Move] = field(default_factory=list)

    def add(self, position: Position) -> None:
        h = position.gaussian.step
        self.moves.append(_Move(position.t, h, position.is_iterated, position.began_with))

    def halved(self) -> "StepSequence":
        moves = []
        for move in self.moves:
            first = move._replace(t=move.t - move.h / 2, h=move.h / 2)
            moves += [first, move._replace(h=move.h / 2, restart=None)]
        return StepSequence(self.first_step, self.open_ends, moves)

    def follow(self, integration: Integration) -> Trajectory:
        """No step is judged, so the result is a smooth function of the problem."""
        integration.first_step = self.first_step
        integration.problem.field.open_ends = self.open_ends
        position = integration.start()
        for move in self.moves:
            if move.restart is not None:
                position.restart(move.restart)
            trial = position.attempt(integration.scheme, move.t, move.h)
            if move.is_iterated:
                trial.iterate()
            position = position.after(trial)
            integration.keep(position)
        return integration.result().trajectory
