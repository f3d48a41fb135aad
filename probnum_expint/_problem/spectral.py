"""A nonlinear part that the user has written for the Fourier modes of the state."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _compiled
from .._guards import checks
from .._linalg.arrays import Array, all_finite
from .calls import Function
from .linear.grid_basis import GridBasis
from .linear.grid_operator import GridOperator


@dataclass(eq=False)
class SpectralFunction:
    """Called like any other N, it transforms the state and the result."""

    function: Function
    grid: GridOperator

    @cached_property
    def bases(self) -> dict[bool, GridBasis]:
        grid = self.grid
        sizes = grid.grid_shape, grid.boundaries, grid.components, 1
        return {is_real: GridBasis(*sizes, is_real) for is_real in (False, True)}

    @cached_property
    def _layouts(self) -> dict[int, tuple[tuple[int, ...], Array | None, float]]:
        """By the number of modes: their shape, the mirrors of a real state, and SciPy's scale."""
        *first, last = shape = self.grid.grid_shape
        first = [self.grid.components] * (self.grid.components > 1) + first
        layouts = ((*first, last // 2 + 1), self.bases[True].mirrors), ((*first, last), None)
        return {math.prod(x): (x, mirrors, math.sqrt(math.prod(shape))) for x, mirrors in layouts}

    def __call__(self, t: float, y: Array) -> Array:
        basis = self.bases[y.dtype.kind != "c" and self.grid.dtype.kind != "c"]
        value = self.on_modes(t, basis.forward(y)[0])
        return np.full(len(y), np.nan) if value is None else basis.inverse(value[None])

    def on_modes(self, t: float, modes: Array) -> Array | None:
        """Takes and gives flat, orthonormal modes. It gives None in place of NaN or infinity."""
        shape, mirrors, scale = self._layouts[len(modes)]
        scaled = _compiled.kernels.scaled_modes if _compiled.kernels else scaled_modes
        if (given := scaled(modes, scale, shape, None)) is None:
            return None
        result = self.function(t, given)
        if type(result) is not np.ndarray or result.shape != shape:
            result = checks.numeric_array(result, "The result of N")
            if result.shape != shape:
                raise ValueError(
                    f"N returned shape {result.shape}, but with spectral=True it takes and returns "
                    f"modes of shape {shape}, as scipy.fft.{'' if mirrors is None else 'r'}fftn "
                    "gives them. Return those, or leave spectral out."
                )
        return scaled(result, 1 / scale, modes.shape, mirrors)


def scaled_modes(
    x: Array, factor: float, shape: tuple[int, ...], mirrors: Array | None
) -> Array | None:
    copy = np.multiply(x, factor, dtype=complex, order="C").reshape(-1)
    if mirrors is not None:
        copy[mirrors[:, 0]] = (copy[mirrors[:, 0]] + copy[mirrors[:, 1]].conj()) / 2
    return copy.reshape(shape) if all_finite(copy) else None
