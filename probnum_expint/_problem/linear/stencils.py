"""Recognizes a stencil with constant coefficients on a grid, for one species or several.

The offsets of the entries suggest grids. The stencil at a grid's centre and a rule for each
boundary then predict the whole matrix, which must agree entry by entry.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ..._guards import memory
from ..._linalg.arrays import EPS, Array
from .bases import Decomposition
from .grid_basis import GridBasis
from .grid_operator import GridOperator

_REACH = 3  # A stencil may reach so many points along an axis.
_MOST_PER_ROW = 130
_SAMPLED_ENTRIES, _MOST_VALUES = 1000, 100


@dataclass
class _Grid:
    shape: tuple[int, ...]
    species: int
    is_interleaved: bool

    def index(self, species: Array, points: Array) -> Array:
        if self.is_interleaved:
            return points * self.species + species
        return species * math.prod(self.shape) + points

    def split(self, indices: Array) -> tuple[Array, Array]:
        """Splits indices of the state into those of the species and of the points."""
        if self.is_interleaved:
            return indices % self.species, indices // self.species
        return np.divmod(indices, math.prod(self.shape))


@dataclass
class _Stencil:
    grid: _Grid
    row_species: Array
    column_species: Array
    offsets: Array  # The shape is (axes, entries).
    values: Array

    def _entries(self) -> Iterator[tuple[Array, ...]]:
        return zip(self.row_species, self.column_species, self.offsets.T, self.values)

    @cached_property
    def even_axes(self) -> list[bool]:
        """Sines and cosines need a stencil that is its own mirror image."""
        keys = zip(self.row_species.tolist(), self.column_species.tolist(), *self.offsets.tolist())
        entries = dict(zip(keys, self.values.tolist()))
        return [
            all(
                abs(entries.get((*key[:a], -key[a], *key[a + 1 :]), 0) - value)
                <= 4 * EPS * abs(value)
                for key, value in entries.items()
            )
            for a in range(2, 2 + len(self.offsets))
        ]

    def predicts(self, matrix: csr_array, boundaries: tuple[str, ...], box: tuple) -> bool:
        """Whether the stencil gives the matrix's rows for the points in the leading ``box``."""
        grid, rows, columns, values = self.grid, [], [], []
        axes = [np.arange(n) for n in box]
        points = np.ravel_multi_index(np.ix_(*axes), grid.shape).ravel()
        for i, j, offset, value in self._entries():
            places, signs = zip(*map(_folded, map(np.add, axes, offset), grid.shape, boundaries))
            rows.append(i * len(points) + np.arange(len(points)))
            columns.append(grid.index(j, np.ravel_multi_index(np.ix_(*places), grid.shape).ravel()))
            values.append(value * np.ravel(math.prod(np.ix_(*signs))))
        given = matrix[grid.index(np.arange(grid.species)[:, None], points).ravel()]
        where, entries = (np.concatenate(rows), np.concatenate(columns)), np.concatenate(values)
        predicted = csr_array((entries, where), given.shape)
        mismatch = scipy.sparse.coo_array(predicted - given)
        # The diagonal of a large stencil is a sum, so rounding is judged by the whole row.
        row_sizes = np.bincount(self.row_species, np.abs(self.values), grid.species)
        allowed = 2 * EPS * row_sizes[mismatch.row // len(points)]
        return bool((np.abs(mismatch.data) <= allowed).all())

    def operator(self, boundaries: tuple[str, ...]) -> GridOperator:
        grid = self.grid
        angles = [_angles(n, kind) for n, kind in zip(grid.shape, boundaries)]
        symbol = np.zeros((grid.species, grid.species, *grid.shape), complex)
        for i, j, offset, value in self._entries():
            waves = [
                np.exp(1j * k * angle) if kind == "periodic" and not is_even else np.cos(k * angle)
                for k, angle, kind, is_even in zip(offset, angles, boundaries, self.even_axes)
            ]
            symbol[i, j] += value * (math.prod(np.ix_(*waves)) - 1)
        for i, j in np.ndindex(grid.species, grid.species):  # The constant mode is summed exactly.
            own = self.values[(self.row_species == i) & (self.column_species == j)]
            symbol[i, j] += complex(math.fsum(own.real), math.fsum(own.imag))
        return GridOperator(symbol, boundaries)


def recognize_stencil(matrix: csr_array, is_complex: bool) -> Decomposition | None:
    size = matrix.shape[0]
    if not size <= matrix.nnz <= min(_MOST_PER_ROW, size // 2 + 1) * size:
        return None
    if len(np.unique(matrix.data[:: matrix.nnz // _SAMPLED_ENTRIES + 1])) > _MOST_VALUES:
        return None
    for grid in _grids(matrix):
        stencil = _stencil_at_centre(matrix, grid)
        if stencil is None:
            continue
        rules = [["periodic"] + ["dirichlet", "neumann"] * is_even for is_even in stencil.even_axes]
        corner = (1,) * len(grid.shape)
        for boundaries in itertools.product(*rules):
            if all(stencil.predicts(matrix, boundaries, box) for box in (corner, grid.shape)):
                found = stencil.operator(boundaries).decompose(is_complex)
                assert isinstance(found.basis, GridBasis)
                found.basis = replace(found.basis, is_interleaved=grid.is_interleaved)
                return found
    return None


def _grids(matrix: csr_array) -> Iterator[_Grid]:
    size = matrix.shape[0]
    rows = np.random.default_rng(0).integers(size, size=40)
    entries = matrix[rows].tocoo()
    distances = np.unique(np.abs(entries.col - rows[entries.row]))
    for species in range(1, memory.LARGEST_FREE_BLOCK + 1):
        points, rest = divmod(size, species)
        for is_interleaved in [False, True][: 0 if rest else min(species, 2)]:
            near = distances // species if is_interleaved else distances % points
            strides = np.unique(np.add.outer(near, [-1, 0, 1]))
            strides = strides[(strides >= 3) & (3 * strides <= points)]
            strides = strides[points % strides == 0].tolist()
            for count in range(3):
                for chosen in itertools.combinations(strides, count):
                    bounds = [1, *chosen, points]
                    lengths, rests = np.divmod(bounds[1:], bounds[:-1])
                    if lengths.min() >= 3 and not rests.any():
                        yield _Grid(tuple(lengths[::-1].tolist()), species, is_interleaved)


def _stencil_at_centre(matrix: csr_array, grid: _Grid) -> _Stencil | None:
    centre = np.array(grid.shape) // 2
    rows = grid.index(np.arange(grid.species), np.ravel_multi_index(centre, grid.shape))
    places = np.concatenate([np.arange(*matrix.indptr[row : row + 2]) for row in rows])
    column_species, points = grid.split(matrix.indices[places])
    offsets = np.array(np.unravel_index(points, grid.shape)) - centre[:, None]
    if not offsets.any(axis=1).all() or np.abs(offsets).max() > _REACH:
        return None
    row_species = np.repeat(np.arange(grid.species), matrix.indptr[rows + 1] - matrix.indptr[rows])
    return _Stencil(grid, row_species, column_species, offsets, matrix.data[places])


def _folded(places: Array, points: int, boundary: str) -> tuple[Array, Array]:
    """Returns the points within an axis that stand for ``places``, and their signs."""
    if boundary == "periodic":
        return places % points, np.ones(len(places))
    if boundary == "neumann":
        places = places % (2 * points)
        return np.minimum(places, 2 * points - 1 - places), np.ones(len(places))
    places = (places + 1) % (2 * points + 2)
    signs = np.sign(points + 1 - places) * (places > 0)
    return np.clip(np.minimum(places, 2 * points + 2 - places) - 1, 0, points - 1), signs


def _angles(points: int, boundary: str) -> Array:
    k = np.arange(points)
    if boundary == "periodic":
        return 2 * np.pi * np.fft.fftfreq(points)
    return np.pi * (k / points if boundary == "neumann" else (k + 1) / (points + 1))
