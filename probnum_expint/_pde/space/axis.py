"""One axis of a grid: its points, its differences and its interpolation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from ..._linalg.arrays import Array
from ..._problem.linear.grid_basis import second_difference_eigenvalues

Sides = tuple[Array | float, Array | float]
"""The boundary values at the start and at the end of an axis."""

_NEIGHBOURS = 6  # Interpolation has to be far more accurate than second differences are.


class Axis(NamedTuple):
    """Between two Dirichlet sides the points are inner nodes. Any other wall has cell centres.

    The methods that take arrays work along their first axis.
    """

    start: float
    end: float
    cells: int
    sides: tuple[str, str]
    is_spectral: bool

    @property
    def kind(self) -> str:
        """The boundary as ``operators.laplacian`` names it."""
        return "-".join(dict.fromkeys(self.sides))

    @property
    def is_periodic(self) -> bool:
        return self.sides[0] == "periodic"

    @property
    def has_nodes(self) -> bool:
        return self.sides == ("dirichlet", "dirichlet")

    @property
    def size(self) -> int:
        return self.cells - self.has_nodes

    @property
    def spacing(self) -> float:
        return (self.end - self.start) / self.cells

    @property
    def _offset(self) -> float:
        return 0 if self.is_periodic else 1 if self.has_nodes else 0.5

    @property
    def points(self) -> Array:
        return self.start + self.spacing * (np.arange(self.size) + self._offset)

    @property
    def weights(self) -> Array:
        """Of the integral. The integrand need not have the boundary values, so it is extended."""
        weights = np.ones(self.size)
        if self.has_nodes:
            weights[:3] += 1.5, -1.5, 0.5
            weights[-3:] += 0.5, -1.5, 1.5
        return self.spacing * weights

    def symbol(self, order: int) -> Array | None:
        """The eigenvalues of the first or second derivative, if the axis's transform has them."""
        if order == 2 and not self.is_spectral:
            return second_difference_eigenvalues(self.size, self.kind) / self.spacing**2
        if not self.is_periodic:
            return None
        angles = 2 * np.pi * scipy.fft.fftfreq(self.size)
        if order == 2:
            return -((angles / self.spacing) ** 2)
        angles[2 * np.arange(self.size) == self.size] = 0  # This mode has no sign.
        return 1j * (angles if self.is_spectral else np.sin(angles)) / self.spacing

    def extended(self, u: Array, values: Sides | None = None, order: int = 2) -> Array:
        """With one more point at each end, for a derivative of this order.

        Without boundary values, the new points lie on a parabola.
        """
        if self.is_periodic:
            return np.concatenate([u[-1:], u, u[:1]])
        ghosts = []
        for side, value, inner in zip(self.sides, values or (None, None), (u, u[::-1])):
            if value is None:
                ghosts.append(3 * (inner[0] - inner[1]) + inner[2])
            elif side == "neumann":
                ghosts.append(inner[0] + self.spacing * value)
            elif self.has_nodes:
                ghosts.append(0 * inner[0] + value)
            elif order == 2:
                ghosts.append(2 * value - inner[0])
            else:
                ghosts.append((8 * value - 6 * inner[0] + inner[1]) / 3)
        return np.concatenate([ghosts[0][None], u, ghosts[1][None]])

    def interpolation(self, x: Array, more: int = 0) -> tuple[Array, Array]:
        """For each x, a row with indices of points and one with their weights.

        With ``more`` neighbours than usual, the result shows the error of the usual one.
        """
        places = (x - self.start) / self.spacing - self._offset
        if self.is_spectral:
            waves = np.exp(2j * np.pi / self.size * np.outer(places, np.arange(self.size // 2 + 1)))
            weights = scipy.fft.irfft(waves.conj(), self.size)
            return np.broadcast_to(np.arange(self.size), weights.shape), weights
        count = min(_NEIGHBOURS + more, self.size)
        first = np.floor(places).astype(int) - (count // 2 - 1)
        if not self.is_periodic:
            first = first.clip(0, self.size - count)
        nodes = np.arange(count)
        distances = (places - first) - nodes[:, None]
        weights = np.column_stack(
            [distances[nodes != k].prod(0) / math.prod(k - nodes[nodes != k]) for k in nodes]
        )
        return (first[:, None] + nodes) % self.size, weights

    def transferred(self, u: Array, other: "Axis") -> Array:
        """The values at the points of the same axis with other cells."""
        if not self.is_spectral:
            found = _transfer_matrix(self, other) @ u.reshape(len(u), -1)
            return found.reshape(-1, *u.shape[1:])
        modes = scipy.fft.fft(u, axis=0, norm="forward")
        half, folded = self.size // 2, np.zeros((other.size, *u.shape[1:]), complex)
        if self.size % 2 == 0:
            modes[half] /= 2
        # Modes that the other axis cannot tell apart add up there.
        for first in range(-half, half + 1, other.size):
            k = np.arange(first, min(first + other.size, half + 1))
            folded[k % other.size] += modes[k]
        found = scipy.fft.ifft(folded, axis=0, norm="forward", overwrite_x=True)
        return found if np.iscomplexobj(u) else found.real


@lru_cache(maxsize=16)
def _transfer_matrix(source: Axis, target: Axis) -> scipy.sparse.csr_array:
    indices, weights = source.interpolation(target.points)
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    parts = weights.ravel(), indices.ravel(), starts
    return scipy.sparse.csr_array(parts, shape=(target.size, source.size))
