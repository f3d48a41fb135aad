"""Linear operators that a fast transform makes block diagonal."""

import numbers
import operator
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..._linalg import blocks
from ..._linalg.arrays import EPS, Array, Operator, largest
from ..._linalg.implicit import is_operator
from .bases import Decomposition
from .grid_basis import TRANSFORM_NAMES, GridBasis

Product = Callable[[Array], Array]


class GridOperator(LinearOperator):
    """Acts on each mode of a grid through a small matrix: ``symbol[:, :, *mode]``.

    Scaling, powers, adjoints, and sums and products on one grid give a ``GridOperator`` again.
    So does adding a number or a multiple of the identity, which shifts the spectrum.
    """

    by_stencil: Product | None = None
    """The same product without transforms, whose rounding would hide how sparse a Jacobian is."""

    def __init__(self, symbol: Array, boundaries: tuple[str, ...]) -> None:
        self.boundaries = boundaries
        self.grid_shape = symbol.shape[2:]
        self.components = len(symbol)
        if symbol.dtype.kind == "c" and not symbol.imag.any():
            symbol = symbol.real
        self.symbol = symbol
        size = symbol[0].size
        is_real = np.allclose(self._reflected(symbol).conj(), symbol, rtol=8 * EPS, atol=0)
        super().__init__(np.dtype(float if is_real else complex), (size, size))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 held SciPy's private attributes too, which change between its releases."""
        GridOperator.__init__(self, state["symbol"], state["boundaries"])

    def decompose(self, is_complex: bool) -> Decomposition:
        count = self.components
        is_coupled = self.symbol[~np.eye(count, dtype=bool)].any()
        block_size = count if is_coupled else 1
        basis = GridBasis(self.grid_shape, self.boundaries, count, block_size, not is_complex)
        rate = basis.select_modes(self.symbol)
        if not is_coupled and count > 1:
            rate = rate[range(count), range(count)]
        names = "-".join(dict.fromkeys(TRANSFORM_NAMES[kind] for kind in self.boundaries))
        structure = f"{names} blocks" if is_coupled else names
        return Decomposition(structure, basis, rate.reshape(block_size, block_size, -1))

    def shares_grid(self, other: "GridOperator") -> bool:
        return (self.symbol.shape, self.boundaries) == (other.symbol.shape, other.boundaries)

    def _reflected(self, symbol: Array) -> Array:
        """The symbol at the negated wave numbers."""
        for axis, kind in enumerate(self.boundaries, start=2):
            if kind == "periodic":
                symbol = np.roll(np.flip(symbol, axis), 1, axis)
        return symbol

    def _with(self, symbol: Array) -> "GridOperator":
        return GridOperator(symbol, self.boundaries)

    def _scaled(self, symbol: Array, factor: complex) -> "GridOperator":
        scaled = self._with(symbol)
        if self.by_stencil is not None:
            scaled.by_stencil = partial(_multiple_of, factor, self.by_stencil)
        return scaled

    @cached_property
    def _decompositions(self) -> dict[bool, Decomposition]:
        return {is_complex: self.decompose(is_complex) for is_complex in (False, True)}

    def _matmat(self, columns: Array) -> Array:
        columns = np.asarray(columns)
        dtype = np.result_type(self.dtype, columns.dtype)
        parts = self._decompositions[dtype.kind == "c"]
        modes = parts.basis.forward(columns.T.astype(dtype, copy=False))
        return parts.basis.inverse(blocks.apply(parts.rate, modes)).T

    def _matvec(self, x: Array) -> Array:
        x = np.asarray(x).ravel()
        return self._matmat(x[:, None]) if self.by_stencil is None else self.by_stencil(x)

    def _adjoint(self) -> "GridOperator":
        return self._with(self.symbol.swapaxes(0, 1).conj())

    def _transpose(self) -> "GridOperator":
        return self._with(self._reflected(self.symbol.swapaxes(0, 1)))

    def _symbol_of(self, other: object) -> Array | None:
        """``other`` as a symbol on this grid, if it has one."""
        if isinstance(other, GridOperator):
            return other.symbol if self.shares_grid(other) else None
        shift = _multiple_of_identity(other, self.shape)
        if shift is None:
            return None
        return shift * np.eye(self.components).reshape(self.symbol.shape[:2] + self._unit_grid)

    @property
    def _unit_grid(self) -> tuple[int, ...]:
        return (1,) * len(self.grid_shape)

    def _sum(self, other: object, sign: Callable[[Operator], Operator]) -> LinearOperator:
        other = _as_scipy(other)
        symbol = self._symbol_of(other)
        if symbol is not None:
            total = self._with(self.symbol + sign(symbol))
            term = other.by_stencil if isinstance(other, GridOperator) else _scaling(symbol.flat[0])
            if self.by_stencil and term:
                total.by_stencil = partial(_sum_of, self.by_stencil, sign(np.ones(())), term)
            return total
        if not isinstance(other, LinearOperator):
            if np.ndim(other) != 2:
                return NotImplemented
            other = scipy.sparse.linalg.aslinearoperator(other)
        return LinearOperator.__add__(self, sign(other))

    def __add__(self, other: object) -> LinearOperator:
        return self._sum(other, lambda x: x)

    __radd__ = __add__

    def __sub__(self, other: object) -> LinearOperator:
        return self._sum(other, operator.neg)

    def __rsub__(self, other: object) -> LinearOperator:
        return -self + other

    def __neg__(self) -> "GridOperator":
        return self._scaled(-self.symbol, -1)

    def dot(self, other: object) -> Operator:
        other = _as_scipy(other)
        if _is_number(other):
            return self._scaled(self.symbol * other, other)
        if isinstance(other, GridOperator) and self.shares_grid(other):
            return self._with(np.einsum("ij...,jk...->ik...", self.symbol, other.symbol))
        return super().dot(other)

    def __mul__(self, other: object) -> Operator:
        return self.dot(other)

    def __rmul__(self, other: object) -> Operator:
        return self.dot(other) if _is_number(other) else super().__rmul__(other)

    def __truediv__(self, other: object) -> Operator:
        return (
            self._scaled(self.symbol / other, np.divide(1, other))
            if _is_number(other)
            else NotImplemented
        )

    def __pow__(self, power: object) -> "GridOperator":
        if not isinstance(power, numbers.Real) or not float(power) >= 0:
            raise ValueError(f"The power of an operator must be a number >= 0, got {power!r}.")
        if power == int(float(power)):
            matrices = np.moveaxis(self.symbol, (0, 1), (-2, -1))
            raised = np.linalg.matrix_power(matrices, int(float(power)))
            return self._with(np.moveaxis(raised, (-2, -1), (0, 1)))
        if self.components > 1 or self.symbol.dtype.kind == "c" or (self.symbol < 0).any():
            raise ValueError(
                f"The fractional power {power} needs a single-component operator without "
                "negative eigenvalues. For fractional diffusion write -((-laplacian) ** power)."
            )
        return self._with(self.symbol ** float(power))

    @property
    def spectral_size(self) -> float:
        return self.components * largest(self.symbol)


