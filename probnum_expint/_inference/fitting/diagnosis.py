"""The reasons not to trust a fit."""

import math
from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import abs2
from .laplace import Laplace
from .objective import Objective

_LARGEST_ERROR = 8.0  # in noises; beyond it, the error of its estimate biases the fit


class FitWarning(UserWarning):
    """A fit is not to be trusted, for the reason in its message."""


def complaints_about(objective: Objective, laplace: Laplace, is_converged: bool) -> Iterator[str]:
    point, count, names = objective.start, objective.problem.count, objective.space.names
    unmeasured = [run.solution.stats.unmeasured_from for run in point.runs if not run.is_measured]
    if unmeasured:
        yield (
            f"The solver's error could not be measured after t={unmeasured[0]}, so it is unknown "
            "how far it moves the estimate. Tighten atol and rtol, or use a smaller step."
        )
    elif not is_converged:
        yield (
            "The fit did not converge; next to these parameters the solve may fail, or end at an "
            "event before the last value. Start elsewhere, set bounds, or pass starts=20 or "
            "tempering=True."
        )
    if laplace.undetermined:
        listed = ", ".join(names[index] for index in laplace.undetermined)
        yield f"The data do not determine {listed}. Fix some of them, or observe more."
    if resting := [index for index in laplace.resting if index not in laplace.undetermined]:
        own, others = (", ".join(names[i] for i in each) for each in (resting, laplace.at_bounds))
        yield (
            f"The estimate of {own} rests on the bound of {others}, which the data hardly press "
            "against. Its standard error is too small: use profile() for an interval."
        )
    levels = {index for each in objective.problem.experiments for index in each.noise_masks}
    for index in sorted(i for i in levels if laplace.at_bounds.get(i) == "upper"):
        yield (
            f"The noise {names[index]} lies on its upper bound, so the standard errors are too "
            "small. Raise that bound."
        )
    if laplace.degrees_of_freedom < 1:
        yield (
            "The model can match every value, which leaves none to estimate the noise from. Give "
            "noise_std as a number, or observe more."
        )
    if (misfit := objective.misfit(point)) > max(2, 1 + 6 * math.sqrt(2 / count) + 12 / count):
        yield (
            f"The residuals are {math.sqrt(misfit):.3g} times as large as expected, so the "
            "covariance is not to be trusted. This may be a local optimum: pass tempering=True "
            "or starts=20, and check the model and noise_std."
        )
    if misses_pattern(objective):
        yield (
            "The estimated noise is about as large as the signal, and the residuals follow a "
            "pattern in time. This may be a local optimum: pass starts=20, and check the model."
        )
    is_global = [run.solution.stats.calibration == "global" for run in point.runs]
    sizes = [error.size for error, counts in zip(objective.errors, is_global) if error and counts]
    if not unmeasured and max(sizes, default=0) > _LARGEST_ERROR:
        yield (
            f"The solver's error is {max(sizes):.3g} times the noise, which is too much to be "
            "counted reliably. Tighten atol and rtol, or use a smaller step."
        )


def misses_pattern(objective: Objective) -> bool:
    """An estimated noise absorbs any misfit. What shows a poor optimum then is that the model
    explains little of the data's variation, and that neighbouring residuals agree."""
    left = variation = agreement = count = 0.0
    for each, residuals in zip(objective.problem.experiments, objective.start.residuals):
        readings = each.readings
        for indices in readings.traces_with_estimated_noise():
            scaled, weights = residuals.scaled[indices], 1 / residuals.noise[indices]
            values = readings.values[indices]
            centred = weights * (values - np.average(values, weights=weights**2))
            left, variation = left + abs2(scaled).sum(), variation + abs2(centred).sum()
            agreement, count = (
                agreement + np.vdot(scaled[1:], scaled[:-1]).real,
                count + len(scaled),
            )
    return bool(count and left > 0.5 * variation and agreement > max(0.3, 3 / count**0.5) * left)
