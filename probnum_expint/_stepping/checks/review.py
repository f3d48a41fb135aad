"""How the checks of a step add up to one error."""

import math
from collections.abc import Iterable

from ..._problem.failure import StepFailure
from ..protocol import Candidate, Check


class Rejection(Exception):
    """The step is too long, and the next trial is to end at ``t``."""

    def __init__(self, t: float) -> None:
        self.t = t


def checked_error(checks: Iterable[Check], candidate: Candidate) -> float:
    """The largest of the local error and of the checks' errors."""
    _finite(candidate.error)
    for check in checks:
        if error := check.error(candidate):
            candidate.error = max(candidate.error, _finite(error))
    return max(candidate.error, 1e-100)  # Controllers divide by it.


def _finite(error: float) -> float:
    if not error < math.inf:
        raise StepFailure("the error estimate overflowed")
    return error
