"""Uncertain inputs, carried by further solves.

Each input u, in units of its deviation, is solved at one value on either side of its mean. The
parabola ``y0 + A u + B u^2`` through the three solutions has the mean ``y0 + B`` and the variance
``(A + B skewness)^2 + B^2 (kurtosis - 1 - skewness^2)``, and the inputs add up. One more solve, the
probe, moves all inputs at once. It shows what the parabolas miss and, since its error is measured,
how well the solver resolves the differences. Monte Carlo has draws in place of the pairs.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from .._linalg.arrays import TINY, Array, abs2, mix
from .._states.mean import Orders
from .linear_maps import widened
from .moments import require_finite
from .observation import Observable, observe
from .protocols import DrawFor, Marginal, Posterior
from .sampling import numbers_from, stratified

GAUSSIAN_AXIS = (-math.sqrt(3), math.sqrt(3), 0.0, 3.0)
_BATCH_ENTRIES = 2**22
_GOLDEN = (math.sqrt(5) - 1) / 2
# An observable is tried at so many draws that are so much too wide. If its parabolas are off by
# this share of its deviation, it is averaged over many draws.
_TRIALS, _WIDENING, _POOR_FIT, _DRAWS = 16, 1.5, 0.3, 1024


class Member(Protocol):
    """One of the further solves."""

    @property
    def end(self) -> float: ...

    @property
    def is_stopped(self) -> bool: ...

    def knows(self, times: Array) -> Array: ...

    def means(self, times: Array, is_smoothed: bool, orders: Orders) -> Array: ...

    def errors(self, times: Array, is_smoothed: bool, orders: Orders) -> Array | float: ...


class Terms(NamedTuple):
    """What uncertain inputs add to a mean, and rows whose squares they add to its variance."""

    shift: Array
    rows: Array


def points_of(axes: Array) -> Array:
    """Returns a row of inputs for the probe, and then for the two sides of each axis."""
    count = len(axes)
    # The probe moves no two inputs alike, so that their effects cannot cancel.
    places = np.arange(count)
    sides, sizes = places * math.sqrt(2) % 1 < 0.5, 0.4 + 1.2 * ((0.5 + places * _GOLDEN) % 1)
    points = np.zeros((1 + 2 * count, count))
    points[0] = np.where(sides, axes[:, 1], axes[:, 0]) * np.sqrt(sizes / 3)
    points[1:][np.arange(2 * count), places.repeat(2)] = axes[:, :2].ravel()
    return points


@dataclass(eq=False)
class Ensemble:
    """The members are at ``points_of(axes)``, or else draws. The first has a measured error."""

    members: Sequence[Member]
    axes: Array
    """For each input: its two values, its skewness and its kurtosis."""
    is_sampled: bool = False
    until: float = math.inf
    """A member that failed or was interrupted is known only up to here."""

    @cached_property
    def _probe(self) -> Array:
        return points_of(self.axes)[0]

    def terms(self, centre: Array, values: Iterable[Array], noise: Array) -> Terms:
        """``values`` are those of the members, and ``noise`` is the error of such a change.

        The first ``len(axes)`` rows of parabolas are their linear part, and the last is the noise.
        """
        changes = np.array([value - centre for value in values])
        if self.is_sampled:
            shift = changes.mean(axis=0)
            rows = (changes - shift) / math.sqrt(len(changes) - 1)
            return Terms(shift, np.concatenate([rows, noise[None]]))
        low, high, skewness, kurtosis = self.axes.T.reshape(4, -1, *[1] * centre.ndim)
        below, above = changes[1::2] / low, changes[2::2] / high
        bends = (above - below) / (high - low)
        slopes, shift = above - bends * high, bends.sum(axis=0)
        missed = (
            changes[0] - mix(self._probe[None], slopes)[0] - mix(self._probe[None] ** 2, bends)[0]
        )
        # The errors of all members may add up in the shift.
        gain = np.clip(np.abs(shift) / (np.abs(noise) + TINY), 1, max(1, len(slopes) / 3))
        curved = bends * np.sqrt(np.maximum(kurtosis - 1 - skewness**2, 0))
        last = [missed, noise * gain]
        return Terms(shift, np.concatenate([slopes + bends * skewness, curved, last]))


@dataclass
class WidenedPosterior:
    """The solver's own posterior, with the terms of some uncertain ``inputs`` added."""

    own: Posterior
    inputs: int
    batch_size: int

    def terms(self, times: Array, orders: Orders, centre: Array) -> Terms:
        """``centre`` holds the solver's own means."""
        raise NotImplementedError

    def batches(self, times: Array) -> list[slice]:
        return [slice(k, k + self.batch_size) for k in range(0, len(times), self.batch_size)]

    def means(self, times: Array, orders: Orders) -> Array:
        means = self.own.means(times, orders)
        for part in self.batches(times):
            means[part] += self.terms(times[part], orders, means[part]).shift
        return means

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        means, variances = self.own.moments(times, orders)
        for part in self.batches(times):
            shift, rows = self.terms(times[part], orders, means[part])
            means[part] += shift
            with np.errstate(all="ignore"):
                variances[part] += abs2(rows).sum(axis=0)
        require_finite(variances)
        return means, variances

    def marginal(self, t: float, orders: Orders) -> Marginal:
        own = self.own.marginal(t, orders)
        shift, rows = self.terms(np.array([t]), orders, own.mean[None])
        return widened(own, shift[0], rows[:, 0], self.inputs)

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        paths, centre = (
            self.own.paths(times, orders, count, draw_for),
            self.own.means(times, orders),
        )
        weights = None
        for part in self.batches(times):
            shift, rows = self.terms(times[part], orders, centre[part])
            weights = self._weights(len(rows), count, draw_for) if weights is None else weights
            paths[:, part] += shift + mix(weights, rows)
        return paths

    def _weights(self, rows: int, count: int, draw_for: DrawFor) -> Array:
        return numbers_from(draw_for(slice(0, count)), rows, are_real=True)


