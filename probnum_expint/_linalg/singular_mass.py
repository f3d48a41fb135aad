"""A singular mass matrix. Its null spaces may be dense, so they are known only by solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from .arrays import Array, Matrix, is_sparse, largest
from .factorization import Factors
from .implicit import Mass
from .rank import block_labels, equilibrated

_NEGLIGIBLE_WEIGHT = 1e-9
_LARGEST_SEPARATED, _FASTER_DENSE = 200, 100  # These count rows.
_PRIORITY = 2.0**20  # It makes the rows of M the pivots, so that a stiff Jacobian cannot blur them.


@dataclass(eq=False)
class SingularMass(Mass):
    """``rows`` and ``columns`` select a largest nonsingular submatrix, the core.

    Each other row gives a constraint, and each other column a free, algebraic direction.
    """

    rows: Array
    columns: Array

    @cached_property
    def other_rows(self) -> Array:
        return np.setdiff1d(np.arange(self.matrix.shape[0]), self.rows)

    @cached_property
    def other_columns(self) -> Array:
        return np.setdiff1d(np.arange(self.matrix.shape[0]), self.columns)

    @cached_property
    def magnitudes(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def _core(self) -> Mass:
        return Mass(self.matrix[self.rows][:, self.columns])

    @cached_property
    def _transposed_core(self) -> Factors:
        return Factors(self._core.matrix.T)

    @cached_property
    def _below(self) -> Matrix | None:
        return _unless_zero(self.matrix[self.other_rows][:, self.columns])

    @cached_property
    def _beside(self) -> Matrix | None:
        return _unless_zero(self.matrix[self.rows][:, self.other_columns])

    @cached_property
    def is_differential(self) -> Array:
        """The components that ``M y`` determines."""
        free = np.random.default_rng(0).uniform(1, 2, len(self.other_columns))
        return self.null_vector(free) == 0

    def solve(self, x: Array) -> Array:
        """If ``M y = x`` has solutions, returns the one that is zero in the other columns."""
        found = np.zeros(x.shape, np.result_type(x, self.matrix.dtype))
        found[self.columns] = self._core.solve(x[self.rows])
        return found

    def constraints(self, x: Array) -> Array:
        """Returns the part of x, or of each of its columns, that no ``M y'`` can balance."""
        own = x[self.other_rows]
        return own if self._below is None else own - self._below @ self._core.solve(x[self.rows])

    def constraint_sizes(self, sizes: Array) -> Array:
        """Estimates the sizes of the terms in each constraint from the sizes of the rows."""
        own = sizes[self.other_rows]
        return own if self._below is None else own + np.abs(self.constraints(sizes) - own)

    def _weights(self, constraints: Array) -> Array:
        """Returns the weights with which the core's rows add up to those of the constraints."""
        assert self._below is not None
        chosen = np.bincount(constraints, minlength=len(self.other_rows))
        return self._transposed_core.solve(self._below.T @ chosen)

    def rows_of(self, constraint: int) -> Array:
        """Returns the indices of the equations that a constraint combines."""
        row = self.other_rows[constraint : constraint + 1]
        if self._below is None:
            return row
        weights = self._weights(np.array([constraint]))
        shares = np.abs(weights) * (self.magnitudes @ np.ones(self.matrix.shape[0]))[self.rows]
        return np.union1d(row, self.rows[shares > _NEGLIGIBLE_WEIGHT * largest(shares)])

    def null_vector(self, free: Array) -> Array:
        """Returns the null vector of M that has these entries in the other columns."""
        vector = np.zeros(self.matrix.shape[0], np.result_type(free, self.matrix.dtype))
        vector[self.other_columns] = free
        if self._beside is not None:
            vector[self.columns] = -self._core.solve(self._beside @ free)
        return vector

    @cached_property
    def separation(self) -> Matrix | None:
        """This matrix combines rows so that the constraints' rows of M are zero, if they are not.

        It leaves out large connected blocks, for which it would not be sparse.
        """
        if self._below is None:
            return None
        size, (rows, columns) = self.matrix.shape[0], self.matrix.nonzero()
        labels = block_labels(rows, columns, size)
        counts = np.bincount(labels)[labels]
        is_small = (counts <= _LARGEST_SEPARATED) | (not is_sparse(self.matrix))
        waiting = np.flatnonzero((is_small & (counts > 1))[self.other_rows])
        parts = [(np.ones(size), np.arange(size), np.arange(size))]
        while len(waiting):  # Each round takes one constraint of each block.
            blocks, first = np.unique(labels[self.other_rows[waiting]], return_index=True)
            row_of = np.zeros(size, int)
            row_of[blocks] = self.other_rows[waiting[first]]
            weights = self._weights(waiting[first])
            used = np.flatnonzero((weights != 0) & np.isin(labels[self.rows], blocks))
            parts.append((-weights[used], row_of[labels[self.rows[used]]], self.rows[used]))
            waiting = np.delete(waiting, first)
        if len(parts) == 1:
            return None
        values, rows, columns = map(np.concatenate, zip(*parts))
        found = scipy.sparse.csr_array((values, (rows, columns)), (size, size))
        return found if is_sparse(self.matrix) and size > _FASTER_DENSE else found.toarray()

    @cached_property
    def separated(self) -> Matrix:
        """M after the ``separation``, without the rounding errors that it would leave."""
        if self.separation is None:
            return self.matrix
        is_kept = (self.separation != 0) @ np.ones(self.matrix.shape[0]) == 1
        return scipy.sparse.diags(1.0 * is_kept) @ self.matrix

    def bordered(self, jacobian: Matrix) -> Matrix:
        """Returns a matrix as sparse as M and J, whose Schur complement is that of the constraints.

        Its first rows are the constraints, and its first columns the free directions.
        """
        if self._below is None and self._beside is None:
            return jacobian[self.other_rows][:, self.other_columns]
        rows = np.append(self.other_rows, self.rows)
        columns = np.append(self.other_columns, self.columns)
        mass = scipy.sparse.csr_array(self.matrix)
        blocks = [
            [scipy.sparse.csr_array(jacobian[rows][:, columns]), mass[rows][:, self.columns]],
            [mass[self.rows][:, columns], None],
        ]
        whole = scipy.sparse.csr_array(scipy.sparse.bmat(blocks))
        return whole if is_sparse(jacobian) else whole.toarray()


class LinearConstraints:
    """The constraints of ``M y' = J y + g``. Unless they fix y, it raises ``LinAlgError``."""

    def __init__(self, mass: SingularMass, jacobian: Matrix) -> None:
        self._mass, self.jacobian = mass, jacobian
        bordered = mass.bordered(jacobian)
        scaled, self._left, self._right = equilibrated(bordered)
        priorities = np.where(np.arange(len(self._left)) < jacobian.shape[0], 1.0, _PRIORITY)
        scaled.data *= priorities.repeat(np.diff(scaled.indptr))
        self._factors = Factors(scaled if is_sparse(bordered) else scaled.toarray())

    def correction(self, g: Array) -> Array:
        """Returns the y with ``M y = 0`` that meets the constraints."""
        count, given = len(self._mass.other_rows), np.zeros(len(self._left))
        given[:count] = -self._mass.constraints(g)
        found = self._right * self._factors.solve(self._left * given)
        return self._mass.null_vector(found[:count])

    def rates(self, g: Array) -> Array:
        """Returns y' after that correction, up to a null vector of M."""
        return self._mass.solve(g + self.jacobian @ self.correction(g))


def _unless_zero(matrix: Matrix) -> Matrix | None:
    return matrix if np.any(matrix.data if is_sparse(matrix) else matrix) else None
