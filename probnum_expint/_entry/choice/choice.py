"""Runs the method that suits a problem, and starts over if another proves better."""

from collections.abc import Callable
from contextlib import suppress

from ..._solution.solution import ExponentialSolution, SolverError
from ..._stepping.checks.extreme_stiffness import TooStiff
from ..._stepping.failures import StartOver
from ..._stepping.integration import Integration
from .collocation import Collocation
from .explicit import ExplicitRival
from .method import Method
from .rivals import Rivals

_NOTICEABLE_ROUNDING = 0.03  # tolerances
_STEPS_AGAINST_ROUNDING = 3000

Run = Callable[[Method, Integration], ExponentialSolution]


def solve_by_best(
    run: Run, given: Method, collocation: Collocation | None, is_automatic: bool
) -> ExponentialSolution:
    if collocation is None or not collocation.is_preferred(is_automatic):
        return _exponential_first(run, given, collocation, is_automatic)
    implicit, explicit = collocation.method, ExplicitRival(given)
    try:
        return run(implicit, implicit.integration(explicit))
    except StartOver:
        pass
    return _exponential_first(run, explicit.method, collocation, is_automatic)


def _exponential_first(
    run: Run, given: Method, other: Collocation | None, is_automatic: bool
) -> ExponentialSolution:
    rivals = Rivals(given, other, is_automatic)
    first = given.integration(rivals if other or is_automatic else None)
    if other and other.undercuts(first.seconds_per_step):
        return run(other.method, other.method.integration())
    if other and first.rounding_error > _NOTICEABLE_ROUNDING and other.seconds_per_step:
        # Fast waves may defeat it. The exponential solve then warns, if it is far off.
        limited = other.method.integration(max_steps=_STEPS_AGAINST_ROUNDING)
        try:
            return run(other.method, limited)
        except SolverError:
            if limited.breakdown is None:  # from a solve within f
                raise
    try:
        return run(given, first)
    except StartOver as reason:
        winner = other.method if other and isinstance(reason, TooStiff) else rivals.winner
    except SolverError:
        if not (other and other.seconds_per_step):
            raise
        if first.may_be_unstable:  # if it is the solution that blows up, this error stands
            with suppress(SolverError):
                return run(other.method, other.method.integration())
        if not first.has_stalled:
            raise
        winner = other.method
    del first  # and its history
    return run(winner, winner.integration())
