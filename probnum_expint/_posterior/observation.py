"""The marginals of a function of the state, under any posterior."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._linalg.arrays import Array, covariance_root
from .._linalg.low_rank import compressed
from .measured import MeasuredPosterior
from .protocols import Marginal, Posterior
from .sampling import normal_draws
from .spread import Spread, observed

Observable = Callable[[float, Array], Array]

_LARGEST_FACTORIZED = 512  # A larger covariance of full rank is sampled.
_SAMPLES, _BATCH, _MOST_KEPT = 128, 8, 16


def observe(posterior: Posterior, g: Observable, times: Array) -> list[tuple[Array, Array]]:
    """Returns the value and the variance of ``g(t, y)`` at each time."""
    if isinstance(posterior, MeasuredPosterior):  # It reads many times at once.
        pairs = zip(times.tolist(), posterior.spreads(times))
        return [observed(partial(g, t), each.mean, each.errors, each.white) for t, each in pairs]
    return [observed_at(posterior.marginal(t, (0,)), partial(g, t)) for t in times.tolist()]


def observed_at_once(
    posterior: Posterior, g: Callable[[Array], Array], times: Array, means: Array
) -> Array:
    """Returns the variances of a function that takes a row of y for each time."""
    if not isinstance(posterior, MeasuredPosterior):  # The errors of all components may add up.
        return observed(g, means, [np.sqrt(posterior.moments(times, (0,))[1])])[1]
    _, errors, floor, white = posterior.parts(times, (0,))
    return observed(g, means, [errors, *floor.columns().swapaxes(0, 1)], white)[1]


def observed_at(marginal: Marginal, g: Callable[[Array], Array]) -> tuple[Array, Array]:
    if (spread := marginal.spread) is not None:
        return observed(g, spread.mean, spread.rows, spread.white)
    return observed(g, marginal.mean, factors_of(marginal))


def spread_of(marginal: Marginal) -> Spread:
    """Its own, or else one without a measured error."""
    if marginal.spread is not None:
        return marginal.spread
    mean, rows = marginal.mean, np.array(list(factors_of(marginal)))
    if len(mean) > _LARGEST_FACTORIZED:
        rows = compressed(rows, marginal.inputs, _MOST_KEPT, marginal.variance())
    return Spread(mean, np.zeros_like(mean)[None], np.zeros(len(mean)), rows, np.zeros_like(mean))


def factors_of(marginal: Marginal) -> Iterator[Array]:
    """Yields rows whose squares sum to the covariance, or to an estimate if that is large."""
    size, is_complex = len(marginal.mean), np.iscomplexobj(marginal.mean)
    if size <= _LARGEST_FACTORIZED:
        rows = covariance_root(marginal.covariance()).T
        yield from np.concatenate([rows, 1j * rows]) / math.sqrt(2) if is_complex else rows
        return
    draws = normal_draws(np.random.default_rng(0), size, is_complex)
    for _ in range(_SAMPLES // _BATCH):
        yield from marginal.deviations(_BATCH, draws) / math.sqrt(_SAMPLES)