def _scaling(factor: complex) -> Product:
    return partial(np.multiply, factor)


def _multiple_of(factor: complex | Array, product: Product, x: Array) -> Array:
    return (factor if np.imag(factor) else np.real(factor)) * product(x)


def _sum_of(first: Product, factor: complex | Array, second: Product, x: Array) -> Array:
    return first(x) + _multiple_of(factor, second, x)


def _as_scipy(value: Any) -> Any:
    """Other operators in SciPy's terms; probnum's multiples of the identity stay such."""
    if is_operator(value) and not isinstance(value, LinearOperator):
        return scipy.sparse.linalg.aslinearoperator(value)
    if not (type(value).__module__.startswith("probnum.") and hasattr(value, "todense")):
        return value
    if hasattr(value, "factors"):
        return scipy.sparse.linalg.aslinearoperator(scipy.sparse.diags(np.array(value.factors)))
    return LinearOperator(value.shape, value.__matmul__, value.T.__matmul__, dtype=value.dtype)


def _is_number(value: object) -> TypeGuard[complex]:
    is_array_scalar = isinstance(value, np.ndarray) and value.ndim == 0
    return is_array_scalar or isinstance(value, numbers.Number)


def _multiple_of_identity(value: object, shape: tuple[int, int]) -> complex | None:
    """The number c if ``value`` is c or ``c * I``, else None."""
    if _is_number(value):
        return value
    if isinstance(value, LinearOperator):
        name = type(value).__name__
        if name == "IdentityOperator" and value.shape == shape:
            return 1.0
        if name == "_ScaledLinearOperator":
            inner = _multiple_of_identity(value.args[0], shape)
            return None if inner is None else value.args[1] * inner
        value = value.A if name == "MatrixLinearOperator" else None
    if getattr(value, "shape", None) != shape:
        return None
    matrix = scipy.sparse.csr_array(value)
    diagonal = matrix.diagonal()
    is_diagonal = matrix.count_nonzero() == np.count_nonzero(diagonal)
    return diagonal[0] if is_diagonal and (diagonal == diagonal[0]).all() else None
