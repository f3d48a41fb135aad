"""The Gaussian approximation around the estimate, and the parameters for which it fails."""

import math
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array, norm
from .objective import Objective, Point, Quadratic
from .trust_region import Model, Search

_WIDEST = 1e6  # An undetermined parameter has a deviation of at most so many times its size.
_UNDETERMINED = 10.0  # A parameter is undetermined if its deviation is so many times its size.
_MUCH_WIDER = 3.0
# Doubling a parameter has no effect if it changes less than so many standard errors.
_NO_EFFECT = 0.01
_NEARLY_PARALLEL = 0.05  # Slopes that differ by less than this need central differences.


class Laplace(NamedTuple):
    root: Array  # This is a root of the covariance, in the user's units.
    # It serves predictions, where undetermined parameters vary by only a few times their sizes.
    band_root: Array
    undetermined: list[int]
    at_bounds: dict[int, str]
    resting: list[int]  # Only the bound of another parameter pins these down.
    of_noise: list[int]  # These parameters act on the noise alone.
    vanished: list[int]  # These are the parameters of the noise whose term has come to nothing.
    gain_left: float  # A step within the bounds promises this gain.
    degrees_of_freedom: float  # They are those of the noise, and infinite if it is known.


def laplace_approximation(objective: Objective) -> Laplace:
    point, space, experiments = objective.start, objective.space, objective.problem.experiments
    theta, quadratic = point.theta, objective.quadratic(point)
    is_replayed = any(run.steps is not None for run in point.runs)
    if (
        is_replayed
        and _normalized(quadratic.rows[:, objective.free])[1].min(initial=1) < _NEARLY_PARALLEL
    ):
        quadratic = objective.quadratic(point, is_precise=True)
    resolution = max(1e-6, *(each.slopes.resolution for each in experiments))
    sides = {"lower": space.lower, "upper": space.upper}
    at_bounds = {i: side for i in objective.free for side in sides if theta[i] == sides[side][i]}
    inner = [index for index in objective.free if index not in at_bounds]

    sizes = _sizes(objective, point, quadratic)
    inflation, freedom = _for_estimated_noise(
        quadratic, inner, sizes, resolution, objective.counts(point)
    )
    rows = sizes * np.concatenate(
        [
            quadratic.of_predictions / inflation**0.5,
            quadratic.of_noise / inflation,
            quadratic.of_priors,
        ]
    )

    def root_with(widest: float) -> Array:
        """Those at a bound are held for the others, and have their own deviation from it."""
        root = np.zeros((len(theta), len(theta)))
        root[np.ix_(inner, inner)] = _covariance_root(rows[:, inner], resolution, widest)
        for index in at_bounds:
            own = _covariance_root(rows[:, [*inner, index]], resolution, widest)
            root[index, index] = norm(own[-1])
        return root

    root, narrow = root_with(_WIDEST), root_with(_UNDETERMINED)
    deviations, restrained = (np.linalg.norm(each, axis=1) for each in (root, narrow))
    # Those that trade off against an undetermined parameter are named with it.
    is_open = (deviations > _UNDETERMINED) | (deviations > 3 * restrained)
    narrow[list(at_bounds)] = 0
    resting: list[int] = []
    # A bound at zero is the model's own, but others are guesses. A parameter that the data hardly
    # press against one might as well lie its own size away.
    if loose := [index for index in at_bounds if theta[index]]:
        pull = np.maximum(np.abs(quadratic.gradient * sizes), 1.0)
        held = np.concatenate([rows, np.diag(pull)[loose]])[:, inner + loose]
        released = zip(inner, _covariance_root(held, resolution, _WIDEST))
        resting = [index for index, row in released if norm(row) > _MUCH_WIDER * deviations[index]]
    scales = Search(theta).scales(objective, point, quadratic)
    model = Model(objective, point, quadratic, scales)
    units = (space.units(theta) * sizes)[:, None]
    undetermined = np.flatnonzero(is_open).tolist()
    gain = model.gain(model.step(0.1))
    effects = np.linalg.norm(quadratic.of_noise / space.units(theta), axis=0)
    of_noise = np.flatnonzero((effects > 0) & ~quadratic.of_predictions.any(axis=0)).tolist()
    vanished = [i for i in of_noise if effects[i] * abs(theta[i]) < _NO_EFFECT]
    findings = undetermined, at_bounds, resting, of_noise, vanished
    return Laplace(units * root, units * narrow, *findings, gain, freedom)


