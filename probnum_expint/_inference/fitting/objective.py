"""The negative log posterior near one set of solves, and its Gauss-Newton model.

Adaptive steps and a changing covariance would make it rough. So the solver's error stays as those
solves measured it, and other parameters get only a mean: by a replay of the same steps, or by a
solve so accurate that its steps do not matter.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import TINY, Array, largest
from ..._solution.solution import SolverError
from ..data.censoring import Censored
from ..likelihood.solver_error import SolverErrorModel, error_model
from ..sensitivities.forward_model import FAILURES, Run
from ..sensitivities.linear_states import LinearStates
from .problem import FitProblem

_REACH = 2.5  # Beyond so many horizons, blurred values count for nothing.
_LEAST_NOISE = 1e-13  # This is a share of the values.
_NONE_CENSORED = Censored.of(np.zeros(0))


class Residuals(NamedTuple):
    """Of one experiment."""

    predicted: Array
    noise: Array
    scaled: Array  # They are in units of the noise.
    whitened: Array  # They are real, and allow for the solver's error too.
    censored: Censored  # These values have rows of their own, at the end of ``whitened``.


@dataclass(eq=False)
class Point:
    theta: Array
    runs: list[Run]
    residuals: list[Residuals]
    whitened: Array
    value: float
    # These are the slopes of the states, once they are known.
    slopes: list[dict[int, Array]] = field(default_factory=list)


class Quadratic(NamedTuple):
    """For steps of the search. The curvature is the sum of ``rows.T @ rows`` over the three."""

    gradient: Array
    of_predictions: Array
    of_noise: Array
    of_priors: Array

    @property
    def rows(self) -> Array:
        return np.concatenate(self[1:])


class Objective:
    def __init__(
        self, problem: FitProblem, theta: Array, must_measure: bool, blur: float | None = None
    ) -> None:
        """Raises one of ``FAILURES`` if ``theta`` is unusable.

        ``blur`` inflates the noise beyond that share of each experiment's span. The solver's error
        is then left out, and no solve goes further than needed.
        """
        self.problem, self.space, self.is_blurred = problem, problem.space, blur is not None
        self.errors: list[SolverErrorModel | None] = []
        self._weights: list[Array | None] = []  # If given, they replace the noise.
        self._levels: list[int] = []  # These parameters are noise levels and nothing else.
        self.free = np.flatnonzero(~self.space.is_fixed).tolist()
        runs = [self._anchor(place, theta, must_measure, blur) for place in self._places]
        self.start = self._point(theta, runs)

    @property
    def _places(self) -> range:
        return range(len(self.problem.experiments))

    def _anchor(self, place: int, theta: Array, must_measure: bool, blur: float | None) -> Run:
        experiment, p = self.problem.experiments[place], self.space.values(theta)
        model, readings = experiment.model, experiment.readings
        t0, times, until = model.span[0], readings.times, None
        if blur is not None:
            horizon = blur * (times[-1] - t0) or model.span[1] - t0
            until = min(t0 + _REACH * horizon, model.span[1])
            times = np.minimum(times, until)
        is_measured = blur is None and (must_measure or not model.is_small)
        try:
            run = model.solve(theta, times, until, is_trial=not is_measured)
        except SolverError as error:  # The data before the failure can still lead away from it.
            if blur is None or not error.t > t0:
                raise
            until = 0.9 * error.t + 0.1 * t0
            run = model.solve(theta, np.minimum(times, until), until, is_trial=True)
        readings.require_usable(run.states, p)
        model.adopt(run)
        error_of_run = error_model(run.solution, readings, p) if is_measured else None
        weights = None
        if blur is not None:
            t, noise = readings.times[readings.rows], readings.expected(run.states, p)[1]
            weights = (t <= until) * np.exp(-(((t - t0) / horizon) ** 2)) / noise
        if run.steps is not None:
            experiment.slopes.examine(run, self.free)
            if model.can_replay:
                size = 0.0 if error_of_run is None else error_of_run.size
                model.prepare_replay(run, is_coarse=size**2 * len(readings.values) > 1)
            else:
                run.steps = None
        self.errors.append(error_of_run)
        self._weights.append(weights)
        return run

    def at(self, theta: Array, like: Point) -> Point | None:
        """With the noise levels at their best. None where a solve or a function fails."""
        try:
            runs = [
                each.model.replayed(run, theta)
                if run.steps is not None and each.model.can_replay
                else each.model.solve(theta, run.times, run.until, is_trial=True)
                for each, run in zip(self.problem.experiments, like.runs)
            ]
            return self.with_best_noise(self._point(theta, runs))
        except FAILURES:
            return None

    def adopt(self, point: Point) -> None:
        for each, run in zip(self.problem.experiments, point.runs):
            each.model.adopt(run)

    def _point(self, theta: Array, runs: list[Run]) -> Point:
        p, value, found = self.space.values(theta), self.space.penalty(theta), []
        for place, (each, run) in enumerate(zip(self.problem.experiments, runs)):
            predicted, noise = each.readings.expected(run.states, each.values_for_data(theta))
            if (weights := self._weights[place]) is None:
                weights = 1 / noise
                value += each.parts * float(np.log(noise[~each.readings.is_censored]).sum())
            scaled = weights * (each.readings.values - predicted)
            whitened, some = self._white(place, scaled[:, None]), each.readings.is_censored
            value += float(whitened[:, 0] @ whitened[:, 0]) / 2
            censored = _NONE_CENSORED
            if some.any():
                censored = Censored.of(self._damping(place) * scaled[some])
                value -= censored.log_likelihood
                as_exact = -censored.hazards / np.sqrt(censored.weights)
                whitened, scaled[some] = np.vstack([whitened, as_exact[:, None]]), -censored.hazards
            found.append(Residuals(predicted, noise, scaled, whitened, censored))
        whitened = np.concatenate([each.whitened[:, 0] for each in found])
        if not math.isfinite(value):
            raise FloatingPointError(f"The likelihood overflows at the parameters {p}.")
        return Point(theta, runs, found, whitened, value)

    def _white(self, place: int, columns: Array) -> Array:
        """Censored values are left out, and get zeros."""
        error, some = self.errors[place], self.problem.experiments[place].readings.is_censored
        columns = columns * ~some[:, None] if some.any() else columns
        found = columns if error is None else error.whiten(columns)
        if self.problem.experiments[place].parts == 1:
            return found.real
        return 2**0.5 * np.concatenate([found.real, found.imag])

    def _damping(self, place: int) -> Array | float:
        """The noise of each censored value over its deviation with the solver's error."""
        error = self.errors[place]
        return 1.0 if error is None else 1 / np.sqrt(1 + error.of_censored)

    def _like_whitened(self, place: int, point: Point, changes: Array) -> Array:
        """For columns of changes of the predictions, in units of the noise."""
        found, censored = self._white(place, changes), point.residuals[place].censored
        if not len(censored.weights):
            return found
        some = self.problem.experiments[place].readings.is_censored
        factors = self._damping(place) * np.sqrt(censored.weights)
        return np.vstack([found, factors[:, None] * changes[some].real])

    def _noise_rows(self, place: int, point: Point) -> Array:
        """For each value, the root of its information on the logarithm of its noise."""
        each, censored = self.problem.experiments[place], point.residuals[place].censored
        found = np.full(len(each.readings.values), math.sqrt(2 * each.parts))
        found[each.readings.is_censored] = np.sqrt(censored.weights) * np.abs(censored.margins)
        return found

    def counts(self, point: Point) -> Array:
        """How much each value counts: in full, unless it is censored."""
        is_censored = np.concatenate([x.readings.is_censored for x in self.problem.experiments])
        found = np.ones(len(is_censored))
        found[is_censored] = np.concatenate([each.censored.weights for each in point.residuals])
        return found

    def with_best_noise(self, point: Point) -> Point:
        """A noise level has a closed form, given the rest. With censored values, it is a guess."""
        theta = point.theta.copy()
        for index in set(self._levels).intersection(self.free):
            squares, count, size = 0.0, 0.0, TINY**0.5
            for place, each in enumerate(self.problem.experiments):
                if (mask := each.noise_masks.get(index)) is not None:
                    _, _, scaled, whitened, censored = point.residuals[place]
                    own, some = (
                        self._white(place, (mask * scaled)[:, None]),
                        each.readings.is_censored,
                    )
                    pulls = (censored.hazards * censored.margins)[mask[some]]
                    squares += float(own[:, 0] @ whitened[: len(own), 0] - pulls[pulls < 0].sum())
                    count += each.parts * int((mask & ~some).sum()) + float(pulls[pulls > 0].sum())
                    size = max(size, largest(each.readings.values[mask]))
            best = theta[index] * math.sqrt(max(squares, 0) / count if count else 1)
            theta[index] = max(best, _LEAST_NOISE * size)
        if not self._levels:
            return point
        found = self._point(self.space.clip(theta), point.runs)
        found.slopes = point.slopes
        return found if found.value < point.value else point

    def change(self, point: Point, other: Point) -> Array:
        """Of the predictions, whitened as at the first point."""
        found = []
        for place, (old, new) in enumerate(zip(point.residuals, other.residuals)):
            change = self._weights_at(place, point) * (new.predicted - old.predicted)
            found.append(self._like_whitened(place, point, change[:, None])[:, 0])
        return np.concatenate(found)

    def change_of_noise(self, point: Point, other: Point) -> Array:
        """In the units of ``Quadratic.of_noise``."""
        pairs = enumerate(zip(point.residuals, other.residuals))
        return np.concatenate(
            [self._noise_rows(k, point) * np.log(new.noise / old.noise) for k, (old, new) in pairs]
        )

    def _weights_at(self, place: int, point: Point) -> Array:
        weights = self._weights[place]
        return 1 / point.residuals[place].noise if weights is None else weights

    def misfit(self, point: Point) -> float:
        """The mean square of the whitened residuals."""
        exact = sum(
            x.parts * np.count_nonzero(~x.readings.is_censored) for x in self.problem.experiments
        )
        count = exact + sum(float(each.censored.weights.sum()) for each in point.residuals)
        return float(point.whitened @ point.whitened / max(count, 1))

    def log_likelihood(self, point: Point) -> float:
        total = self.space.penalty(point.theta) - point.value
        for each, error in zip(self.problem.experiments, self.errors):
            constant = int((~each.readings.is_censored).sum()) * math.log(2 * math.pi / each.parts)
            constant += 0.0 if error is None else error.log_determinant
            total += each.readings.log_jacobian - each.parts * constant / 2
        return total

    def quadratic(self, point: Point, is_precise: bool = False) -> Quadratic:
        experiments, theta = self.problem.experiments, point.theta
        if is_precise or not point.slopes:
            point.slopes = [
                each.slopes.of(run, self.free, is_precise)
                for each, run in zip(experiments, point.runs)
            ]
        columns = [self._columns(place, point) for place in self._places]
        has_effect = np.any([each.any(axis=(0, 1)) for each in columns], axis=0)
        if idle := [index for index in self.free if not has_effect[index]]:
            for place, (each, run) in enumerate(zip(experiments, point.runs)):
                if found := each.slopes.overlooked(run, idle):
                    point.slopes[place] |= found
                    columns[place] = self._columns(place, point)
        self._levels = [] if self.is_blurred else self._pure_levels(columns)
        gradient, curvature = self.space.penalty_derivatives(theta)
        units, means, noises = self.space.units(theta), [], []
        for place, (each, (of_mean, of_noise)) in enumerate(zip(experiments, columns)):
            _, _, scaled, whitened, censored = point.residuals[place]
            of_mean = of_mean * units * self._weights_at(place, point)[:, None]
            of_noise = of_noise.real * units * (not self.is_blurred)
            means.append(self._like_whitened(place, point, of_mean))
            pulls = np.full(len(scaled), float(each.parts))
            pulls[each.readings.is_censored] = censored.hazards * censored.margins
            stretched = self._white(place, scaled[:, None] * of_noise)
            gradient += pulls @ of_noise - whitened[:, 0] @ means[-1]
            gradient -= whitened[: len(stretched), 0] @ stretched
            noises.append(self._noise_rows(place, point)[:, None] * of_noise)
        priors = np.diag(np.sqrt(curvature))
        return Quadratic(gradient, np.concatenate(means), np.concatenate(noises), priors)

    def _columns(self, place: int, point: Point) -> Array:
        """The derivatives of the predictions and of the log of the noise: ``(2, values, p)``."""
        experiment, residuals = self.problem.experiments[place], point.residuals[place]
        base = np.array([residuals.predicted, np.log(residuals.noise)])
        sizes = np.array([np.abs(base[0]) + 1e-3 * residuals.noise, np.ones(base.shape[1])])

        def read(states: Array, theta: Array) -> Array:
            p = experiment.values_for_data(theta)
            predicted, noise = experiment.readings.expected(states, p)
            return np.array([predicted, np.log(noise)])

        linear = LinearStates(point.theta, point.runs[place].states, point.slopes[place])
        precision = max(series.precision for series in experiment.readings.series)
        return linear.derivatives(read, base, sizes, self.free, experiment.differences, precision)

    def _pure_levels(self, columns: list[Array]) -> list[int]:
        experiments = self.problem.experiments
        named = {index for each in experiments for index in each.noise_masks}

        def is_pure(index: int) -> bool:
            return not any(
                of_mean[:, index].any()
                or (of_noise[:, index].astype(bool) != each.noise_masks.get(index, False)).any()
                for each, (of_mean, of_noise) in zip(experiments, columns)
            )

        return [index for index in named - self.space.priors.keys() if is_pure(index)]
