"""The steps of one solve, for a problem with other parameters to take again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._posterior.record import Record
from .control.schedule import halves
from .integration import Integration
from .position import Position, Restart


class _TakenStep(NamedTuple):
    t: float
    h: float
    notes: object
    restart: Restart | None


@dataclass
class StepSequence:
    t0: float
    first_step: float
    open_ends: dict[float, float]
    steps: list[_TakenStep] = field(default_factory=list)

    def add(self, position: Position) -> None:
        h = position.state.step
        self.steps.append(_TakenStep(position.t, h, position.notes, position.began_with))

    def halved(self) -> "StepSequence":
        steps, start = [], self.t0
        for step in self.steps:
            parts = halves(start, step.t, step.h) or [(step.t, step.h)]
            for (t, h), restart in zip(parts, (step.restart, None)):
                steps.append(_TakenStep(t, h, step.notes, restart))
            start = step.t
        return StepSequence(self.t0, self.first_step, self.open_ends, steps)


def replay(integration: Integration, sequence: StepSequence) -> Record:
    """No step is judged, so the result is a smooth function of the problem."""
    integration.first_step = sequence.first_step
    integration.problem.field.open_ends = sequence.open_ends
    position, stepper = integration.start(), integration.stepper
    for step in sequence.steps:
        if step.restart is not None:
            position.restart(step.restart, stepper.restarted(position.state, *step.restart))
        trial = stepper.attempt(position, step.t, step.h, step.notes)
        position = position.after(step.t, trial.step())
        integration.keep(position)
    return integration.result().trajectory