def _sizes(objective: Objective, point: Point, quadratic: Quadratic) -> Array:
    """In steps of the search. A parameter that merely lies near zero has the size at which it
    would explain all of the predictions. One whose effect levels off has just its own."""
    space, theta = objective.space, point.theta
    sizes = np.where(space.is_log | (theta == 0), 1.0, np.abs(theta))
    lengths = np.linalg.norm(quadratic.rows, axis=0)
    ratios = np.concatenate([each.predicted / each.noise for each in point.residuals])
    whole = math.hypot(norm(np.sqrt(objective.counts(point)) * ratios), 1.0)
    slopes = quadratic.of_predictions
    for index in objective.free:
        length = lengths[index]
        if space.is_log[index] or not length or length * abs(theta[index]) > 0.1 * whole:
            continue
        is_linear = not theta[index]
        if not is_linear and _deviation(quadratic, objective.free, index) < abs(theta[index]):
            continue
        if not is_linear:
            # Well beyond its own size, and far enough to be seen.
            step = math.copysign(max(3 * abs(theta[index]), 0.1 / length), theta[index])
            moved = space.clip(theta + step * (np.arange(len(theta)) == index))
            step = moved[index] - theta[index]
            trial = objective.at(moved, point) if abs(step) > abs(theta[index]) else None
            if trial is not None:
                expected, change = step * slopes[:, index], objective.change(point, trial)
                if not expected.any():  # The parameter acts on the noise alone.
                    expected = step * quadratic.of_noise[:, index]
                    change = objective.change_of_noise(point, trial)
                is_linear = norm(change - expected) < 0.3 * norm(expected)
        if is_linear:
            sizes[index] = max(abs(theta[index]), 0.1 * whole / length)
    return sizes


def _deviation(quadratic: Quadratic, free: list[int], index: int) -> float:
    rows = quadratic.rows[:, free]
    lengths = np.linalg.norm(rows, axis=0)
    root = _covariance_root(rows / np.where(lengths, lengths, 1), 1e-8, _WIDEST)
    return norm(root[free.index(index)]) / lengths[free.index(index)]


def _for_estimated_noise(
    quadratic: Quadratic, inner: list[int], sizes: Array, resolution: float, counts: Array
) -> tuple[float, float]:
    """Fitting shrinks the residuals, and with them an estimated noise. Gives the factor that makes
    up for that in a variance, n / (n - p) in the plain case, and the degrees of freedom."""
    rows = (quadratic.rows * sizes)[:, inner]
    of_noise = (quadratic.of_noise * sizes)[:, inner]
    count = float(counts[of_noise.any(axis=1)].sum())
    if count < 0.5:
        return 1.0, math.inf
    root = _covariance_root(rows, resolution, _UNDETERMINED)
    spent = norm((quadratic.of_predictions * sizes)[:, inner] @ root) ** 2
    left = max(count * (1 - spent / counts.sum()), 0.01)
    return count / left, left


def _normalized(slopes: Array) -> tuple[Array, Array, Array]:
    """The lengths of the columns, and the singular values and directions at unit length."""
    lengths = np.linalg.norm(slopes, axis=0)
    units = np.where(lengths > 0, lengths, 1.0)
    padded = np.pad(slopes / units, [(0, len(units)), (0, 0)])
    return units, *np.linalg.svd(padded, full_matrices=False)[1:]


def _covariance_root(slopes: Array, resolution: float, widest: float) -> Array:
    """Columns that are parallel within the ``resolution`` of the differences count as parallel."""
    if not slopes.size:
        return np.zeros((0, 0))
    units, values, directions = _normalized(slopes)
    known = (values[:, None] * directions)[values > resolution]
    # Errors of the differences must not pass for a share in an undetermined direction.
    unknown = directions[values <= resolution]
    unknown = np.where(np.abs(unknown) > 10 * resolution, unknown, 0.0)
    known = known - known @ np.linalg.pinv(unknown) @ unknown if len(unknown) else known
    information = np.concatenate([known * units, np.eye(len(units)) / widest])
    return np.linalg.inv(np.linalg.qr(information, mode="r"))
