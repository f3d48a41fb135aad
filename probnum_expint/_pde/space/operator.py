"""Linear differential operators on a grid, and their algebra."""

import math
import numbers
from dataclasses import dataclass
from functools import reduce
from typing import NoReturn

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array, all_finite, is_sparse
from ..._linalg.implicit import is_operator
from ..._problem.linear.grid_operator import GridOperator
from .factors import Axes, Differentiated, Foreign, Term
from .walls import Field


@dataclass(frozen=True, eq=False, repr=False)
class DifferentialOperator:
    """``op @ u`` applies it to a shaped array, with the grid's boundary values.

    In sums and products, a number or an array stands for the multiplication by it. So ``a * D``
    is ``a du/dx``, and ``D * a * D`` is ``d/dx (a du/dx)``.
    """

    axes: Axes
    terms: tuple[Term, ...]

    __array_ufunc__ = None  # NumPy then leaves `array * op` to this class.

    @classmethod
    def of(cls, value: object, axes: Axes, name: str) -> "DifferentialOperator":
        """From a number, an array of coefficients, a matrix or an operator."""
        if isinstance(value, numbers.Number):
            return cls(axes, (Term(value),) if value else ())  # type: ignore[arg-type]
        shape = tuple(axis.size for axis in axes)
        if isinstance(value, DifferentialOperator):
            if value.axes != axes:
                raise ValueError(
                    f"{name} belongs to another grid than this one, of shape {shape}. The model is "
                    "called with several grids, so take all operators from its argument."
                )
            return value
        is_foreign = is_sparse(value) or is_operator(value)
        given = value if is_foreign else checks.numeric_array(value, name)
        found: tuple[int, ...] = given.shape  # type: ignore[attr-defined]
        if found == (math.prod(shape),) * 2:
            return cls(axes, (Term(1, (Foreign(given),)),))
        if is_foreign or len(found) > len(shape) or any(map(_differs, found[::-1], shape[::-1])):
            raise ValueError(
                f"{name} has shape {found}, but the grid has shape {shape}. Give a number, an "
                "array of that shape, or a matrix with a row for each point. The model is called "
                "with several grids, so take all sizes from its argument."
            )
        assert isinstance(given, np.ndarray)
        return cls(axes, (Term(1, (given,)) if found else Term(given.item()),))

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    def symbol(self) -> Array | None:
        """The eigenvalues, if the grid's transform makes the operator diagonal."""
        total = np.zeros(self.grid_shape)
        for term in self.terms:
            if (symbol := term.symbol(self.axes)) is None:
                return None
            total = total + symbol
        return total

    def apply(self, u: Array, has_values: bool = True, field: Field = None) -> Array:
        images = [term.apply(u, self.axes, has_values, field) for term in self.terms]
        total = reduce(np.add, images) if images else np.zeros(u.shape)
        return total.copy() if np.may_share_memory(total, u) else total

    def _other(self, value: object) -> "DifferentialOperator":
        return self.of(value, self.axes, "A coefficient or operator")

    def __add__(self, other: object) -> "DifferentialOperator":
        return DifferentialOperator(self.axes, self.terms + self._other(other).terms)

    __radd__ = __add__

    def __sub__(self, other: object) -> "DifferentialOperator":
        return self + -self._other(other)

    def __rsub__(self, other: object) -> "DifferentialOperator":
        return -self + other

    def __neg__(self) -> "DifferentialOperator":
        return -1 * self

    def __pos__(self) -> "DifferentialOperator":
        return self

    def __mul__(self, other: object) -> "DifferentialOperator":
        inner = self._other(other).terms
        return DifferentialOperator(self.axes, tuple(a.after(b) for a in self.terms for b in inner))

    def __rmul__(self, other: object) -> "DifferentialOperator":
        return self._other(other) * self

    def __truediv__(self, other: complex | Array) -> "DifferentialOperator":
        """The divisor is read as that of the whole result, as in ``laplacian / density``."""
        return (1 / other) * self

    def __matmul__(self, other: object) -> "Array | DifferentialOperator":
        if isinstance(other, DifferentialOperator) or is_sparse(other) or is_operator(other):
            return self * other
        u, shape = np.asanyarray(other), self.grid_shape
        if u.shape[-len(shape) :] != shape:
            raise ValueError(
                f"An operator on a grid of shape {shape} was applied to an array of shape "
                f"{u.shape}. Keep arrays in the grid's shape, and take operators from the grid "
                "that is passed to your function."
            )
        found = self.apply(u if u.dtype.kind in "fc" else u.astype(float))
        is_plain = all(axis.is_periodic for axis in self.axes)
        is_plain |= type(u) is np.ndarray and not any(term.order for term in self.terms)
        return found if is_plain else found.view(Differentiated)

    def __call__(self, *arguments: object) -> NoReturn:
        raise TypeError("An operator is not called. Apply it to an array as op @ u.")

    def __rmatmul__(self, other: object) -> "DifferentialOperator":
        if not (is_sparse(other) or is_operator(other)):
            raise TypeError(
                "array @ operator has no meaning. Multiply by a coefficient with *, as in a * D or "
                "D * a * D, and apply an operator as op @ u."
            )
        return self._other(other) * self

    def __pow__(self, power: float) -> "DifferentialOperator":
        if checks.real_number(power, "The power of an operator") >= 0 and power == int(power):
            return reduce(DifferentialOperator.__mul__, [self] * int(power), self._other(1))
        symbol = self.symbol()
        if symbol is None or not all_finite(symbol) or any(term.walls for term in self.terms):
            raise ValueError(
                f"The power {power} needs an operator with constant coefficients and zero boundary "
                "values, such as -grid.laplacian. Use a whole power that is not negative."
            )
        kinds = tuple(axis.kind for axis in self.axes)
        return self._other(GridOperator(symbol[None, None], kinds) ** power)

    def __repr__(self) -> str:
        return f"<operator on a grid of shape {self.grid_shape}>"


def _differs(length: int, wanted: int) -> bool:
    return length not in (1, wanted)
