"""Gives up a solve that another method would finish much sooner."""

from collections import deque

from ..failures import StartOver
from ..options import Rival
from .protocol import Candidate

_RECENT_STEPS = 20


class SlowerMethod:
    def __init__(self, is_faster: Rival, seconds_per_step: float) -> None:
        self._is_faster, self._seconds = is_faster, seconds_per_step
        self._times: deque[float] = deque(maxlen=_RECENT_STEPS + 1)

    def error(self, candidate: Candidate) -> float:
        trial, times = candidate.trial, self._times
        times.append(candidate.position.t)  # rejected trials cost as much, so they count
        if candidate.error < 1 and candidate.steps % 8 == 7:
            mean_step = (trial.t - times[0]) / len(times)
            if self._is_faster(trial.t, trial.value, mean_step, candidate.steps, self._seconds):
                raise StartOver
        return 0.0