class EnsemblePosterior(WidenedPosterior):
    def __init__(
        self, own: Posterior, centre: Member, ensemble: Ensemble, size: int, is_smoothed: bool
    ) -> None:
        batch_size = _BATCH_ENTRIES // (size * len(ensemble.members)) + 1
        super().__init__(own, len(ensemble.axes), batch_size)
        self._centre, self.ensemble, self._is_smoothed = centre, ensemble, is_smoothed

    def _read(
        self, times: Array, orders: Orders, has_noise: bool = True
    ) -> tuple[list[Array], Array | float]:
        """Returns the means of the members, and the error of the first one's change."""
        if (times > self.ensemble.until).any():
            raise ValueError(
                f"t={times.max()} lies beyond t={self.ensemble.until}, up to which the "
                "uncertainty of the inputs was carried. Ask for earlier times."
            )
        members, centre, rest = self.ensemble.members, self._centre, (self._is_smoothed, orders)

        def own(member: Member) -> Array:
            """If an event ended the solves, the last state is that at the event in each."""
            has_ended = centre.is_stopped and member.is_stopped
            return np.where(times == centre.end, member.end, times) if has_ended else times

        noise: Array | float = 0.0
        if has_noise:
            noise = members[0].errors(own(members[0]), *rest) - centre.errors(times, *rest)
        return [member.means(own(member), *rest) for member in members], noise

    def terms(self, times: Array, orders: Orders, centre: Array, has_noise: bool = True) -> Terms:
        values, noise = self._read(times, orders, has_noise)
        with np.errstate(all="ignore"):
            return self.ensemble.terms(centre, values, noise + np.zeros_like(centre))

    def _weights(self, rows: int, count: int, draw_for: DrawFor) -> Array:
        """A path of Monte Carlo is one of its draws, and need not be Gaussian."""
        weights = super()._weights(rows, count, draw_for)
        if self.ensemble.is_sampled:
            chosen = np.minimum((ndtr(weights[:, 0]) * (rows - 1)).astype(int), rows - 2)
            weights[:, :-1] = math.sqrt(rows - 2) * (chosen[:, None] == np.arange(rows - 1))
        return weights

    def observe(self, g: Observable, times: Array) -> list[tuple[Array, Array]]:
        """g is read on the members themselves, which follows its own curvature too."""
        found = observe(self.own, g, times)
        for part in self.batches(times):
            centres = self.own.means(times[part], (0,))
            values, noise = self._read(times[part], (0,))
            noises = noise + np.zeros_like(centres)
            for row, place in enumerate(range(len(times))[part]):
                at, states = partial(g, float(times[place])), [each[row] for each in values]
                (value, variance), centre = found[place], centres[row]
                error = np.nan_to_num(at(centre - noises[row]) - value, posinf=0, neginf=0)
                shift, rows = self.ensemble.terms(value, map(at, states), np.asarray(error))
                mean, spread = value + shift, abs2(rows).sum(axis=0)
                if not self.ensemble.is_sampled:
                    of_y = self.ensemble.terms(centre, states, noises[row])
                    of_y, of_g = of_y._replace(shift=centre + of_y.shift), Terms(mean, rows)
                    mean, spread = _improved(at, of_y, of_g, spread, variance)
                found[place] = mean, variance + spread
        return found


def _improved(
    g: Callable[[Array], Array], of_y: Terms, of_g: Terms, spread: Array, own: Array
) -> tuple[Array, Array]:
    """The mean and the variance of g. Both ``Terms`` have their mean as the shift.

    A maximum or a threshold is no sum of parabolas, even if y is. Then g is averaged over draws of
    the parabolas of y, which take no solves.
    """
    count = len(of_y.rows) // 2 - 1

    def drawn(terms: Terms, weights: Array) -> Array:
        return terms.shift + mix(weights[None], terms.rows[:-2])[0]

    trials = _weights_of_draws(_TRIALS, count, _WIDENING)
    misses = np.mean([abs2(g(drawn(of_y, x)) - drawn(of_g, x)) for x in trials], axis=0)
    if not (is_poor := misses > _POOR_FIT**2 * (spread + own)).any():
        return of_g.shift, spread
    total = squares = 0 * of_g.shift
    for weights in _weights_of_draws(_DRAWS, count, 1.0):
        change = g(drawn(of_y, weights)) - of_g.shift
        total, squares = total + change / _DRAWS, squares + abs2(change) / _DRAWS
    # The draws lack what the parabolas of y miss, and the noise.
    lacking = abs2(g(of_y.shift + of_y.rows[-2]) - g(of_y.shift)) + abs2(of_g.rows[-1])
    sampled = np.maximum(squares.real - abs2(total), 0) + lacking
    is_poor &= np.isfinite(sampled)  # A draw may lie outside the domain of g.
    return np.where(is_poor, of_g.shift + total, of_g.shift), np.where(is_poor, sampled, spread)


@lru_cache(maxsize=4)
def _weights_of_draws(count: int, inputs: int, scale: float) -> Array:
    """Those of the linear rows and of the curved ones."""
    normal = scale * ndtri(stratified(np.random.default_rng(0), count, inputs))
    return np.hstack([normal, (normal**2 - 1) / math.sqrt(2)])
