"""What a filter has to tell the user when it fails, or when its result may be off."""

import math
from collections.abc import Callable, Iterator

from ..._states.mean import Mean, value_of
from ..._stepping.failures import Advice
from ..._stepping.protocol import Stepper
from .scheme import Scheme

_TOLERATED_ROUNDING = 3.0  # In tolerances.
_WIDEST_SPREAD = 1e10  # This bounds the ratio of the largest tolerance to the smallest.

ON_DIFFUSION = 'A constant diffusion cannot follow sudden changes: try diffusion_model="dynamic".'


def on_failures(scheme: Scheme) -> Advice:
    advice = Advice(
        underflow=ON_DIFFUSION * scheme.has_constant_diffusion,
        variance="Growing modes of the linear part inflate the local variance, but not "
        'calibration="global".',
    )
    if scheme.linearization == "EKL" and scheme.prior.rate is None:
        blow_up = ' If it should not, the linear part may have growing modes: try "expint".'
        advice = advice._replace(blow_up=blow_up)
    if scheme.stand_in is None:
        return advice
    return advice._replace(
        too_many_steps="Also check that the linear part holds all stiff terms of f, and no others.",
        idle="What the linear part leaves of f is probably stiff. Leave out linear_part, or add "
        "those terms to it.",
    )


def on_result(
    stepper: Stepper, scheme: Scheme, last: Mean, rounding_error: Callable[[], float]
) -> Iterator[str]:
    problem, control = stepper.problem, stepper.control
    if scheme.linearization == "EK1" and control.has_tolerances:
        # Errors of large components leak into small ones, in the twin as in the solve.
        tolerances = [control.tolerance(y) for y in (problem.y0, value_of(last))]
        spread = max(float(each.max()) / float(each.min()) for each in tolerances)
        if spread > _WIDEST_SPREAD:
            yield (
                f"The tolerances of the components differ by a factor of {spread:.0e}, but EK1 "
                "gives all the same noise. Small ones may be wrong far beyond their error bars. "
                'Use method="expint" with no linear part, or rescale them.'
            )
    if problem.span < math.inf and rounding_error() > _TOLERATED_ROUNDING:
        yield (
            "The linear part is so stiff that rounding moves its slow modes, which no error "
            'bar shows. Use method="expint" with adaptive steps and its defaults, which '
            "factorizes instead, or remove the stiffest terms, such as penalties."
        )
