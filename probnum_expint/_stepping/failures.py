"""Why a solve stops, and what to advise."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import largest
from .._problem.failure import Raised, StepFailure
from .._problem.problem import Problem
from .._states.mean import value_of
from .position import Position

VARIANCE_OVERFLOW = "the variance overflowed"
REGARDLESS = "To go on regardless, pass a max_steps above that count."
ROUNDED = (
    "The values of f are rounded to about {:.0e}, which is too coarse for the tolerances. Loosen "
    "them, or compute f in double precision."
)
OSCILLATING = (
    "The solution changes far faster than the span is long, as in a fast oscillation. Put such "
    "terms in linear_part, or shorten the span."
)
ROUGH = (
    "f is probably noisy here, or it jumps at a state to which the solution keeps returning, as "
    "with dry friction or a relay. Smooth the jump, or loosen the tolerances."
)
ROUGH_START = (
    "{} is probably too rough for this step and order, as noise or a misfit with the boundary "
    "conditions is: its high derivatives are huge, and the first steps extrapolate them. Lower "
    "algo_order or the step, or pass adaptive=True, at least for a short span that smooths it."
)
_ROUGH, _EXPLODED = 10.0, 1e3  # Times the size of y at the start.
_SOON = 20  # Steps.
_COARSER = 1e4  # The floats near t, than they would be if time began at t0.


class Advice(NamedTuple):
    """The sentences that a method adds to the message of each kind of failure."""

    too_many_steps: str = ""
    blow_up: str = ""
    underflow: str = ""
    idle: str = ""
    """This takes the place of ``ROUGH`` if y hardly moves."""
    variance: str = ""


class Breakdown(Exception):
    """The solve cannot go on from ``t``."""

    failure: Exception | None = None

    def __init__(self, t: float, reason: str, *advice: str) -> None:
        super().__init__(
            " ".join([f"The solve stopped at t={t}: {reason}.", *(x for x in advice if x)])
        )
        self.t, self.reason = t, reason

    def after(self, failure: Exception | None) -> "Breakdown":
        self.failure = failure
        return self

    def pass_on(self) -> None:
        """If f is what failed, its own exception or warning now reaches the user."""
        if isinstance(self.failure, StepFailure) and self.failure.repeat is not None:
            try:
                self.failure.repeat()
            except StepFailure:
                pass
            except Exception as error:
                raise error from error.__cause__


def at_initial_state(t: float, cause: Exception) -> Breakdown:
    return Breakdown(t, f"{cause} at the initial state", "Check f, df and y0.").after(cause)


def inconsistent_after_stop(t: float, cause: Exception) -> Breakdown:
    advice = "Check the constraints there."
    return Breakdown(t, f"just after this time, {cause}", advice).after(cause)


def too_many_steps(t: float, max_steps: int, own: Advice) -> Breakdown:
    advice = "Raise max_steps or algo_order, or loosen the tolerances."
    return Breakdown(t, f"it reached max_steps={max_steps}", advice, own.too_many_steps)


def no_progress(t: float, pace: float, steps_left: float, cause: str) -> Breakdown:
    reason = f"its steps stay near {pace:.2g}, so that about {steps_left:.2g} more would be needed"
    return Breakdown(t, reason, cause, REGARDLESS)


def rounded_time(t: float) -> str:
    return (
        f"The floats near this time are {math.ulp(t):.2g} apart, and that rounding of t is too "
        "coarse here. Shift time so that it starts at zero, also within f."
    )


def in_fixed_step(
    position: Position, start: Position, h: float, failure: StepFailure, own: Advice
) -> Breakdown:
    """``start`` is where the derivatives were last taken from f."""
    t, failed = position.t, position.failed
    reason = f"{failed.cause} in the step to t={failed.t}"
    size, order = largest(value_of(start.state)), start.state.model.order
    has_exploded = largest(value_of(position.state)) > _EXPLODED * size
    # Over a step that suits y, the derivatives shrink with their order.
    first, last = (largest(value_of(start.state, k)) * np.float64(h) ** k for k in (1, order))
    is_rough = last > max(_ROUGH * size, 2 * first)
    if is_rough and position.steps_since_jump <= _SOON:
        breakdown = Breakdown(t, reason, ROUGH_START.format("y0" if start.step is None else "y"))
        return breakdown.after(failure if isinstance(failure, Raised) else None)
    advice = "The step may be too long to be stable, or the solution may blow up. Try"
    if failed.is_in_function and not has_exploded:
        advice = "Check that it is defined there. If y has left its domain, try"
    advice += f" a smaller step{', a lower algo_order' * (order > 1)} or adaptive=True."
    on_variance = own.variance * (failed.cause == VARIANCE_OVERFLOW)
    return Breakdown(t, reason, advice, on_variance).after(failure)


def in_event(t: float, error: Exception) -> Breakdown:
    reason, _, advice = str(error).partition(". ")
    return Breakdown(t, reason[0].lower() + reason[1:], advice)


def at_event(t: float, reached: float, cause: Exception) -> Breakdown:
    advice = "Check that f is defined at the state which the reset or the jump gives."
    return Breakdown(t, f"{cause} at an event or a jump up to t={reached}", advice).after(cause)


def endless_cascade(t: float, name: str, rounds: int) -> Breakdown:
    reason = f"resets keep carrying each other across zero, with {name} firing in round {rounds}"
    return Breakdown(t, reason, "Let the resets come to an end, or leave fires_on_change out.")


def rough_event(t: float, name: str) -> Breakdown:
    reason = f"the event function {name} is noisy near zero, or has millions of roots in a step"
    return Breakdown(t, reason, "Smooth it, or pass a max_step that suits its oscillation.")


def events_pile_up(t: float, name: str, count: int, gap: float) -> Breakdown:
    reason = f"the events of {name} pile up, with {count} resets so far and now {gap:.2g} apart"
    advice = (
        "The model has probably come to rest or slides along the root (Zeno behaviour). Let the "
        "reset switch to a mode for that, or add a terminal event before it."
    )
    return Breakdown(t, reason, advice)


def rule_gave_up(t: float, refusal: Exception) -> Breakdown:
    return Breakdown(t, f"the step rule gave up ({refusal})", "Check its step limits.")


def _has_coarse_time(t: float, problem: Problem) -> bool:
    elapsed = max(t - problem.t0, 1e-3 * (problem.span if problem.span < math.inf else 1.0))
    return math.ulp(t) > _COARSER * math.ulp(elapsed)


def _feeds_itself(position: Position, problem: Problem) -> bool:
    """Whether y grows, and would grow at least twice as fast if it were twice as large."""
    t, y = position.t, value_of(position.state)
    try:
        now, later = (np.vdot(y, problem.field.differential_slope(t, k * y)).real for k in (1, 2))
    except StepFailure:
        return True
    return bool(later >= 2 * now > 0)


def blows_up(position: Position, problem: Problem) -> bool:
    """Where time is coarse, any fast transient races too."""
    size, speed = (largest(value_of(position.state, order)) for order in (0, 1))
    is_racing = size < 1e-6 * (position.t - problem.t0) * speed
    if _has_coarse_time(position.t, problem):
        is_fast = size < _COARSER * math.ulp(position.t) * speed
        is_racing = is_fast and _feeds_itself(position, problem)
    return size > 2 * largest(problem.y0) and (is_racing or size > 1e100)


def underflow(position: Position, problem: Problem, own: Advice) -> Breakdown:
    t, failed, size = position.t, position.failed, largest(value_of(position.state))
    if problem.tmax == math.inf and t > 1e300:
        return Breakdown(t, "no terminal event has occurred", "Check it, or pass a finite tmax.")
    is_coarse = _has_coarse_time(t, problem)
    if blows_up(position, problem):
        advice = f"The solution probably blows up here: it has grown to {size:.3g}.{own.blow_up}"
        advice += f" If it should not: {rounded_time(t)}" * is_coarse
    elif failed.t > t and failed.is_in_function:
        advice = "It is undefined just beyond this point. Extend it there, or end the span earlier."
    elif failed.t > t and failed.cause == VARIANCE_OVERFLOW:
        advice = own.variance
    elif is_coarse:
        advice = f"{rounded_time(t)} If f jumps here, put that time in time_stops."
    else:
        advice = (
            f"The solution is bounded, at {size:.3g}, so f is probably singular or discontinuous "
            "here. Put the times of jumps in time_stops, smooth a jump in y such as dry friction, "
            "or loosen the tolerances."
        )
    reason = "the step size underflowed" + failed.as_cause_after(t)
    return Breakdown(t, reason, advice, own.underflow)
