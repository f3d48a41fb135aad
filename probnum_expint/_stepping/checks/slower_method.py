"""Gives up a solve that another method would finish much sooner."""

from collections import deque
from contextlib import suppress

from ..._methods.filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.problem import Problem
from ..._states import Trial
from ..failures import StartOver
from ..options import Rival
from .false_damping import HOPELESS_OVERSTATEMENT, overstatement
from .protocol import Candidate

_RECENT_STEPS = 20


class SlowerMethod:
    def __init__(
        self, problem: Problem, scheme: Scheme, is_faster: Rival, seconds_per_step: float
    ) -> None:
        self._field, self._linear = problem.field, scheme.stand_in
        self._is_faster, self._seconds = is_faster, seconds_per_step
        self._times: deque[float] = deque(maxlen=_RECENT_STEPS + 1)

    def error(self, candidate: Candidate) -> float:
        trial, times = candidate.trial, self._times
        times.append(candidate.position.t)  # rejected trials cost as much, so they count
        if candidate.error < 1 and candidate.steps % 8 == 7:
            mean_step = (trial.t - times[0]) / len(times)
            if self._is_faster(trial.t, trial.value, mean_step, candidate.steps, self._seconds):
                self._start_over(trial)
        return 0.0

    def _start_over(self, trial: Trial) -> None:
        """A linear part that is absurdly stiff is a mistake, which the user is to hear of."""
        if self._linear is not None:
            with suppress(StepFailure):
                self._field.evaluate(trial.t, trial.value)
                if overstatement(self._field, self._linear, trial) > HOPELESS_OVERSTATEMENT:
                    return
        raise StartOver
