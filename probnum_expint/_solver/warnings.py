"""What a finished solve has to tell the user."""

import sys
import warnings
from types import FrameType

import numpy as np

from .._linalg.arrays import largest
from .._posterior.result import Result
from .._stepping.integration import Integration

_BEGINNING = 7  # Messages of one kind share so many letters before any number.
LARGE_ERROR = 0.1  # This is a share of the solution.
_NOTICEABLE_CHANGE, _ROUNDING_OF_START = 1e-3, 1e-11  # Relative to the tolerance, and to y0.
_AFTER_SOLVE = 3.0


_WRONG_PATTERN = (
    "jac_sparsity lacks entries of the Jacobian of f. They were found and used, so the "
    "solution holds. Correct the pattern, or leave it out."
)


class LargeErrorWarning(UserWarning):
    """The measured error is as large as a tenth of the solution."""


class CalibrationWarning(UserWarning):
    """The error could not be measured, or the error bars may miss part of it."""


class InconsistentInitialValueWarning(UserWarning):
    """The algebraic components of y0 did not meet the constraints, and were corrected."""


def warn_about_start(integration: Integration) -> None:
    if integration.problem.corrected is None:
        return
    given, y0 = integration.problem.corrected
    changes, tolerances = np.abs(y0 - given), integration.control.tolerance(y0)
    rounding = _ROUNDING_OF_START * largest(y0 / tolerances)
    # An earlier solve has met the constraints only about as well as its tolerances.
    least = _NOTICEABLE_CHANGE if integration.options.inherited is None else _AFTER_SOLVE
    noticeable = np.flatnonzero(changes > max(least, min(rounding, 1)) * tolerances)
    if len(noticeable):
        i = noticeable[changes[noticeable].argmax()]
        message = (
            "y0 is inconsistent with the constraints of the singular mass_matrix, so its "
            f"algebraic part was corrected, keeping mass_matrix @ y0. {len(noticeable)} of "
            f"{len(y0)} components changed, y0[{i}] the most: by {changes[i]:.3g}, from "
            f"{given[i]:.6g} to {y0[i]:.6g}."
        )
        warn(InconsistentInitialValueWarning(message))


def warn_about(integration: Integration, result: Result, probe: Integration | None = None) -> None:
    found = warnings_about(integration, result)
    for warning in merged(found, [] if probe is None else warnings_about(probe, result)):
        warn(warning)


def merged(own: list[Warning], of_probe: list[Warning]) -> list[Warning]:
    """A solve with other inputs mostly repeats the warnings, with other numbers."""
    beginnings = {str(each)[:_BEGINNING] for each in own}
    return own + [each for each in of_probe if str(each)[:_BEGINNING] not in beginnings]


def warnings_about(integration: Integration, result: Result) -> list[Warning]:
    estimator = integration.estimator
    cautions = [_WRONG_PATTERN] * integration.stepper.problem.field.has_wrong_pattern
    cautions += dict.fromkeys(integration.cautions)
    if estimator is not None and estimator.failure is not None:
        cautions.append(unmeasured_note(integration, result))
    found: list[Warning] = [CalibrationWarning(caution) for caution in cautions]
    if estimator is not None and estimator.relative_error >= LARGE_ERROR:
        size = f"{estimator.relative_error:.0%}" if estimator.relative_error < 10 else "over 1000%"
        remedy = "Use a smaller step" if integration.control.is_fixed else "Tighten atol and rtol"
        seen = f"The measured error reaches {size} of the solution's size"
        found.append(
            LargeErrorWarning(f"{seen}. {remedy}. sol.error_estimate() shows where it lies.")
        )
    return found


def unmeasured_note(integration: Integration, result: Result) -> str:
    assert integration.estimator is not None
    shown = "Later error bars are as wide as the solution."
    if result.stats.calibration == "local":
        shown = 'All error bars are those of calibration="local", and may be far too narrow.'
    start, cause = float(integration.estimator.reached), integration.estimator.failure
    return f"The error could not be measured after t={start}, because {cause}. {shown}"


def warn(warning: Warning) -> None:
    """Issues the warning in the name of the first caller outside this package and probnum."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("probnum.", "probnum_expint")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
