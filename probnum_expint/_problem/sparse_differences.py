"""Jacobians by differences that move many components at once, on a pattern that is found.

A pattern is first guessed from the diagonals that a few columns reach, and then searched for. Each
Jacobian is tested, since entries appear when a branch of f or a species comes alive.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import Array, Matrix, Operator, largest
from .._linalg.singular_mass import SingularMass
from .._linalg.sparsity import Pattern, find_pattern
from .failure import StepFailure
from .field import Field
from .jacobian import DifferenceSteps, jacobian_by_steps

_SMALLEST_WITH_A_PATTERN = 40
_SMALLEST_TO_SEARCH = 250  # Below this size, a search costs as much as all columns.
_MISMATCH = 1e-2  # A matrix may be off by this share of the terms of a row.
_HARMLESS = 1e-3  # An error of this share of a component, over one step, does no harm.
_PROBES_FOR_PROOF = 60  # So many probes find a single missing entry, and tell it from a kink.
_ROUNDING_ERRORS = 1e4
_NEIGHBOURS = 5  # So many neighbouring columns hold each species of most interleaved systems.

_Result = TypeVar("_Result")


@dataclass(eq=False)
class Neighbourhood:
    """A function of rows of states, near y."""

    function: Callable[[Array], Array]
    y: Array
    base: Array
    h: float
    precision: float
    singular_mass: SingularMass | None = None
    smallest_move: float = 0.0  # An algebraic component is moved by at least this much.
    # These are the signs of the moves, if they cannot all point away from zero.
    signs: Array | None = None

    @cached_property
    def steps(self) -> DifferenceSteps:
        steps = self._steps_from_zero()
        if self.signs is None:
            return steps
        return steps._replace(fine=self.signs * steps.fine, coarse=self.signs * steps.coarse)

    def _steps_from_zero(self) -> DifferenceSteps:
        if self.singular_mass is None:
            return DifferenceSteps.of(self.y, self.base, self.h, 1, self.precision)
        # A constraint is no rate, so it tells nothing of the size that y will have.
        steps = DifferenceSteps.of(self.y, np.ones(1), 1.0, "DAE", self.precision)
        # Nothing but its derivative determines an algebraic component, so that must not drown.
        least = min(self.smallest_move, _ROUNDING_ERRORS * self.precision * max(largest(self.y), 1))
        sizes = np.maximum(np.abs(steps.fine), least * ~self.singular_mass.is_differential)
        return steps._replace(fine=np.copysign(sizes, steps.fine))

    def within_domain(self, action: Callable[["Neighbourhood"], _Result]) -> _Result:
        """Some components may sit at a lower edge of the domain of f, and others at an upper."""
        try:
            return action(self)
        except StepFailure:
            signs = self._inward(np.ones(len(self.y), bool))
        return action(replace(self, signs=signs))

    def _inward(self, mask: Array) -> Array:
        """The signs for the columns of a mask, by bisection. The others get zero."""
        moves, columns = mask * self.steps.coarse, mask.nonzero()[0]
        with suppress(StepFailure):
            self.function((self.y + moves)[None])
            return 1.0 * mask
        try:
            self.function((self.y - moves)[None])
        except StepFailure:
            if len(columns) == 1:
                raise
            is_early = np.arange(len(mask)) < columns[len(columns) // 2]
            return self._inward(mask & is_early) + self._inward(mask & ~is_early)
        return -1.0 * mask

    def changes(self, moves: Array) -> Array:
        try:
            return self.function(self.y + moves) - self.base
        except StepFailure:  # Here y sits at the edge of the domain of f.
            return self.base - self.function(self.y - moves)

    def affected(self, masks: Array) -> Array:
        """The rows that depend on the columns of a mask, or of each of several."""
        moves = np.atleast_2d(masks) * self._uneven_moves
        return self.changes(moves).reshape(masks.shape) != 0

    @cached_property
    def _shares(self) -> Array:
        return np.random.default_rng(0).uniform(0.3, 1, len(self.y))

    @cached_property
    def _uneven_moves(self) -> Array:
        return self._shares * self.steps.coarse

    def dense(self) -> Array:
        return jacobian_by_steps(self.function, self.y, self.base, self.steps, 1)

    def on(self, pattern: Pattern) -> scipy.sparse.csr_array:
        """As the dense form, which explains why small components are probed twice."""
        steps, rows, columns = self.steps, pattern.rows, pattern.columns

        def slopes(moves: Array) -> Array:
            moves = (self.y + moves) - self.y
            return self.changes(pattern.masks * moves)[pattern.entry_colours, rows] / moves[columns]

        entries = slopes(steps.fine)
        if steps.is_small.any():
            terms = np.bincount(rows, np.abs(entries * self.y[columns]), len(self.y))
            with suppress(StepFailure):
                coarse = slopes(steps.coarse)
                rounding = steps.rounding(self.base, terms)[rows] / np.abs(steps.fine[columns])
                entries = np.where(np.abs(coarse - entries) <= rounding, coarse, entries)
        return pattern.matrix(entries)

    def agrees_with(self, matrix: Operator, mismatch: float = _MISMATCH) -> bool:
        """Whether ``matrix`` predicts a move, on one side of y or, for a kink, on the other."""
        steps = self.steps
        moves = (self.y + self._shares * steps.fine) - self.y
        predicted = matrix @ moves
        if isinstance(matrix, LinearOperator):  # The terms of an operator's rows are unknown.
            moved = np.full(len(moves), largest(predicted))
            terms = moved * largest(self.y) / largest(moves)
        else:
            moved, terms = (abs(matrix) @ np.abs([moves, self.y]).T).T
        harmless = _HARMLESS * np.abs(steps.coarse) / self.h
        if self.singular_mass is not None:
            harmless = self.singular_mass.magnitudes @ harmless
        allowed = mismatch * moved + harmless
        allowed += steps.rounding(self.base, terms)
        is_wrong = np.abs(self.changes(moves[None])[0] - predicted) > allowed
        if is_wrong.any():
            is_wrong &= np.abs(self.changes(-moves[None])[0] + predicted) > allowed
        return not is_wrong.any()

    def stays_within(self, pattern: Pattern, probes: int = 2) -> bool:
        """Finds a missing diagonal however small its entries are."""
        size = len(self.y)
        share = size / max(len(pattern.rows), 2 * size)
        masks = np.random.default_rng(len(pattern.rows)).uniform(size=(probes, size)) < share
        expected = [np.bincount(pattern.rows, mask[pattern.columns], size) > 0 for mask in masks]
        return not (self.affected(masks) & ~np.array(expected)).any()

    def elsewhere(self) -> "Neighbourhood":
        """Next to y, where no entry is zero by chance."""
        sizes = np.abs(self.y) + 1e-3 * (largest(self.y) or 1.0)
        y = np.copysign(sizes * (1 + 1e-3 * self._shares), self.y)
        with suppress(StepFailure):
            return replace(self, y=y, base=self.function(y[None])[0])
        return self


class SparseDifferences:
    """Keeps the pattern in ``field``. Repairs of it take at most a third of the evaluations."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._is_full, self._next_repair = False, 0

    def jacobian(self, near: Neighbourhood, largest_dense: int) -> Matrix | None:
        """None if it is neither sparse nor small enough to be dense."""
        field, size = self._field, len(near.y)
        if self._is_full or (field.pattern is None and size < _SMALLEST_WITH_A_PATTERN):
            return near.dense() if size <= largest_dense else None
        if field.pattern is not None:
            matrix = near.on(field.pattern)
            if field.work.evaluations < self._next_repair:
                return matrix
            fits = _fits(near, field.pattern, matrix)
            is_doubted = not fits or (size < _SMALLEST_WITH_A_PATTERN and not self._next_repair)
            if field.pattern is field.given_pattern and is_doubted:
                self._next_repair = field.work.evaluations
                field.has_wrong_pattern = not near.stays_within(field.pattern, _PROBES_FOR_PROOF)
                fits &= not field.has_wrong_pattern
            if fits:
                return matrix
        before = field.work.evaluations
        repaired = self._repaired(near, may_be_dense=size <= largest_dense)
        self._next_repair = field.work.evaluations + 2 * (field.work.evaluations - before)
        return repaired

    def _repaired(self, near: Neighbourhood, may_be_dense: bool) -> Matrix | None:
        field, size = self._field, len(near.y)
        matrix = None
        for pattern in _candidates(near, field.pattern, searches_here=not may_be_dense):
            if pattern is None or 3 * len(pattern.masks) >= size:
                matrix = None
            else:
                field.pattern, matrix = pattern, near.on(pattern)
                if _fits(near, pattern, matrix):
                    return matrix
        if not may_be_dense:
            self._is_full = matrix is None
            return matrix
        dense = near.dense()
        self._is_full = 3 * np.count_nonzero(dense, axis=1).max() >= size
        if not self._is_full:
            rows, columns = dense.nonzero()
            field.pattern = Pattern.of(rows, columns, size, field.pattern)
            self._is_full = 3 * len(field.pattern.masks) >= size
        return dense


