"""Why a solve stops, and what to advise."""

import math
from dataclasses import dataclass


class Breakdown(Exception):
    """The solve cannot go on from ``t``."""

    def __init__(self, t: float, reason: str, advice: str) -> None:
        super().__init__(f"The solve stopped at t={t}: {reason}. {advice}")
        self.t, self.reason = t, reason


@dataclass
class Obstacle:
    """The latest trial that met NaN or infinity."""

    t: float = -math.inf
    cause: str = ""


def at_initial_state(t: float, cause: Exception) -> Breakdown:
    return Breakdown(t, f"{cause} at the initial state", "Check f, df and y0.")


def too_many_steps(t: float, max_steps: int) -> Breakdown:
    advice = (
        "Raise max_steps or algo_order, loosen the tolerances, or check whether the stiff terms "
        "are all in the linear part."
    )
    return Breakdown(t, f"it reached max_steps={max_steps}", advice)


def in_fixed_step(t: float, obstacle: Obstacle) -> Breakdown:
    advice = (
        "The step may be too long to be stable, the solution may blow up, or f may be undefined "
        "there. Try a smaller step or adaptive=True."
    )
    return Breakdown(t, f"{obstacle.cause} in the step to t={obstacle.t}", advice)


def rule_gave_up(t: float, refusal: Exception) -> Breakdown:
    return Breakdown(t, f"the step rule gave up ({refusal})", "Check its step limits.")


def underflow(t: float, obstacle: Obstacle, has_constant_diffusion: bool) -> Breakdown:
    reason = "the step size underflowed" + (f" because {obstacle.cause}" if obstacle.t > t else "")
    advice = (
        "The solution probably blows up here. Otherwise f is undefined or discontinuous, the "
        "tolerances are below rounding error, or growing modes of the linear part have inflated "
        "the variance."
    )
    if has_constant_diffusion:
        advice += (
            ' A constant diffusion cannot follow sudden changes: try diffusion_model="dynamic".'
        )
    return Breakdown(t, reason, advice)
