"""Why a solve stops, and what to advise."""

import math
from dataclasses import dataclass

from .._linalg.arrays import largest
from .._methods.filters.scheme import Scheme
from .._problem.problem import Problem
from .._states import value_of
from .position import Position

VARIANCE_OVERFLOW = "the variance overflowed"
_ADVICE_ON_DIFFUSION = (
    'A constant diffusion cannot follow sudden changes: try diffusion_model="dynamic".'
)
_ADVICE_ON_VARIANCE = (
    'Growing modes of the linear part inflate the local variance, but not calibration="global".'
)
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
IMPASSE = (
    "The constraints may stop determining the algebraic components here, so that the index rises "
    "above 1 (an impasse point): add the small capacity or inertia that the model leaves out."
)
STIFF_REMAINDER = (
    "What the linear part leaves of f is probably stiff. Leave out linear_part, or add those terms "
    "to it."
)


class Breakdown(Exception):
    """The solve cannot go on from ``t``."""

    def __init__(self, t: float, reason: str, advice: str) -> None:
        super().__init__(f"The solve stopped at t={t}: {reason}. {advice}")
        self.t, self.reason = t, reason


class Stall(Breakdown):
    """It could go on, but would never end."""


class BlowUp(Breakdown):
    """The computed solution has grown beyond all bounds."""


class StartOver(Exception):
    """The caller's other method is to take the whole solve."""


class Repeat(Exception):
    """The steps so far rest on something that has now been put right."""


@dataclass
class FailedTrial:
    """The latest trial that met NaN or infinity."""

    t: float = -math.inf
    cause: str = ""

    @property
    def is_in_function(self) -> bool:
        return "returned NaN" in self.cause

    def as_cause_after(self, t: float) -> str:
        return f" because {self.cause}" if self.t > t else ""


def at_initial_state(t: float, cause: Exception) -> Breakdown:
    return Breakdown(t, f"{cause} at the initial state", "Check f, df and y0.")


def inconsistent_after_stop(t: float, cause: Exception) -> Breakdown:
    return Breakdown(t, f"just after this time, {cause}", "Check the constraints there.")


def too_many_steps(t: float, max_steps: int, scheme: Scheme) -> Breakdown:
    advice = "Raise max_steps or algo_order, or loosen the tolerances."
    if scheme.stand_in is not None:
        advice += " Also check that the linear part holds all stiff terms of f, and no others."
    return Breakdown(t, f"it reached max_steps={max_steps}", advice)


def linear_part_too_stiff(t: float, factor: float, steps_left: float) -> Breakdown:
    reason = (
        f"the linear part is {min(factor, 1e16):.2g} times stiffer than f here, so that about "
        f"{steps_left:.2g} more steps would be needed"
    )
    advice = (
        "Pass a linear_part closer to the Jacobian of f, or leave it out. To go on regardless, "
        "pass a max_steps above that count."
    )
    return Breakdown(t, reason, advice)


def shared_noise_too_large(t: float, factor: float, steps_left: float) -> Breakdown:
    reason = (
        f"about {steps_left:.2g} more steps would be needed, where split Rosenbrock can take ones "
        f"{factor} times as long"
    )
    advice = (
        'Use method="expint" with no linear part, or rescale the components to similar sizes. To '
        "go on regardless, pass a max_steps above that count."
    )
    return Breakdown(t, reason, advice)


def no_progress(t: float, pace: float, steps_left: float, cause: str) -> Stall:
    reason = f"its steps stay near {pace:.2g}, so that about {steps_left:.2g} more would be needed"
    return Stall(t, reason, cause + " To go on regardless, pass a max_steps above that count.")


def in_fixed_step(t: float, failed: FailedTrial) -> Breakdown:
    advice = (
        "The step may be too long to be stable, or the solution may blow up. Try a smaller step "
        "or adaptive=True."
    )
    if failed.is_in_function:
        advice = (
            "Check that it is defined there. If y has left its domain, try a smaller step or "
            "adaptive=True."
        )
    elif failed.cause == VARIANCE_OVERFLOW:
        advice += " " + _ADVICE_ON_VARIANCE
    return Breakdown(t, f"{failed.cause} in the step to t={failed.t}", advice)


def in_event(t: float, error: Exception) -> Breakdown:
    reason, _, advice = str(error).partition(". ")
    return Breakdown(t, reason[0].lower() + reason[1:], advice)


def at_event(t: float, reached: float, cause: Exception) -> Breakdown:
    advice = "Check that f is defined at the state which the reset or the jump gives."
    return Breakdown(t, f"{cause} at an event or a jump up to t={reached}", advice)


def rough_event(t: float, name: str) -> Breakdown:
    reason = f"the event function {name} is noisy near zero, or has thousands of roots in a step"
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


def updates_follow_rounding(t: float, failed: FailedTrial) -> Breakdown:
    reason = "the steps became so short that their updates follow rounding errors"
    return Breakdown(t, reason + failed.as_cause_after(t), _ADVICE_ON_DIFFUSION)


def underflow(
    position: Position, failed: FailedTrial, problem: Problem, scheme: Scheme
) -> Breakdown:
    t, y, slope = position.t, value_of(position.gaussian), value_of(position.gaussian, 1)
    is_blocked, size = failed.t > t, largest(y)
    is_racing = size < 1e-6 * (t - problem.t0) * largest(slope)
    if problem.tmax == math.inf and t > 1e300:
        return Breakdown(t, "no terminal event has occurred", "Check it, or pass a finite tmax.")
    blows_up = size > 2 * largest(problem.y0) and (is_racing or size > 1e100)
    if blows_up:
        advice = f"The solution probably blows up here: it has grown to {size:.3g}."
        if scheme.linearization == "EKL" and scheme.prior.rate is None:
            advice += ' If it should not, the linear part may have growing modes: try "expint".'
    elif is_blocked and failed.is_in_function:
        advice = "It is undefined just beyond this point. Extend it there, or end the span earlier."
    elif is_blocked and failed.cause == VARIANCE_OVERFLOW:
        advice = _ADVICE_ON_VARIANCE
    else:
        advice = (
            f"The solution is bounded, at {size:.3g}, so f is probably singular or discontinuous "
            "here. Put the times of jumps in time_stops, smooth a jump in y such as dry friction, "
            "or loosen the tolerances."
        )
    if scheme.is_dae:
        advice += " " + IMPASSE
    if scheme.has_constant_diffusion:
        advice += " " + _ADVICE_ON_DIFFUSION
    kind = BlowUp if blows_up else Breakdown
    return kind(t, "the step size underflowed" + failed.as_cause_after(t), advice)