def _candidates(
    near: Neighbourhood, known: Pattern | None, searches_here: bool
) -> Iterator[Pattern | None]:
    size = len(near.y)
    generic = near.elsewhere()
    yield _by_diagonals(generic if known is None else near, known)
    places = [generic] if size >= _SMALLEST_TO_SEARCH else []
    for place in places + [near] * searches_here:
        found = find_pattern(place.affected, size)
        if found is None:
            yield None
            return
        known = found if known is None else Pattern.of(found.rows, found.columns, size, known)
        yield known


def _fits(near: Neighbourhood, pattern: Pattern, matrix: Matrix) -> bool:
    return near.stays_within(pattern) and near.agrees_with(matrix)


def _by_diagonals(near: Neighbourhood, known: Pattern | None) -> Pattern | None:
    """The pattern of a stencil, for species that are interleaved or stored one after the other."""
    size = len(near.y)
    spread = size * np.array([0.13, 0.37, 0.61, 0.87])
    columns = np.unique([0, size - 1, *spread.astype(int), *(size // 2 + np.arange(_NEIGHBOURS))])
    probes, rows = near.affected(columns[:, None] == np.arange(size)).nonzero()
    offsets = np.union1d(columns[probes] - rows, [0])
    if len(offsets) > min(size // 4, 40):
        return None
    return Pattern.of_diagonals(offsets, size, known)
