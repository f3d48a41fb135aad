"""Draws from the Laplace approximation, on each parameter's scale and within its bounds."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array

_MOST_ROUNDS = 200


class Domain(NamedTuple):
    is_log: Array
    lower: Array
    upper: Array


def draws(rng: np.random.Generator, count: int, theta: Array, root: Array, domain: Domain) -> Array:
    """Returns rows of parameters. ``root`` is that of their covariance, in the user's units."""
    is_log, lower, upper = domain
    is_log = is_log & root.any(axis=1)

    def scaled(values: Array) -> Array:
        return np.where(is_log, np.log(np.maximum(values, 1e-300)), values)

    centre, low, high = scaled(theta), scaled(lower), scaled(np.minimum(upper, 1e300))
    root = root / np.where(is_log, theta, 1.0)[:, None]
    # A parameter on a bound is independent of the others, so its draws can simply turn inwards.
    inwards = (centre == low) * 1.0 - (centre == high)
    found, is_open = np.empty((count, len(theta))), np.ones(count, bool)
    for _ in range(_MOST_ROUNDS):
        steps = rng.standard_normal((np.count_nonzero(is_open), root.shape[1])) @ root.T
        found[is_open] = centre + np.where(inwards, inwards * np.abs(steps), steps)
        is_open[:] = ((found < low) | (found > high)).any(axis=1)
        if not is_open.any():
            break
    # What is still outside has bounds far narrower than its deviation, and is flat between them.
    rows, columns = np.nonzero((found < low) | (found > high))
    reach = 3 * np.linalg.norm(root, axis=1)
    ends = np.maximum(low, centre - reach)[columns], np.minimum(high, centre + reach)[columns]
    found[rows, columns] = rng.uniform(*ends)
    found[:, is_log] = np.exp(found[:, is_log])
    return found.clip(lower, upper)
