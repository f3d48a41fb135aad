"""The small types that the smoother and the sampler pass around.

Every Gaussian is held as ``mean + factor @ xi`` for a standard normal latent xi. A filter step
rotates the old latent and the step's noise w into three independent parts:

    (xi, w) = rotation @ (innovation, new xi, rest).

The data fix the innovation, later data inform only the new xi, and nothing informs the rest.
Smoothing and sampling therefore run backwards through rotations and invert nothing.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .._linalg.arrays import Array

_Self = TypeVar("_Self")

Draw = Callable[[int], Array]
"""Gives ``(rows, samples, d)`` fresh standard normal numbers."""


class Latent(NamedTuple):
    """The distribution of a latent given later data."""

    mean: Array
    factor: Array


class Deviation(NamedTuple):
    """Samples of a state minus its mean, with derivatives scaled by ``step``."""

    values: Array
    step: float
