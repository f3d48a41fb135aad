"""Error bars from the distance to a twin solve with halved steps.

With the estimated error e, standard normal numbers xi and eta_k, and a standard normal vector zeta,

    y(t) = mean(t) + xi e(t) + sum_k w_k(t) eta_k(t) e(t_k) + white(t) * zeta.

The sum, over the steps next to t, is a floor for the places where e crosses zero. As it is made of
values of e, it keeps their smoothness and invariants. The white part is rounding, and all that the
twin did not measure.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .._guards import memory
from .._linalg.arrays import EPS, Array, abs2
from .._linalg.rotation import triangularize
from .._states.covariance import Draw
from .._states.mean import Orders
from .floor import SHARE, Floor, Neighbours, find
from .linear_maps import low_rank
from .moments import ascending_batches, means_at, require_finite
from .protocols import DrawFor, Marginal
from .record import Record
from .sampling import TooFewNumbers, coordinate_wise
from .spread import Spread

# A batch takes several times the memory of its moments, which matters for large states.
_SMALLEST_TO_DIVIDE, _BATCHES = 1000, 8
# The twin shares the rounding of t within f, and the calls a few floats before a stop or the end.
_FLOATS_IN_TIME = 2


def error_per_difference(order: int) -> float:
    """The twin has an error too, which is smaller by ``2^(order + 1)``."""
    return 1 / (1 - 0.5 ** (order + 1))


@dataclass(eq=False)
class Measurement:
    """The twin of a trajectory.

    If the solve kept only some times, so does this: ``differences`` holds mean minus twin at
    ``kept_times``, ``grid`` only the steps next to those, and ``twin`` only its two ends.
    """

    twin: Record
    grid: Array  # These are the times of the solve's steps.
    steps: int
    kept_times: Array
    differences: list[Array]
    floor: Literal["steps", "slopes", "white"] = "steps"
    """A white floor has the same variances, but is a part of ``white(t) * zeta``. One with slopes
    also covers the zeros of e inside a step, where it may be far larger than at the ends."""
    # These are the times of resets and jumps.
    changes: Array = field(default_factory=lambda: np.zeros(0))
    feels_rounded_time: bool = False
    """Whether f depends on t, and t is so large that its rounding counts."""
    doubts: list[Array | None] = field(default_factory=list)
    """At each time of the grid, what the error may lack in y. The floor is raised by it."""
    floors: list[Array] = field(default_factory=list)
    """If only some times were kept, the raised differences at the times of the grid. Missing rows
    of derivatives are zero. Up to format 3, these were among ``differences``."""

    @property
    def until(self) -> float:
        """The twin may have failed before the end of the solve."""
        return float(self.twin.times[-1])


restored_measurement = partial(Measurement, floor="white")
"""What was stored with no kind of floor had a white one."""


class Parts(NamedTuple):
    """The terms of y at some times. Arrays are ``(times, d * len(orders))``."""

    means: Array
    errors: Array
    floor: Floor
    white: Array  # These are variances.

    def variances(self) -> Array:
        with np.errstate(all="ignore"):
            variances = self.floor.variances()
            variances += self.white
            variances += abs2(self.errors)
        require_finite(variances)
        return variances

    def spread(self, index: int) -> Spread:
        _, places, weights, _ = self.floor.neighbours
        error, at_steps = self.errors[index], self.floor.errors[places[index]]
        doubt = SHARE * (at_steps[-1] - error) if len(at_steps) else 0 * error
        errors = np.concatenate([error[None], weights[index, :, None] * at_steps])
        return Spread(self.means[index], errors, self.white[index], errors[:0], doubt)

    def deviations(self, latents: Array, scalars: Array, zeta: Array) -> Array:
        """``(k, times, n)`` for k rows of xi with the floor's ``latents``, and of zeta."""
        found = scalars[:, :1, None] * self.errors
        self.floor.add_to(found, latents, scalars[:, 1:])
        found += zeta[:, None] * np.sqrt(self.white)
        return found


