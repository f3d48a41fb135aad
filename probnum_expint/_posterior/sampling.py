"""Joint samples of the smoothed posterior: latents backwards, then states forwards."""

import math
from collections.abc import Iterator

import numpy as np

from .._linalg.arrays import Array, mix
from .._states.covariance import Deviation, Draw
from .._states.gaussian import Gaussian, Model
from .._states.mean import Coordinates, Orders
from .moments import means_at, moments, require_finite
from .protocols import DrawFor
from .trajectory import Trajectory

_BATCH_ENTRIES = 2**23


class TooFewNumbers(ValueError):
    """The given realizations have run out. The draw that raises this error consumes none."""


def generator_draws(rng: np.random.Generator, model: Coordinates) -> DrawFor:
    return normal_draws(rng, model.size, model.is_complex)


def normal_draws(rng: np.random.Generator, size: int, is_complex: bool) -> DrawFor:
    def draw_for(samples: slice) -> Draw:
        def draw(rows: int) -> Array:
            shape = (rows, samples.stop - samples.start, size)
            if is_complex:
                return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2)
            return rng.standard_normal(shape)

        return draw

    return draw_for


def numbers_from(draw: Draw, count: int, are_real: bool = False) -> Array:
    """Draws ``count`` standard normal numbers for each sample, whatever the size of the state."""
    noise = draw(0)
    noise = draw(-(-count // noise.shape[2])).swapaxes(0, 1)
    found = noise.reshape(len(noise), noise.shape[1] * noise.shape[2])[:, :count]
    return math.sqrt(2) * found.real if are_real and found.dtype.kind == "c" else found


def stratified(rng: np.random.Generator, count: int, columns: int) -> Array:
    """Each column has one probability in each of ``count`` equal parts: a Latin hypercube."""
    parts = rng.permuted(np.tile(np.arange(count)[:, None], columns), axis=0)
    return ((parts + rng.random(parts.shape)) / count).clip(1e-16, 1 - 1e-16)


def given_draws(realizations: Array) -> DrawFor:
    """Hands out the rows of ``(samples, rows, d)`` standard normal numbers in turn."""

    def draw_for(samples: slice) -> Draw:
        remaining = realizations[samples].swapaxes(0, 1)

        def draw(rows: int) -> Array:
            nonlocal remaining
            if rows > len(remaining):
                raise TooFewNumbers(
                    "base_measure_realizations holds too few numbers: t must include every step "
                    "of the solver, and each jump needs one state more. Use sample() instead."
                )
            taken, remaining = remaining[:rows], remaining[rows:]
            return taken

        return draw

    return draw_for


def sample_marginal(gaussian: Gaussian, orders: Orders, count: int, draw_for: DrawFor) -> Array:
    """Draws deviations ``(count, d * len(orders))`` from the mean of one Gaussian."""
    draw = draw_for(slice(0, count))
    deviation = gaussian.deviation(gaussian.model.white_noise(draw, gaussian.columns), None, draw)
    return coordinate_wise(gaussian.model.read(deviation, orders))


def sample_paths(
    trajectory: Trajectory, times: Array, orders: Orders, count: int, draw_for: DrawFor
) -> Array:
    """Draws samples ``(count, len(times), d * len(orders))`` at times in any order."""
    model = trajectory.model
    distinct, positions = np.unique(times, return_inverse=True)
    if model.estimates_variances:
        means = means_at(trajectory, distinct, True, orders)
    else:
        marginals = (trajectory.marginal(t, is_smoothed=True) for t in distinct.tolist())
        means = moments(marginals, len(distinct), model, orders)[0]
    samples = np.empty((count, *means.shape), means.dtype)
    batch = max(1, _BATCH_ENTRIES // (len(trajectory.states) * model.size * (model.order + 1)))
    with np.errstate(all="ignore"):
        for start in range(0, count if len(distinct) else 0, batch):
            part = slice(start, min(start + batch, count))
            deviations = _deviations(trajectory, distinct.tolist(), draw_for(part))
            for index, (source, deviation) in enumerate(deviations):
                values = coordinate_wise(source.read(deviation, orders))
                samples[part, index] = means[index] + trajectory.inflation * values
    require_finite(samples)
    return samples if np.array_equal(distinct, times) else samples[:, positions]


def coordinate_wise(values: Array) -> Array:
    """Rearranges ``(orders, n, d)`` into probnum's order, ``(n, d * orders)``."""
    return np.moveaxis(values, 0, -1).reshape(values.shape[1], len(values) * values.shape[2])


def _sample_latents(trajectory: Trajectory, draw: Draw) -> tuple[list[Array], list[Array]]:
    """Samples each Gaussian's xi and each step's w, minus their posterior means."""
    last = trajectory.states[-1]
    xis, noises = [last.model.white_noise(draw, last.columns)], []
    for index in reversed(range(len(trajectory.steps))):
        step = trajectory.step(index)
        assert step.rotation is not None and step.innovation is not None
        model, size, seen = step.end.model, len(step.rotation), len(step.innovation)
        known = [xis[-1]] if trajectory.is_continued(index) else []
        fresh = model.white_noise(draw, size - seen - sum(map(len, known)))
        joint = mix(step.rotation.rows(size)[:, seen:], np.concatenate([*known, fresh]))
        xis.append(joint[: step.start.columns])
        noises.append(joint[step.start.columns :])
    return xis[::-1], noises[::-1]


def _deviations(
    trajectory: Trajectory, times: list[float], draw: Draw
) -> Iterator[tuple[Model, Deviation]]:
    """Yields the samples minus their mean at each of the ascending ``times``."""
    xis, noises = _sample_latents(trajectory, draw)
    wanted: dict[int, list[float]] = {}
    for t in times:
        index, elapsed = trajectory.locate(t)
        wanted.setdefault(index, []).append(t if elapsed else float(trajectory.times[index]))

    carried = None
    for index, gaussian in enumerate(trajectory.states[: max(wanted) + 1]):
        model, start = gaussian.model, float(trajectory.times[index])
        deviation, now = gaussian.deviation(xis[index], carried, draw), start
        is_last = index == len(trajectory.steps)
        like = gaussian if is_last else trajectory.step(index).end
        rows, end = model.noise_rows, math.inf if is_last else float(trajectory.times[index + 1])
        # After a jump of f, the step leaves with other derivatives than the last one brought.
        leaving = deviation
        if not is_last and trajectory.step(index).start is not gaussian:
            origin = trajectory.step(index).start
            leaving = origin.deviation(xis[index], deviation, draw)
        for t in wanted.get(index, []):
            if t > now:
                noise = model.white_noise(draw, rows)
                if not is_last:
                    split = like.split_noise(t - now, end - t, is_whole=now == start)
                    parts = mix(split, np.concatenate([noises[index], noise]))
                    noise, noises[index] = parts[:rows], parts[rows:]
                deviation = leaving = like.propagate(leaving, t - now, noise, draw)
                now, model = t, like.model
            yield model, deviation
        carried = None
        if model.carries_bridge and not is_last and trajectory.is_continued(index):
            dt = like.step if now == start else end - now
            carried = like.propagate(leaving, dt, noises[index], draw)
