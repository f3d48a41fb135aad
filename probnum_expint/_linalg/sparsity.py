"""Finds the entries of a sparse matrix from a few hundred products, or from differences of f."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .arrays import Array

_MOST_PER_ROW = 150
_BRANCHES = 4


@dataclass(eq=False)
class Pattern:
    """Places of entries, by rows. Columns of one colour share no row."""

    rows: Array
    columns: Array
    colours: Array

    def matrix(self, product: Callable[[Array], Array]) -> scipy.sparse.csr_array:
        """``product`` takes the mask of some columns, and gives their sum."""
        size, count = len(self.colours), int(self.colours.max()) + 1
        sums = np.array([product(self.colours == colour) for colour in range(count)])
        entries = sums[self.colours[self.columns], self.rows]
        starts = self.rows.searchsorted(np.arange(size + 1)).astype(np.int32)
        return scipy.sparse.csr_array((entries, self.columns.copy(), starts), shape=(size, size))


def find_pattern(affected: Callable[[Array], Array], size: int) -> Pattern | None:
    """``affected`` tells which rows depend on a mask of columns. Gives None if it is not sparse.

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
    """Each colour takes, round by round, the free columns that rank first in all their rows."""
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
    """The matrix of a linear map, if it is sparse."""
    probe = np.random.default_rng(1).uniform(1, 2, size)
    pattern = find_pattern(lambda mask: operator(mask * probe) != 0, size)
    if pattern is None:
        return None
    matrix = pattern.matrix(lambda mask: operator(mask.astype(float)))
    matrix.eliminate_zeros()
    is_same = np.abs(matrix @ probe - operator(probe)) <= 1e-13 * (abs(matrix) @ probe)
    return matrix if is_same.all() else None
