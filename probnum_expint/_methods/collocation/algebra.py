"""The arithmetic of a collocation step in NumPy. ``_compiled`` has faster copies."""

import numpy as np

from ..._linalg.arrays import Array, largest, rms


def extrapolate(table: Array, nodes: Array, old: Array, ratio: float) -> Array:
    """Guesses the increments of a step ``ratio`` times as long from the last polynomial."""
    powers = np.vander(1 + 2 * ratio * nodes, len(table), increasing=True) - 1
    return powers @ table @ old


def stage_residual(
    slopes: Array, to_modes: Array, h: float, values: Array, increments: Array
) -> tuple[Array, Array, Array]:
    """Returns ``f - y'`` at the stages, and then its real mode and its complex modes."""
    residual = values - slopes @ increments / h
    modes = to_modes @ residual
    return residual, modes[0], modes[1::2] + 1j * modes[2::2]


def correct_stages(
    from_modes: Array,
    real: Array,
    pairs: Array,
    increments: Array,
    y: Array,
    weights: Array,
    share: float,
    smallest: float,
) -> tuple[Array, float]:
    """Adds these modes to the increments, and also returns the size of that change in tolerances.

    The size is at least the largest change of a component over a ``share`` of itself, or of the
    ``smallest`` size that counts.
    """
    modes = np.empty_like(increments)
    modes[0], modes[1::2], modes[2::2] = real, pairs.real, pairs.imag
    change = from_modes @ modes
    new, scaled = increments + change, change * weights
    sizes = np.maximum((np.abs(y) + np.abs(new[-1])) * weights, smallest)
    return new, max(rms(scaled), largest(scaled / sizes) / share)


def stuck_rows(first: Array, latest: Array, weights: Array, h: float, noise: Array | None) -> float:
    """Measures how far the residual would move y over ``h``, in rows where it has not halved."""
    before, now = np.abs(first).max(axis=0), np.abs(latest).max(axis=0)
    is_stuck = (2 * now > before) & (now > (0 if noise is None else noise))
    return rms(np.where(is_stuck, now * h * weights, 0.0))
