"""The products of coefficients and derivatives that an operator adds up."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..._linalg.arrays import Array, Operator
from ..._problem.linear.grid_operator import GridOperator
from .axis import Axis
from .walls import Field, Walls

Axes = tuple[Axis, ...]


class Derivative(NamedTuple):
    """Of first or second order. One of second order may be ``d/dx (conductivity d/dx)``."""

    walls: Walls
    along: int
    order: int
    conductivity: Array | None = None


class Foreign(NamedTuple):
    """A matrix or operator of the user's, which acts on a flat field."""

    operator: Operator


class Differentiated(np.ndarray):
    """An operator's result, or what was computed from one. It lacks the boundary values of u."""

    def __array_wrap__(self, array: Array, *context: Any, **keywords: Any) -> Any:
        return array.view(Differentiated) if array.ndim else array[()]


Factor = Array | Derivative | Foreign


class Term(NamedTuple):
    """The last factor acts first. Only the first derivative that acts sees the boundary values."""

    weight: complex
    factors: tuple[Factor, ...] = ()

    def after(self, inner: "Term") -> "Term":
        factors: tuple[Factor, ...] = inner.factors
        for factor in self.factors[::-1]:
            factors = _joined(factor, factors)
        return Term(self.weight * inner.weight, factors)

    @property
    def order(self) -> float:
        """That of a foreign operator is unknown, and so counts as infinite."""
        if any(isinstance(factor, Foreign) for factor in self.factors):
            return math.inf
        return sum(factor.order for factor in self.factors if isinstance(factor, Derivative))

    def order_along(self, index: int) -> int:
        return sum(x.order for x in self.factors if isinstance(x, Derivative) and x.along == index)

    @property
    def walls(self) -> list[Walls]:
        """Those whose values may make the term affine."""
        found = [factor.walls for factor in self.factors if isinstance(factor, Derivative)]
        return [walls for walls in found[-1:] if not walls.are_zero]

    def symbol(self, axes: Axes) -> Array | None:
        """The eigenvalues, if the grid's transform makes the term diagonal."""
        found = np.asarray(self.weight)
        for factor in self.factors:
            if (symbol := _symbol_of(factor, axes)) is None:
                return None
            found = found * symbol
        return found

    def apply(self, u: Array, axes: Axes, has_values: bool, field: Field) -> Array:
        scale, is_first, u = None, not isinstance(u, Differentiated), np.asarray(u)
        for place, factor in reversed(list(enumerate(self.factors))):
            if isinstance(factor, Foreign):
                flat = u.reshape(-1, factor.operator.shape[1])
                u, is_first = np.asarray(factor.operator @ flat.T).T.reshape(u.shape), False
            elif isinstance(factor, Derivative):
                u = _differentiated(u, factor, is_first, has_values, field, scale)
                scale, is_first = None, False
            elif is_first and place and isinstance(self.factors[place - 1], Derivative):
                scale = factor  # The boundary values are those of u, not of the product.
            else:
                u = factor * u
        return u if self.weight == 1 else self.weight * u


def _joined(outer: Factor, factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    """Two first derivatives become one compact difference, which knows the boundary values."""
    if isinstance(outer, np.ndarray) and factors and isinstance(factors[0], np.ndarray):
        return (outer * factors[0], *factors[1:])
    if isinstance(outer, Derivative) and outer.order == 1 and factors:
        between = factors[0] if isinstance(factors[0], np.ndarray) else None
        inner, *rest = factors[between is not None :] or [None]
        is_like = isinstance(inner, Derivative) and (inner.along, inner.order) == (outer.along, 1)
        if is_like and (between is None or not outer.walls.axes[0].is_spectral):
            assert isinstance(inner, Derivative)
            return (inner._replace(order=2, conductivity=between), *rest)
    return (outer, *factors)


def _symbol_of(factor: Factor, axes: Axes) -> Array | None:
    if isinstance(factor, Derivative) and factor.conductivity is None:
        return _axis_symbol(axes[factor.along], factor.order, len(axes) - 1 - factor.along)
    if isinstance(factor, Foreign) and isinstance(given := factor.operator, GridOperator):
        layout = (1, 1, *(axis.size for axis in axes)), tuple(axis.kind for axis in axes)
        return given.symbol[0, 0] if (given.symbol.shape, given.boundaries) == layout else None
    return None


@lru_cache(maxsize=32)
def _axis_symbol(axis: Axis, order: int, later_axes: int) -> Array | None:
    symbol = axis.symbol(order)
    return None if symbol is None else symbol.reshape(-1, *[1] * later_axes)


def _differentiated(
    u: Array,
    derivative: Derivative,
    is_first: bool,
    has_values: bool,
    field: Field,
    scale: Array | None,
) -> Array:
    walls, index, order, conductivity = derivative
    axis, place = walls.axes[index], index - len(walls.axes)
    if axis.is_spectral:
        u, symbol = u if scale is None else scale * u, _symbol_of(derivative, walls.axes)
        assert symbol is not None
        if np.iscomplexobj(u):
            return scipy.fft.ifft(symbol * scipy.fft.fft(u, axis=place), axis=place)
        modes = symbol[: axis.size // 2 + 1] * scipy.fft.rfft(u, axis=place)
        return scipy.fft.irfft(modes, axis.size, axis=place)

    def turned(x: Array) -> Array:
        return np.moveaxis(np.broadcast_to(x, u.shape) if x is not u else u, place, 0)

    # A later first derivative needs no boundary condition, and a later second one takes zero.
    values = (0.0, 0.0) if is_first or order == 2 else None
    if is_first and has_values and not axis.is_periodic:
        values = walls.sides(index, u.shape[: -len(walls.axes)], field)  # type: ignore[assignment]
    x = axis.extended(turned(u), values, order)
    if scale is not None:
        x = x * axis.extended(turned(scale))
    if order == 1:
        return np.moveaxis((x[2:] - x[:-2]) * (0.5 / axis.spacing), 0, place)
    flux = x[1:] - x[:-1]
    if conductivity is not None:
        around = axis.extended(turned(conductivity))
        flux = flux * ((around[1:] + around[:-1]) / 2)
    return np.moveaxis((flux[1:] - flux[:-1]) * axis.spacing**-2, 0, place)
