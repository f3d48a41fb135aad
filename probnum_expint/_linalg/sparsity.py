"""Finds the entries of a sparse matrix from a few hundred products, or from differences of f."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from .arrays import Array

_MOST_PER_ROW = 150
_BRANCHES = 4
_MOST_DIAGONALS = 64


@dataclass(eq=False)
class Pattern:
    """The places of a matrix's entries, sorted by rows. Columns of one colour share no row."""

    rows: Array
    columns: Array
    colours: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, size: int, other: "Pattern | None") -> "Pattern":
        """Builds the pattern that has these places and those of ``other``."""
        if other is not None:
            rows, columns = np.append(rows, other.rows), np.append(columns, other.columns)
        places = np.divmod(np.unique(rows.astype(np.int64) * size + columns), size)
        rows, columns = (each.astype(np.int32) for each in places)
        colours = _cyclic_colours(np.unique(columns - rows), size)
        if colours is None or colours.max() > 2 * np.bincount(rows, minlength=1).max():
            colours = _colours(rows, columns, size, np.random.default_rng(0))
        return cls(rows, columns, colours)

    @classmethod
    def of_diagonals(cls, offsets: Array, size: int, other: "Pattern | None") -> "Pattern":
        columns = np.arange(size)[:, None] + offsets
        is_inside = (columns >= 0) & (columns < size)
        return cls.of(is_inside.nonzero()[0], columns[is_inside], size, other)

    @cached_property
    def masks(self) -> Array:
        """The columns of each colour."""
        return self.colours == np.arange(self.colours.max() + 1)[:, None]

    @cached_property
    def entry_colours(self) -> Array:
        return self.colours[self.columns]

    @cached_property
    def _starts(self) -> Array:
        return self.rows.searchsorted(np.arange(len(self.colours) + 1)).astype(np.int32)

    def matrix(self, entries: Array) -> scipy.sparse.csr_array:
        parts = entries, self.columns.copy(), self._starts.copy()
        return scipy.sparse.csr_array(parts, shape=self.colours.shape * 2)


def _cyclic_colours(offsets: Array, size: int) -> Array | None:
    """Columns at a distance that no two diagonals have from each other can share a colour."""
    if len(offsets) > _MOST_DIAGONALS:
        return None
    distances = np.unique(offsets[:, None] - offsets)
    for count in range(max(len(offsets), 1), 3 * len(offsets) + 2):
        if (distances[distances > 0] % count).all():
            return np.arange(size, dtype=np.int32) % count
    return None


def find_pattern(affected: Callable[[Array], Array], size: int) -> Pattern | None:
    """Returns the pattern if it is sparse. ``affected`` tells which rows depend on some columns.

    Each row starts out suspecting all columns. The suspected ranges are split again and again, and
    a range is cleared when the row ignores a random group of ranges that includes it.
    """
    rng, indices = np.random.default_rng(0), np.arange(size, dtype=np.int32)
    most = min(_MOST_PER_ROW, size // 4)
    if np.median([affected(indices == i).sum() for i in rng.integers(size, size=3)]) > most:
        return None
    width = _BRANCHES ** int(np.ceil(np.log(size) / np.log(_BRANCHES)))
    rows, ranges = indices, np.zeros(size, np.int32)
    while width > 1 and len(rows):
        width //= _BRANCHES
        count, longest = -(-size // width), int(np.bincount(rows).max())
        if longest > 2 * most:
            return None
        rows = rows.repeat(_BRANCHES)
        ranges = (_BRANCHES * ranges[:, None] + indices[:_BRANCHES]).ravel()
        rows, ranges = rows[ranges < count], ranges[ranges < count]
        groups = min(count, 8 + 2 * longest)
        for _ in range(1 if groups == count else 2 + (width == 1)):
            group_of = rng.permutation(count) % groups
            of_columns = group_of[indices // width]
            responds = np.array([affected(of_columns == group) for group in range(groups)])
            is_suspect = responds[group_of[ranges], rows]
            rows, ranges = rows[is_suspect], ranges[is_suspect]
    return Pattern(rows, ranges, _colours(rows, ranges, size, rng))


def _colours(rows: Array, columns: Array, size: int, rng: np.random.Generator) -> Array:
    """Colours the columns. Each round gives a colour to those that rank first in all their rows."""
    colours, ranks = np.zeros(size, np.int32), rng.permutation(size)
    colour = 0
    while len(rows):
        colours[columns] = -1
        open_rows, open_columns = rows, columns
        while len(open_rows):
            first, is_beaten = np.full(size, size), np.zeros(size, bool)
            np.minimum.at(first, open_rows, ranks[open_columns])
            is_beaten[open_columns[ranks[open_columns] > first[open_rows]]] = True
            wins = ~is_beaten[open_columns]
            colours[open_columns[wins]] = colour
            is_taken, is_closed = np.zeros(size, bool), np.zeros(size, bool)
            is_taken[open_rows[wins]] = True
            is_closed[open_columns[is_taken[open_rows]]] = True
            stays = ~is_closed[open_columns]
            open_rows, open_columns = open_rows[stays], open_columns[stays]
        is_left = colours[columns] < 0
        rows, columns, colour = rows[is_left], columns[is_left], colour + 1
    return colours


def recover(operator: Callable[[Array], Array], size: int) -> scipy.sparse.csr_array | None:
    """Returns the matrix of a linear map, if it is sparse."""
    probe = np.random.default_rng(1).uniform(1, 2, size)
    pattern = find_pattern(lambda mask: operator(mask * probe) != 0, size)
    if pattern is None:
        return None
    sums = np.array([operator(mask.astype(float)) for mask in pattern.masks])
    matrix = pattern.matrix(sums[pattern.entry_colours, pattern.rows])
    matrix.eliminate_zeros()
    is_same = np.abs(matrix @ probe - operator(probe)) <= 1e-13 * (abs(matrix) @ probe)
    return matrix if is_same.all() else None
