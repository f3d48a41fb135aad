"""From the L of a model to the linear part of a solve, and to what remains for N."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import Array
from .._problem.linear.grid_operator import GridOperator
from .space.factors import Axes, Term
from .space.operator import DifferentialOperator

# A potential stays in L up to this size, or if L is banded. Within N it would need far more steps.
_LARGEST_DECOMPOSED = 600
_MOST_EXPLICIT_STEPS = 2000

Entries = dict[tuple[int, int], DifferentialOperator]
"""The operator by which field j acts in equation i."""


@dataclass(eq=False)
class Split:
    """L is the sum of ``linear``, which is for zero boundary values, and of ``rest(u)``."""

    linear: Any
    inner: Entries
    outer: Entries
    shape: tuple[int, ...]  # It always has an axis for the fields.

    @property
    def has_rest(self) -> bool:
        return bool(self.outer or self._affine)

    def rest(self, u: Array) -> Array:
        found = self._constant_source if self._is_constant else self._source()
        return found + _applied(self.outer, u, has_values=True) if self.outer else found

    @cached_property
    def _affine(self) -> Entries:
        kept = {key: [term for term in op.terms if term.walls] for key, op in self.inner.items()}
        return {k: DifferentialOperator(self.inner[k].axes, tuple(x)) for k, x in kept.items() if x}

    @cached_property
    def _is_constant(self) -> bool:
        terms = (term for operator in self._affine.values() for term in operator.terms)
        return not any(callable(walls.values) for term in terms for walls in term.walls)

    @cached_property
    def _constant_source(self) -> Array:
        return self._source()

    def _source(self) -> Array:
        return _applied(self._affine, np.zeros(self.shape), has_values=True)


def split(given: Any, axes: Axes, fields: int, needs_modes: bool, span: float) -> Split:
    """Terms of low order that would spoil the fast transform are left to N."""
    shape = (fields, *(axis.size for axis in axes))
    size = math.prod(shape)
    if getattr(given, "shape", None) == (size, size) and not isinstance(given, GridOperator):
        return Split(given, {}, {}, shape)
    if isinstance(given, GridOperator) and given.symbol.shape[1:] == shape:
        return Split(given, {}, {}, shape)
    entries = _entries(given, axes, shape)
    for operator in entries.values():
        _require_enough_conditions(operator)
    parts = {key: _fast_and_rest(operator) for key, operator in entries.items()}
    orders = {term.order for _, rest in parts.values() for term in rest.terms}
    is_banded = len(axes) == 1 and not axes[0].is_spectral
    is_cheap_potential = orders == {0} and (is_banded or size <= _LARGEST_DECOMPOSED)
    is_stiff = not all(_is_mild(*part, span) for part in parts.values())
    if not needs_modes and (is_cheap_potential or (is_stiff and not axes[0].is_spectral)):
        return Split(_by_products(entries, shape), entries, {}, shape)
    symbols = {key: fast.symbol() for key, (fast, _) in parts.items()}
    symbol = np.zeros((fields, *shape), np.result_type(float, *symbols.values()))
    for key, each in symbols.items():
        symbol[key] = each
    linear = GridOperator(symbol, tuple(axis.kind for axis in axes))
    inner = {key: fast for key, (fast, _) in parts.items()}
    if not axes[0].is_spectral:
        linear.by_stencil = partial(_product, inner, shape)
    outer = {key: rest for key, (_, rest) in parts.items() if rest.terms}
    return Split(linear, inner, outer, shape)


def _entries(given: Any, axes: Axes, shape: tuple[int, ...]) -> Entries:
    fields = shape[0]
    if isinstance(given, np.ndarray) and given.shape in (shape, shape[:1], (fields, fields)):
        given = list(given) if given.shape != (fields, fields) else given.tolist()
    rows = given if isinstance(given, list | tuple) else [given] * fields
    nested = [row for row in rows if isinstance(row, list | tuple)]
    if {len(rows), *map(len, nested)} != {fields} or len(nested) not in (0, fields):
        raise ValueError(
            f"The model's L is a list of {len(rows)} entries, and its u0 has {fields} field(s). "
            "Give an operator for each field, or a nested list with as many rows and columns."
        )
    found = {(i, j): x for i, row in enumerate(nested) for j, x in enumerate(row)}
    found = found or {(i, i): x for i, x in enumerate(rows)}
    return {
        key: DifferentialOperator.of(0 if x is None else x, axes, "The model's L")
        for key, x in found.items()
    }


def _require_enough_conditions(operator: DifferentialOperator) -> None:
    for index, axis in enumerate(operator.axes):
        highest = max((term.order_along(index) for term in operator.terms), default=0)
        if highest > 1 and highest % 2 and not axis.is_periodic:
            raise ValueError(
                f"The highest derivative in the model's L along axis {index} has order {highest}. "
                "It needs more boundary conditions on one side than on the other, which a Grid "
                "cannot state. Make that axis periodic, or give a matrix of your own."
            )


def _fast_and_rest(
    operator: DifferentialOperator,
) -> tuple[DifferentialOperator, DifferentialOperator]:
    axes, fast, rest = operator.axes, [], []
    for term in operator.terms:
        if term.symbol(axes) is not None:
            fast.append(term)
            continue
        rest.append(term)
        # A spectral derivative has no sparse matrix. With its largest coefficient it is diagonal.
        if axes[0].is_spectral and 2 <= term.order < math.inf:
            fast.append(bound := _with_largest_coefficients(term))
            rest.append(Term(-bound.weight, bound.factors))
    return DifferentialOperator(axes, tuple(fast)), DifferentialOperator(axes, tuple(rest))


def _with_largest_coefficients(term: Term) -> Term:
    found = Term(term.weight)
    for x in term.factors:
        factor = Term(x.flat[np.abs(x).argmax()]) if isinstance(x, np.ndarray) else Term(1, (x,))
        found = found.after(factor)
    return found


def _is_mild(fast: DifferentialOperator, rest: DifferentialOperator, span: float) -> bool:
    orders = [term.order for term in fast.terms if term.order < math.inf]
    rates = [_with_largest_coefficients(term).weight for term in rest.terms if not term.order]
    is_slow = all(abs(rate) * span < _MOST_EXPLICIT_STEPS for rate in rates)
    return is_slow and all(term.order < max([2, *orders]) for term in rest.terms)


def _by_products(entries: Entries, shape: tuple[int, ...]) -> LinearOperator:
    """The solver recovers the sparse matrix from them."""
    size, product = math.prod(shape), partial(_product, entries, shape)
    return LinearOperator((size, size), product, dtype=product(np.ones(size)).dtype)


def _product(entries: Entries, shape: tuple[int, ...], y: Array) -> Array:
    u = y.reshape(shape).astype(np.result_type(y, float), copy=False)
    return _applied(entries, u, has_values=False).ravel()


def _applied(entries: Entries, u: Array, has_values: bool) -> Array:
    total = np.zeros(u.shape, u.dtype)
    for (i, j), operator in entries.items():
        if operator.terms:
            image = operator.apply(u[j], has_values, field=(j, len(u)))
            total = total.astype(np.result_type(total, image), copy=False)
            total[i] += image
    return total
