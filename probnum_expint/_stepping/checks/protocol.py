"""What a check sees of a step, and how it rejects one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ..._problem.failure import StepFailure
from ..._states import Trial
from ..position import Position


@dataclass(slots=True)
class Candidate:
    """A trial step under review. Errors are in tolerances, and zero if the control takes none."""

    position: Position
    trial: Trial
    steps: int  # accepted before it
    local_error: float
    error: float  # the largest of that and of what earlier checks found


class Rejection(Exception):
    """The step is too long, and the next trial is to end at ``t``."""

    def __init__(self, t: float) -> None:
        self.t = t


class Check(Protocol):
    def error(self, candidate: Candidate) -> float:
        """An error in tolerances, which the controller treats like the local one.

        Where no size fits, a check raises: ``Rejection`` to name the end of the next trial,
        ``StepFailure`` if the step is unusable, and ``Breakdown`` to end the solve.
        """


def checked_error(
    checks: Iterable[Check], position: Position, trial: Trial, local: float | None, steps: int = 0
) -> float | None:
    """The largest of the local error and of the checks' errors."""
    error = _finite(local or 0.0)
    candidate = Candidate(position, trial, steps, error, error)
    for check in checks:
        if error := check.error(candidate):
            candidate.error = max(candidate.error, _finite(error))
    return None if local is None else max(candidate.error, 1e-100)  # controllers divide by it


def _finite(error: float) -> float:
    if not error < math.inf:
        raise StepFailure("the error estimate overflowed")
    return error
