"""Sine, cosine and Fourier modes on a regular grid."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from types import EllipsisType

import numpy as np
import scipy.fft

from ..._linalg import fourier
from ..._linalg.arrays import Array
from .bases import Basis

TRANSFORM_NAMES = {
    "dirichlet": "sine",
    "neumann": "cosine",
    "periodic": "fourier",
    "dirichlet-neumann": "sine",
    "neumann-dirichlet": "cosine",
}
# On an axis with two different sides, the modes are odd numbers of quarter waves.
_QUARTER_WAVES = {"dirichlet-neumann": scipy.fft.dstn, "neumann-dirichlet": scipy.fft.dctn}
_LONGEST_BY_MATRIX = 600


def second_difference_eigenvalues(points: int, boundary: str) -> Array:
    """Eigenvalues of the stencil (1, -2, 1), in the order of the matching transform."""
    k = np.arange(points)
    if boundary == "dirichlet":
        angles = (k + 1) / (2 * points + 2)
    elif boundary == "neumann":
        angles = k / (2 * points)
    elif boundary in _QUARTER_WAVES:
        angles = (k + 0.5) / (2 * points)
    else:
        angles = np.minimum(k, points - k) / points
    return -4 * np.sin(np.pi * angles) ** 2


def second_differences(
    shape: tuple[int, ...], boundaries: tuple[str, ...], spacings: Iterable[float], x: Array
) -> Array:
    """The product with the Laplacian that has those eigenvalues."""
    u = x.reshape(shape).astype(np.result_type(x, float), copy=False)
    total = np.zeros_like(u)
    for axis, (kind, dx) in enumerate(zip(boundaries, spacings)):
        v, sides = u.swapaxes(0, axis), kind.split("-")
        if kind == "periodic":
            outside = [v[-1:], v[:1]]
        else:  # With two different sides, a zero lies half a spacing outside.
            ends = (sides[0], v[:1]), (sides[-1], v[-1:])
            outside = [end * (1 if side == "neumann" else 1 - len(sides)) for side, end in ends]
        padded = np.concatenate([outside[0], v, outside[1]])
        total += np.diff(padded, 2, axis=0).swapaxes(0, axis) / dx**2
    return total.ravel()


@dataclass(eq=False)
class GridBasis(Basis):
    """The modes of ``components`` fields on one grid, stored one after the other or interleaved.

    A real state keeps only half of the modes along its last periodic axis.
    """

    shape: tuple[int, ...]
    boundaries: tuple[str, ...]
    components: int
    block_size: int
    is_real: bool
    is_interleaved: bool = False

    @cached_property
    def _axes(self) -> dict[str, tuple[int, ...]]:
        numbered = list(enumerate(self.boundaries, start=-len(self.shape)))
        return {kind: tuple(a for a, b in numbered if b == kind) for kind in TRANSFORM_NAMES}

    @cached_property
    def _is_one_ring(self) -> bool:
        """Such a transform is often so short that the cost of its call matters."""
        return self.boundaries == ("periodic",) and self.components == 1

    @cached_property
    def _halved_axis(self) -> int | None:
        periodic = self._axes["periodic"]
        return periodic[-1] if periodic and self.is_real else None

    @cached_property
    def _mode_shape(self) -> tuple[int, ...]:
        shape = list(self.shape)
        if self._halved_axis is not None:
            shape[self._halved_axis] = shape[self._halved_axis] // 2 + 1
        return tuple(shape)

    @property
    def keeps_real(self) -> bool:
        return not self._axes["periodic"]

    def select_modes(self, symbol: Array) -> Array:
        """The part of a full symbol ``(..., *shape)`` that this basis keeps."""
        kept: tuple[EllipsisType | slice, ...] = (..., *(slice(n) for n in self._mode_shape))
        return symbol[kept]

    def forward(self, states: Array) -> Array:
        leading = states.shape[:-1]
        if self._is_one_ring:
            transform = fourier.real_forward if self.is_real else fourier.forward
            return transform(states, self.shape[0])[..., None, :]
        if self.is_interleaved:
            states = states.reshape(*leading, -1, self.components).swapaxes(-1, -2)
        x = states.reshape(*leading, self.components, *self.shape)
        x = self._quarter_wave_transform(x)
        if axes := self._axes["dirichlet"]:
            x = self._sine_transform(x, axes)
        if axes := self._axes["neumann"]:
            x = _real_transform(scipy.fft.dctn, 2, x, axes)
        if axes := self._axes["periodic"]:
            x = (scipy.fft.rfftn if self.is_real else scipy.fft.fftn)(x, axes=axes, norm="ortho")
        return x.reshape(*leading, self.block_size, -1)

    def inverse(self, coefficients: Array) -> Array:
        if self._is_one_ring:
            inverse = fourier.real_inverse if self.is_real else fourier.inverse
            return inverse(coefficients[..., 0, :], self.shape[0])
        x = self._on_modes(coefficients)
        if axes := self._axes["periodic"]:
            transform = scipy.fft.irfftn if self.is_real else scipy.fft.ifftn
            x = transform(x, s=[self.shape[a] for a in axes], axes=axes, norm="ortho")
        if axes := self._axes["neumann"]:
            x = _real_transform(scipy.fft.idctn, 2, x, axes)
        if axes := self._axes["dirichlet"]:
            x = self._sine_transform(x, axes)
        return self._flat(self._quarter_wave_transform(x), coefficients.shape[:-2])

    def squared_wave_numbers(self) -> list[Array]:
        """Of the modes of one component, exact and by differences. Equal axes are added up."""
        totals: dict[tuple[int, bool], Array] = {}
        for axis, (points, kind) in enumerate(zip(self.shape, self.boundaries)):
            sines = -second_difference_eigenvalues(points, kind)[: self._mode_shape[axis]] / 4
            for is_exact, squares in enumerate((sines, np.arcsin(np.sqrt(sines)) ** 2)):
                key, later = (points, bool(is_exact)), len(self.shape) - axis - 1
                totals[key] = totals.get(key, 0) + squares.reshape(-1, *[1] * later)
        return [np.broadcast_to(each, self._mode_shape).ravel() for each in totals.values()]

    def drop_imaginary(self, coefficients: Array) -> None:
        modes, (places, mirrors) = coefficients.reshape(-1), self.mirrors.T
        modes[places] = (modes[places] + modes[mirrors].conj()) / 2

    @cached_property
    def mirrors(self) -> Array:
        """Rows with the places of two modes that are conjugate if the state is real.

        Only the first and the last plane of the halved axis hold both a mode and its mirror.
        """
        *others, halved = self._axes["periodic"]
        shape, points = (self.components, *self._mode_shape), self.shape[halved]
        ends = sorted({0, points // 2 * (1 - points % 2)})
        planes = np.arange(math.prod(shape)).reshape(shape).take(ends, halved)
        mirrored = np.roll(np.flip(planes, tuple(others)), 1, tuple(others)) if others else planes
        return np.column_stack([planes.ravel(), mirrored.ravel()])

    def _quarter_wave_transform(self, x: Array) -> Array:
        """It is its own inverse."""
        for kind, transform in _QUARTER_WAVES.items():
            if axes := self._axes[kind]:
                x = _real_transform(transform, 4, x, axes)
        return x

    def _sine_transform(self, x: Array, axes: tuple[int, ...]) -> Array:
        """It is its own inverse."""
        for axis, matrix in self._sine_matrices.items():
            x = x @ matrix if axis == -1 else (matrix @ x.swapaxes(axis, -2)).swapaxes(axis, -2)
        axes = tuple(axis for axis in axes if axis not in self._sine_matrices)
        return _real_transform(scipy.fft.dstn, 1, x, axes) if axes else x

    @cached_property
    def _sine_matrices(self) -> dict[int, Array]:
        """For axes whose FFT is slow, as for 256 points, and whose matrix is small beside y."""
        most = min(_LONGEST_BY_MATRIX, math.isqrt(2 * math.prod(self.shape)))
        lengths = {axis: self.shape[axis] for axis in self._axes["dirichlet"]}
        chosen = {n for n in lengths.values() if 16 <= n <= most and _has_large_factor(n + 1)}
        matrices = {n: _sine_matrix(n) for n in chosen}
        return {axis: matrices[n] for axis, n in lengths.items() if n in chosen}

    def _flat(self, fields: Array, leading: tuple[int, ...]) -> Array:
        if self.is_interleaved:
            fields = np.moveaxis(fields, len(leading), -1)
        return fields.reshape(*leading, -1)

    def variances(self, diagonal: Array) -> Array:
        x = self._on_modes(diagonal)
        for axis in self._axes["periodic"]:
            if axis == self._halved_axis:
                x = x * self._multiplicity
            x = x.sum(axis=axis, keepdims=True) / self.shape[axis]
        for kind, spread in _VARIANCES.items():
            for axis in self._axes[kind]:
                x = spread(x.swapaxes(axis, -1)).swapaxes(axis, -1)
        leading = diagonal.shape[:-2]
        return self._flat(np.broadcast_to(x, (*leading, self.components, *self.shape)), leading)

    def weighted(self, coefficients: Array) -> Array:
        return coefficients if self._halved_axis is None else coefficients * self._norm_weights

    @cached_property
    def _norm_weights(self) -> Array:
        weights = np.broadcast_to(np.sqrt(self._multiplicity), (self.components, *self._mode_shape))
        return weights.reshape(self.block_size, -1)

    @cached_property
    def _multiplicity(self) -> Array:
        """How many modes of the full spectrum each kept mode stands for."""
        axis = self._axes["periodic"][-1]
        k = np.arange(self._mode_shape[axis])
        counts = np.where((k == 0) | (2 * k == self.shape[axis]), 1.0, 2.0)
        return counts.reshape(-1, *[1] * (-axis - 1))

    def _on_modes(self, coefficients: Array) -> Array:
        return coefficients.reshape(*coefficients.shape[:-2], self.components, *self._mode_shape)


def _has_large_factor(length: int) -> bool:
    """Whether it is at most six times a prime. An FFT gains little then."""
    rest = length
    for factor in range(2, math.isqrt(length) + 1):
        while rest % factor == 0 and rest > factor:
            rest //= factor
    return 6 * rest >= length


def _sine_matrix(points: int) -> Array:
    k = np.arange(1, points + 1)
    # The angles are reduced exactly, so that large ones lose no digits.
    turns = np.outer(k, k) % (2 * points + 2)
    return math.sqrt(2 / (points + 1)) * np.sin(np.pi / (points + 1) * turns)


def _real_transform(
    transform: Callable[..., Array], kind: int, x: Array, axes: tuple[int, ...]
) -> Array:
    length = x.shape[-1]
    if axes == (-1,) or length % 256:
        return transform(x, type=kind, axes=axes, norm="ortho")
    # Rows this far apart compete for the same cache sets; a few spare columns prevent that.
    padded = np.empty((*x.shape[:-1], length + 8), x.dtype)[..., :length]
    padded[...] = x
    return transform(padded, type=kind, axes=axes, norm="ortho", overwrite_x=True)


# A squared sine or cosine is a constant plus a cosine of twice the frequency, so one real FFT
# sums over all modes. Between equal sides, the result is symmetric about the middle of the axis.


def _sine_variances(modes: Array) -> Array:
    points = modes.shape[-1]
    padded = np.concatenate([np.zeros_like(modes[..., :1]), modes], axis=-1)
    waves = scipy.fft.rfft(padded).real
    return _mirror((waves[..., :1] - waves[..., 1:]) / (points + 1), points)


def _cosine_variances(modes: Array) -> Array:
    points = modes.shape[-1]
    k = np.arange(points // 2 + 1)
    folded = modes[..., : len(k)] - modes[..., -k % points]
    waves = scipy.fft.irfft(folded * np.exp(1j * math.pi * k / points), n=points)
    return modes.mean(axis=-1, keepdims=True) + waves / 2


def _quarter_wave_variances(modes: Array, sign: int) -> Array:
    waves = scipy.fft.dct(modes) / (2 * modes.shape[-1])
    waves = np.concatenate([waves, np.zeros_like(waves[..., :1]), -waves[..., :0:-1]], axis=-1)
    return waves[..., :1] + sign * waves[..., 1::2]


_VARIANCES: dict[str, Callable[[Array], Array]] = {
    "dirichlet": _sine_variances,
    "neumann": _cosine_variances,
    "dirichlet-neumann": partial(_quarter_wave_variances, sign=-1),
    "neumann-dirichlet": partial(_quarter_wave_variances, sign=1),
}


def _mirror(half: Array, points: int) -> Array:
    return np.concatenate([half, half[..., : points // 2][..., ::-1]], axis=-1)