@dataclass
class MeasuredPosterior:
    trajectory: Record
    measurement: Measurement
    is_smoothed: bool

    def errors(self, times: Array, orders: Orders = (0,)) -> tuple[Array, Array]:
        """Means and the estimates of mean minus truth, each ``(len(times), len(orders), d)``."""
        model, size = self.trajectory.model, self.trajectory.batch_size
        shape, dtype = (len(times), len(orders), model.size), complex if model.is_complex else float
        means, errors = np.empty(shape, dtype), np.empty(shape, dtype)
        with np.errstate(all="ignore"):
            for part in ascending_batches(times, size):
                mean, difference = self._compared(times[part], orders)
                means[part], errors[part] = model.states(mean), model.states(difference)
            errors *= error_per_difference(model.order)
        first = self.trajectory.states[0].exact_value
        if first is not None and orders[0] == 0:
            means[times == self.trajectory.times[0], 0] = first
        return means, errors

    def _errors_alone(self, times: Array, orders: Orders) -> Array:
        """At ascending times. Without the means, it takes half the transforms."""
        model = self.trajectory.model
        return error_per_difference(model.order) * model.states(self._compared(times, orders)[1])

    def _compared(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        """The means and their differences from the twin, in the model's own coordinates."""
        if len(self.measurement.kept_times):
            return self._compared_where_kept(times, orders)
        return self._compared_with_twin(times, orders)

    def _compared_with_twin(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        means, twin = (
            self.trajectory.means_at(times, self.is_smoothed, orders),
            self.measurement.twin,
        )
        differences, count = np.empty_like(means), np.count_nonzero(~self._is_unmeasured(times))
        differences[count:] = 0
        if count:
            # Early in a step, the twin's mere prediction would be little better than ours.
            read = (
                partial(twin.means_at, is_smoothed=True)
                if self.is_smoothed
                else twin.sharpened_means_at
            )
            theirs = read(times[:count], orders=orders)
            theirs = self.trajectory.converted(twin.model, theirs)
            np.subtract(means[:count], theirs, out=differences[:count])
        return means, differences

    def _compared_where_kept(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        measurement, trajectory = self.measurement, self.trajectory
        places, is_kept = find(times, measurement.kept_times)
        if not is_kept.any():
            return self._compared_with_twin(times, orders)
        # Up to format 3, the neighbours were kept too. Nobody reads their means.
        is_saved = is_kept & find(times, trajectory.times)[1]
        saved = (
            trajectory.means_at(times[is_saved], self.is_smoothed, orders) if is_saved.any() else 0
        )
        kept = np.array([measurement.differences[k] for k in places[is_kept].tolist()])[
            :, list(orders)
        ]
        if is_saved.all():
            return np.asarray(saved), kept
        means, differences = np.zeros((2, len(times), *kept.shape[1:]), kept.dtype)
        means[is_saved], differences[is_kept] = saved, kept
        if not is_kept.all():
            means[~is_kept], differences[~is_kept] = self._compared_with_twin(
                times[~is_kept], orders
            )
        return means, differences

    def _is_unmeasured(self, times: Array) -> Array:
        return self.measurement.until < np.minimum(times, self.trajectory.times[-1])

    def parts(self, times: Array, orders: Orders) -> Parts:
        means, errors = self.errors(times, orders)
        with np.errstate(all="ignore"):
            neighbours = Neighbours.of(times, self.measurement.grid, self.measurement.changes)
            at_steps = self._errors_at_steps(neighbours.steps, times, errors, orders)
            floor = Floor(neighbours, _flat(at_steps))
            white = _flat(self._white_variances(times, means, orders))
            if self.measurement.floor == "slopes" and orders[0] == 0:
                floor = self._with_slopes(floor, times)
            if self.measurement.floor == "white":
                floor, white = Floor.empty(*white.shape), white + floor.variances()
        require_finite(means, errors, at_steps, white)
        return Parts(_flat(means), _flat(errors), floor, white)

    def _with_slopes(self, floor: Floor, times: Array) -> Floor:
        _, _, weights, positions = floor.neighbours
        rows, kept = np.flatnonzero((weights > 0).all(axis=1)), self.measurement.differences
        rows = rows[times[rows].argsort(kind="stable")]
        if not len(rows) or (kept and len(kept[0]) < 2):
            return floor
        lengths = np.diff(self.measurement.grid).take(positions[rows].astype(int), mode="clip")
        size = self.trajectory.model.size
        changes = np.zeros((len(rows), floor.errors.shape[1] // size, size), floor.errors.dtype)
        changes[:, :1] = lengths[:, None, None] * self._errors_alone(times[rows], (1,))
        return floor.with_slopes(rows, _flat(changes))

    def _errors_at_steps(self, steps: Array, times: Array, errors: Array, orders: Orders) -> Array:
        """Those that are among ``times`` are not read again."""
        if floors := self.measurement.floors:
            model, found = (
                self.trajectory.model,
                np.zeros_like(errors, shape=(len(steps), *errors.shape[1:])),
            )
            for place, step in enumerate(steps.tolist()):
                if rows := [k for k in orders if k < len(floors[step])]:
                    found[place, : len(rows)] = model.states(floors[step][rows])
            found *= error_per_difference(model.order)
            return found
        wanted, order = self.measurement.grid[steps], np.argsort(times, kind="stable")
        places, is_known = find(wanted, times[order])
        found = errors[order[places]]
        if not is_known.all():
            found[~is_known] = self._errors_alone(wanted[~is_known], orders)
        if (doubts := self.measurement.doubts) and orders[0] == 0:
            some = [place for place, k in enumerate(steps.tolist()) if doubts[k] is not None]
            if some:
                raised = self.trajectory.model.states(np.array([doubts[steps[k]] for k in some]))
                found[some, 0] += raised / SHARE
        return found

    def _white_variances(self, times: Array, means: Array, orders: Orders) -> Array:
        """Rounding, and all that the twin did not measure."""
        trajectory, until = self.trajectory, self.measurement.until
        squares = abs2(EPS * math.sqrt(self.measurement.steps) * means)
        if trajectory.model.mixes_components:
            squares += squares.mean(axis=-1, keepdims=True)
        if orders[0] == 0 and (roundings := trajectory.roundings) is not None:
            squares[:, 0] += roundings.take(trajectory.times.searchsorted(times), 0, mode="clip")
        if orders[0] == 0 and self.measurement.feels_rounded_time:
            shifts = _FLOATS_IN_TIME * np.spacing(times)[:, None]
            squares[:, 0] += abs2(shifts * self.means(times, (1,)))
        squares[times == trajectory.times[0]] = 0
        # Where the twin failed, no digit is certain. After the solve, both merely extrapolate.
        if (is_unmeasured := self._is_unmeasured(times)).any():
            last = means_at(self.measurement.twin, np.array([until]), False, orders)
            last = last.reshape(-1, len(orders)).T
            squares[is_unmeasured] += abs2(means[is_unmeasured]) + abs2(last)
        for index in np.flatnonzero(times > trajectory.times[-1]):
            spread = trajectory.extrapolation_variance(float(times[index]), orders)
            if spread is not None:
                squares[index] += spread
        return squares

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        model = self.trajectory.model
        shape = (len(times), model.size * len(orders))
        means, variances = np.empty(shape, complex if model.is_complex else float), np.empty(shape)
        size = self.trajectory.batch_size
        if model.size >= _SMALLEST_TO_DIVIDE:
            size = min(size, len(times) // _BATCHES + 2)
        for part in ascending_batches(times, size):
            parts = self.parts(times[part], orders)
            means[part], variances[part] = parts.means, parts.variances()
        return means, variances

    def spreads(self, times: Array) -> Iterator[Spread]:
        size = self.trajectory.batch_size // _BATCHES + 1
        for start in range(0, len(times), size):
            parts = self.parts(times[start : start + size], (0,))
            yield from map(parts.spread, range(len(parts.means)))

    def means(self, times: Array, orders: Orders) -> Array:
        return means_at(self.trajectory, times, self.is_smoothed, orders)

    def marginal(self, t: float, orders: Orders) -> Marginal:
        parts = self.parts(np.array([t]), orders)
        parts.variances()  # This refuses what overflows.
        return low_rank(parts.spread(0))

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        parts, draw = self.parts(times, orders), draw_for(slice(0, count))
        parts.variances()  # This refuses what overflows.
        with np.errstate(all="ignore"):
            try:
                samples = self._sampled(parts, draw)
            except TooFewNumbers:
                samples = _sampled_by_root(parts, draw(len(times) * len(orders)))
            samples += parts.means
        return samples

    def _sampled(self, parts: Parts, draw: Draw) -> Array:
        size, latents = self.trajectory.model.size, parts.floor.latents()
        rows = len(latents) // size + 1
        noise = draw(rows + parts.means.shape[1] // size)
        scalars = noise[:rows].swapaxes(0, 1).reshape(noise.shape[1], rows * size)
        return parts.deviations(latents, scalars, coordinate_wise(noise[rows:]))


def _sampled_by_root(parts: Parts, noise: Array) -> Array:
    """A base measure has a number for each entry of a path, and there may be more latents."""
    latents, is_complex = parts.floor.latents(), np.iscomplexobj(noise)
    count = 1 + len(latents)
    total = count + parts.means.shape[1]
    memory.require(5 * total**2, is_complex, "Transforming these realizations", "Use sample()")
    units = np.eye(total)
    images = parts.deviations(latents, units[:, :count], units[:, count:])
    root = triangularize(images.reshape(len(units), -1).T)
    return (coordinate_wise(noise)[:, : root.shape[1]] @ root.T).reshape(
        noise.shape[1], *parts.means.shape
    )


def _flat(values: Array) -> Array:
    return coordinate_wise(values.swapaxes(0, 1))
