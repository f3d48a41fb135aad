"""Error bars from the distance to a twin solve with halved steps.

With the estimated error e, a standard normal number xi and a standard normal vector eta,

    y(t) = mean(t) + xi e(t) + floor(t) * eta.

The floor covers the places where e crosses zero, and rounding.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._filters.protocols import Orders
from .._linalg.arrays import EPS, Array, abs2
from .moments import means_at, require_finite
from .protocols import DrawFor, Marginal, MeanTrajectory, require_covariances
from .sampling import coordinate_wise
from .trajectory import Trajectory

_FLOOR_SHARE = 0.5  # of the root mean square of e at neighbouring steps


@dataclass(eq=False)
class Measurement:
    """The twin of a trajectory.

    If the solve kept only some times, so does this: ``differences`` holds mean minus twin for
    all derivatives at ``kept_times``, ``grid`` only the steps next to those, and ``twin`` only
    its two ends.
    """

    twin: Trajectory
    grid: Array  # the times of the solve's steps
    steps: int
    kept_times: Array
    differences: list[Array]

    @property
    def until(self) -> float:
        """The twin may have failed before the end of the solve."""
        return float(self.twin.times[-1])


@dataclass
class MeasuredPosterior:
    trajectory: MeanTrajectory
    measurement: Measurement
    is_smoothed: bool

    def errors(self, times: Array, orders: Orders = (0,)) -> tuple[Array, Array]:
        """Means and the estimates of mean minus truth, each ``(len(times), len(orders), d)``."""
        model, size = self.trajectory.model, self.trajectory.batch_size
        shape, dtype = (len(times), len(orders), model.size), complex if model.is_complex else float
        means, errors = np.empty(shape, dtype), np.empty(shape, dtype)
        gain = 2.0 ** (model.order + 1)  # how much more accurate the twin is
        with np.errstate(all="ignore"):
            for start in range(0, len(times), size):
                part = slice(start, start + size)
                found = zip(*(self._compared(t, orders) for t in times[part].tolist()))
                means[part], errors[part] = (model.states(np.array(rows)) for rows in found)
                errors[part] *= gain / (gain - 1)
        first = self.trajectory.gaussians[0].exact_value
        if first is not None and orders[0] == 0:
            means[times == self.trajectory.times[0], 0] = first
        return means, errors

    def _compared(self, t: float, orders: Orders) -> tuple[Array, Array]:
        """The mean and its difference from the twin, in the model's own coordinates."""
        measurement, trajectory = self.measurement, self.trajectory
        index = int(measurement.kept_times.searchsorted(t))
        if index < len(measurement.kept_times) and measurement.kept_times[index] == t:
            difference = measurement.differences[index][list(orders)]
            if t not in trajectory.times:  # a neighbour, whose mean nobody reads
                return difference, difference
            return trajectory.mean_at(t, self.is_smoothed, orders), difference
        mean = trajectory.mean_at(t, self.is_smoothed, orders)
        if self._is_unmeasured(t):
            return mean, np.zeros_like(mean)
        if self.is_smoothed:
            return mean, mean - measurement.twin.mean_at(t, True, orders)
        # Early in a step, the twin's mere prediction would be little better than ours.
        return mean, mean - measurement.twin.sharpened_mean_at(t, orders)

    def _is_unmeasured(self, t: float) -> bool:
        return self.measurement.until < min(t, self.trajectory.times[-1])

    def parts(self, times: Array, orders: Orders) -> tuple[Array, Array, Array]:
        """Means, errors and squared floors."""
        grid = self.measurement.grid
        late = np.minimum(grid.searchsorted(times), len(grid) - 1)
        early = np.where(grid[late] <= times, late, late - 1)
        neighbours = grid[[np.maximum(early - 1, 0), early, late]]
        means, errors = self.errors(times, orders)
        known = dict(zip(times.tolist(), errors))
        missing = np.setdiff1d(neighbours, times)
        known.update(zip(missing.tolist(), self.errors(missing, orders)[1]))

        floors = np.empty(means.shape)
        with np.errstate(all="ignore"):
            length = neighbours[2] - neighbours[1]
            share = np.where(length > 0, (times - neighbours[1]) / length, 0.0)
            # At a step, the mean square there and at the step before; in between, linear.
            weights = _FLOOR_SHARE**2 / 2 * np.array([1 - share, np.ones_like(share), share])
            size = self.trajectory.batch_size
            for part in (slice(start, start + size) for start in range(0, len(times), size)):
                floors[part] = self._rounding(times[part], means[part], orders)
                for row, weight in zip(neighbours[:, part].tolist(), weights[:, part]):
                    if weight.any():
                        floors[part] += weight[:, None, None] * abs2(
                            np.array([known[t] for t in row])
                        )
            for index in np.flatnonzero(times > self.measurement.until).tolist():
                floors[index] += self._beyond_the_twin(float(times[index]), means[index], orders)
        require_finite(means, errors, floors)
        return means, errors, floors

    def _rounding(self, times: Array, means: Array, orders: Orders) -> Array:
        squares = abs2(EPS * math.sqrt(self.measurement.steps) * means)
        if self.trajectory.model.mixes_components:
            squares += squares.mean(axis=-1, keepdims=True)
        if self.trajectory.model.rounding is not None and orders[0] == 0:
            gaussians = self.trajectory.gaussians
            indices = np.minimum(self.trajectory.times.searchsorted(times), len(gaussians) - 1)
            squares[:, 0] += np.array([gaussians[index].model.rounding for index in indices])
        squares[times == self.trajectory.times[0]] = 0
        return squares

    def _beyond_the_twin(self, t: float, mean: Array, orders: Orders) -> Array:
        """Where the twin failed, no digit is certain. After the solve, both merely extrapolate."""
        trajectory, variance = self.trajectory, np.zeros(mean.shape)
        if self._is_unmeasured(t):
            last = self.errors(np.array([self.measurement.until]), orders)
            variance += abs2(mean) + abs2(last[0][0]) + abs2(last[1][0])
        if (spread := trajectory.extrapolation_variance(t, orders)) is not None:
            variance += spread
        return variance

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        means, errors, variances = self.parts(times, orders)
        with np.errstate(all="ignore"):
            for variance, error in zip(variances, errors):
                variance += abs2(error)
        require_finite(variances)
        return _flat(means), _flat(variances)

    def means(self, times: Array, orders: Orders) -> Array:
        return means_at(self.trajectory, times, self.is_smoothed, orders)

    def marginal(self, t: float, orders: Orders) -> Marginal:
        parts = self.parts(np.array([t]), orders)
        mean, error, floor = (_flat(part)[0] for part in parts)
        with np.errstate(all="ignore"):
            variance = floor + abs2(error)
        require_finite(variance)

        def covariance() -> Array:
            require_covariances(1, len(mean), self.trajectory.model.is_complex)
            with np.errstate(all="ignore"):
                matrix = np.outer(error, error.conj())
            np.fill_diagonal(matrix, variance)
            return matrix

        def root() -> Array:
            require_covariances(2, len(mean), self.trajectory.model.is_complex)
            return np.column_stack([np.diag(np.sqrt(floor)), error])

        def deviations(count: int, draw_for: DrawFor) -> Array:
            return _deviations(*parts[1:], count, draw_for)[:, 0]

        return Marginal(mean, lambda: variance, covariance, root, deviations)

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        means, errors, floors = self.parts(times, orders)
        with np.errstate(all="ignore"):
            samples = _deviations(errors, floors, count, draw_for)
            samples += _flat(means)
        return samples


def _deviations(errors: Array, floors: Array, count: int, draw_for: DrawFor) -> Array:
    """One xi, and one eta for each derivative, serve all times."""
    noise = draw_for(slice(0, count))(1 + errors.shape[1])
    xi, eta = noise[0, :, 0], coordinate_wise(noise[1:])
    return xi[:, None, None] * _flat(errors) + eta[:, None] * _flat(np.sqrt(floors))


def _flat(values: Array) -> Array:
    return coordinate_wise(values.swapaxes(0, 1))
