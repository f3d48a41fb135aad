"""One way to solve a problem, which can be run or tried out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.arrays import Array
from ..._methods.filters.scheme import Scheme
from ..._problem.problem import Problem
from ..._stepping.control.controllers import StepControl
from ..._stepping.control.stops import Stops
from ..._stepping.failures import Breakdown
from ..._stepping.integration import Integration
from ..._stepping.options import Options, Rival


@dataclass(frozen=True, eq=False)
class Method:
    problem: Problem
    scheme: Scheme
    control_for: Callable[[Problem, Scheme], StepControl]
    options: Options

    def new_control(self) -> StepControl:
        return self.control_for(self.problem, self.scheme)

    def integration(self, rival: Rival | None = None, max_steps: int | None = None) -> Integration:
        options = replace(self.options, rival=rival, max_steps=self.options.max_steps or max_steps)
        return Integration(self.problem, self.scheme, self.new_control(), options)

    def mean_step_from(self, t: float, y: Array, h: float, count: int) -> float:
        """Of its trials in the later half of so many steps; zero if it fails."""
        problem, given = Problem.of(self.problem.field, t, self.problem.tmax, y), self.options
        stops = Stops(given.stops.known, "time_stops", problem.tmax)
        options = Options(
            stops, False, hits_every_stop=False, keeps_history=False, max_step=given.max_step
        )
        options = replace(options, calibration=given.calibration)
        progress: list[tuple[float, int]] = []
        try:
            trial = replace(self, problem=problem, options=options).integration()
            position = trial.start()
            while len(progress) < count and position.t < problem.tmax:
                position, _, h = trial.advance(position, h, problem.tmax)
                progress.append((position.t, trial.trials))
        except Breakdown:
            return 0.0
        if position.t == problem.tmax:
            return math.inf
        time, trials = np.subtract(progress[-1], progress[count // 2 - 1])
        return float(time / trials)
