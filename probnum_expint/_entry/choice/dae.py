"""What a singular mass matrix rules out, and the consistent initial state that it needs."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._linalg.arrays import all_finite
from ..._methods.collocation.stepper import Collocation
from ..._problem.constraints import Constraints, HigherIndex, Inconsistent
from ..._problem.events import applied
from ..._problem.failure import StepFailure
from ..._stepping.control.controllers import AdaptiveControl, units_of
from ..._stepping.options import Options

_FIRST_LOOK = 1e-4  # The first look ahead covers this share of the way to the next stop.
_SMALLEST_MOVE = 1e-2  # The smallest move of y is this share of the largest absolute tolerance.


def refuse_filter_arguments(names: list[str]) -> None:
    """The filters, and so their options, need ``y'`` as a function of y."""
    if names:
        raise ValueError(
            f"mass_matrix is singular, and a DAE cannot be solved with {', '.join(names)}. "
            'Use method="expint" and leave that out.'
            + " max_step and time_stops bound and place adaptive steps."
            * ("adaptive=False" in names)
        )


def made_consistent(method: Collocation, options: Options) -> Collocation:
    problem, control = method.problem, AdaptiveControl(method.problem, method.tolerances)
    field, t0 = problem.field, problem.t0
    if not all_finite(problem.slope):
        return method  # The solve will report the failure.
    field.smallest_move = _SMALLEST_MOVE * float(control.tolerance(0 * problem.y0).max())
    constraints = Constraints.of(field, units_of(control, problem.y0), control.tolerance)
    reach = min(options.stops.after(t0), problem.tmax) - t0
    step = _FIRST_LOOK * (reach if reach < math.inf else 1.0)
    try:
        with np.errstate(all="ignore"):
            y0, corrected = problem.y0, None
            if (opening := options.events.opening) is not None:
                with suppress(StepFailure):  # The jumps may be what makes a solution possible.
                    given = opening.y0.astype(y0.dtype)
                    corrected = given, constraints.consistent(t0, given, step, reach)[0]
                    y0 = applied(opening.changes, t0, corrected[1])
            y0, slope = constraints.consistent(t0, y0, step, reach)
    except HigherIndex:
        raise ValueError(
            "mass_matrix is singular, and at y0 the constraints do not determine the algebraic "
            "components: the DAE has an index above 1, or no unique solution. Differentiate each "
            "constraint that holds no algebraic component until one appears, and replace "
            "equations that repeat others."
        ) from None
    except Inconsistent as failure:
        raise ValueError(
            f"y0 is inconsistent with the constraints of the singular mass_matrix: {failure}. "
            "Check these equations, or pass a y0 closer to their solution."
        ) from None
    except StepFailure as failure:
        raise ValueError(
            f"mass_matrix is singular, and its constraints could not be solved at y0: {failure}. "
            "Check f and y0, or pass df as a matrix."
        ) from None
    corrected = corrected or (problem.y0, y0)
    return replace(method, problem=replace(problem, y0=y0, slope=slope, corrected=corrected))
