"""Collects the steps of a solve and turns them into a solution."""

import dataclasses

import numpy as np

from .._numerics.arrays import Array
from .._numerics.general_model import GeneralNode
from .._numerics.history import History, Point
from .._numerics.linear_part import LinearPart
from .problem_setup import Setup
from .record import Record, SolverStats
from .solution import ExponentialSolution, full_states


@dataclasses.dataclass
class Output:
    """Which times a solve must visit, and which it keeps."""

    stops: Array
    save_at: Array | None = None
    hits_every_stop: bool = True  # needed wherever the user sees the steps
    keeps_history: bool = True


class Recorder:
    def __init__(self, setup: Setup, output: Output, with_smoothing: bool) -> None:
        self._setup, self._output = setup, output
        self._is_smoothed = with_smoothing and output.keeps_history
        self._structures: dict[str, None] = {}
        self.steps = self.rejections = 0

        only_at = None if self._is_smoothed or output.save_at is None else output.save_at.tolist()
        self._history = History(self._is_smoothed, only_at if output.keeps_history else [])

    def keep(self, point: Point) -> None:
        self._structures[point.node.model.structure] = None
        self._history.add(point)

    def solution(
        self, is_partial: bool = False, has_collapsed: bool = False
    ) -> ExponentialSolution:
        record = self.record(self._history, is_partial)
        if has_collapsed and self._setup.has_constant_diffusion:
            record.posterior.detach_collapse()
        return ExponentialSolution(full_states(record, self._is_smoothed))

    def record(self, history: History, is_partial: bool = False) -> Record:
        setup, output = self._setup, self._output
        posterior = history.posterior(setup.has_constant_diffusion)
        start, reached, last = posterior.times[0], posterior.times[-1], posterior.nodes[-1]
        last.model.release()
        if output.save_at is not None:
            locations = np.append(output.save_at, reached) if is_partial else output.save_at
        elif output.keeps_history:
            locations = np.append(posterior.times, output.stops)
        else:
            locations = posterior.times
        locations = np.unique(locations[(start <= locations) & (locations <= reached)])

        prior, field = setup.prior, setup.method.field
        if setup.method.rate is None and isinstance(last, GeneralNode):
            prior = dataclasses.replace(prior, rate=LinearPart(last.rate))
        counts = self.steps, self.rejections, field.evaluations, field.jacobian_evaluations
        stats = SolverStats(*counts, structure=" + ".join(self._structures))
        return Record(posterior, locations, prior, setup.has_constant_diffusion, stats)
