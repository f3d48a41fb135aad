"""The arithmetic of a collocation step in NumPy. ``_compiled`` has faster copies."""

import numpy as np

from ..._linalg.arrays import Array, rms

SMALLEST_SIZE = 1e-4  # tolerances


def extrapolate(table: Array, nodes: Array, old: Array, ratio: float) -> Array:
    """The increments of the next step, ``ratio`` times as long, on the last one's polynomial."""
    powers = np.vander(1 + 2 * ratio * nodes, len(table), increasing=True) - 1
    return powers @ table @ old


def stage_residual(
    slopes: Array, to_modes: Array, h: float, values: Array, increments: Array
) -> tuple[Array, Array, Array]:
    """``f - y'`` at the stages, and its real and its complex modes."""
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
) -> tuple[Array, float]:
    """The increments with these modes added, and the size of that change in tolerances.

    A component below its tolerance is measured against a ``share`` of itself.
    """
    modes = np.empty_like(increments)
    modes[0], modes[1::2], modes[2::2] = real, pairs.real, pairs.imag
    change = from_modes @ modes
    new = increments + change
    sizes = (np.abs(y) + np.abs(new[-1])) * weights
    return new, rms(change * (weights / np.minimum(share * np.maximum(sizes, SMALLEST_SIZE), 1)))


def stuck_rows(first: Array, latest: Array, weights: Array, h: float, noise: Array | None) -> float:
    """What the residual would do over ``h``, in those rows in which it has not halved."""
    before, now = np.abs(first).max(axis=0), np.abs(latest).max(axis=0)
    return rms(
        np.where(
            (2 * now > before) & (now > (0 if noise is None else noise)), now * h * weights, 0.0
        )
    )
