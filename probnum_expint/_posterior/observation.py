"""The marginals of a function of the state, under any posterior."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._linalg.arrays import Array, covariance_root
from .measured import MeasuredPosterior
from .protocols import Marginal, Posterior
from .sampling import normal_draws
from .spread import observed

_LARGEST_FACTORIZED = 512  # A larger covariance of full rank is sampled.
_SAMPLES, _BATCH = 128, 8


def observe(
    posterior: Posterior, g: Callable[[float, Array], Array], times: Array, is_complex: bool
) -> list[tuple[Array, Array]]:
    """Returns the value and the variance of ``g(t, y)`` at each time."""
    found = []
    if isinstance(posterior, MeasuredPosterior):
        for t, spread in zip(times.tolist(), posterior.spreads(times)):
            found.append(observed(partial(g, t), spread.mean, spread.rows, spread.white))
        return found
    for t in times.tolist():
        marginal = posterior.marginal(t, (0,))
        found.append(observed(partial(g, t), marginal.mean, factors_of(marginal, is_complex)))
    return found


def factors_of(marginal: Marginal, is_complex: bool) -> Iterator[Array]:
    """Yields rows whose squares sum to the covariance, or to an estimate if that is large."""
    size = len(marginal.mean)
    if size <= _LARGEST_FACTORIZED:
        rows = covariance_root(marginal.covariance()).T
        yield from np.concatenate([rows, 1j * rows]) / math.sqrt(2) if is_complex else rows
        return
    draws = normal_draws(np.random.default_rng(0), size, is_complex)
    for _ in range(_SAMPLES // _BATCH):
        yield from marginal.deviations(_BATCH, draws) / math.sqrt(_SAMPLES)
