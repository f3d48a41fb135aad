"""The reasons not to trust a fit."""

import math
from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import Array, abs2
from .jump_times import misplaced_values
from .laplace import Laplace
from .objective import Objective

# This is in units of the noise. Beyond it, the error of the error's estimate biases the fit.
_LARGEST_ERROR = 8.0
_COLLAPSED = 1e-8  # This is a share of the value at the start.
# Log likelihoods that differ by less lie within the 95% interval of a profile.
_ABOUT_AS_GOOD = 1.92
_FAR = 3.0  # This is in standard errors.

Optimum = tuple[float, Array]
"""The negative log posterior where a start ended, and the parameters there."""


class FitWarning(UserWarning):
    """A fit is not to be trusted, for the reason in its message."""


def complaints_about(
    objective: Objective, laplace: Laplace, is_converged: bool, optima: list[Optimum]
) -> Iterator[str]:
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
    yield from misplaced_values(objective)
    if laplace.undetermined:
        listed = ", ".join(names[index] for index in laplace.undetermined)
        yield f"The data do not determine {listed}. Fix some of them, or observe more."
    yield from _vanished_noise(objective, laplace, is_converged)
    yield from _other_optima(objective, laplace, optima)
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


def _vanished_noise(objective: Objective, laplace: Laplace, is_converged: bool) -> Iterator[str]:
    space, theta = objective.space, objective.start.theta
    for index in laplace.of_noise:
        if index in laplace.vanished:
            yield (
                f"The noise term of {space.names[index]} ends at zero, where its standard error "
                "means little. Leave that term out, or use profile() for its upper limit."
            )
        elif not is_converged and abs(theta[index]) < _COLLAPSED * abs(space.start[index]):
            yield (
                f"The noise term of {space.names[index]} falls to zero, as the model can match "
                "some values exactly. Fix it, or give it a lower bound."
            )


def _other_optima(objective: Objective, laplace: Laplace, optima: list[Optimum]) -> Iterator[str]:
    """Starts that fit about as well, yet ended where the standard errors would rule that out."""
    space, theta = objective.space, objective.start.theta
    deviations = np.linalg.norm(laplace.root, axis=1) / space.units(theta)
    ordered = sorted(optima, key=lambda each: each[0])
    others: dict[int, float] = {}
    for value, other in ordered:
        if (drop := value - ordered[0][0]) < _ABOUT_AS_GOOD:
            distances = np.abs(np.where(space.is_log, np.log(other / theta), other - theta))
            is_far = distances > _FAR * max(1, math.sqrt(2 * drop)) * deviations
            others = {index: other[index] for index in np.flatnonzero(is_far).tolist()} | others
    if differing := sorted(others.keys() - {*laplace.undetermined, *laplace.vanished}):
        listed = ", ".join(
            f"{space.names[i]} = {theta[i]:.5g} or {others[i]:.5g}" for i in differing
        )
        yield (
            f"The starts found different optima that fit about equally well: {listed}. The "
            "standard errors hold around the first alone. Set bounds or priors that choose one, "
            "or observe more."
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
