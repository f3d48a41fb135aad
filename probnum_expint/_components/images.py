"""Random variables that are affine maps of a marginal, and the operators that keep them so.

Each operator gives None for an operand that it does not know, which is then left to probnum.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from probnum import linops, randvars

from .._linalg.arrays import Array, Matrix, is_sparse
from .._posterior.linear_maps import mapped, scaled_rows
from .._posterior.protocols import Marginal

_INDEPENDENT = (
    "probnum adds two random variables as if they were independent, but these come from one "
    "solution and are not. Use weights @ marginal, sol.observe, or the joint samples of sol.sample."
)


class Image(NamedTuple):
    marginal: Marginal
    components: int  # Those of the solution, whose draws come in rows of this length.
    origin: int | None = None  # It tells the solutions apart.
    is_scalar: bool = False

    @property
    def size(self) -> int:
        return len(self.marginal.mean)

    def mapped(self, matrix: Matrix, is_scalar: bool, shift: Array | float = 0.0) -> "Image":
        with np.errstate(all="ignore"):
            return self._replace(marginal=mapped(self.marginal, matrix, shift), is_scalar=is_scalar)

    def affine(self, factors: Array | float, shift: Array | float = 0.0) -> "Image":
        return self.mapped(
            scaled_rows(self.size, np.arange(self.size), factors), self.is_scalar, shift
        )

    def takes(self, dtype: np.dtype) -> bool:
        return dtype.kind in "biuf" + "c" * np.iscomplexobj(self.marginal.mean)

    def entrywise(self, other: object) -> Array | None:
        """``other`` as a number for all entries, or one for each."""
        other = other.support if isinstance(other, randvars.Constant) else other
        if not isinstance(other, int | float | complex | np.number | np.ndarray):
            return None
        found, shapes = np.asarray(other), [(), (1,), (self.size,)][: 1 if self.is_scalar else 3]
        return 1.0 * found if self.takes(found.dtype) and found.shape in shapes else None


def _indexed(image: Image, key: Any) -> Image | None:
    if image.is_scalar or (indices := np.arange(image.size)[key]).ndim > 1 or not indices.size:
        return None
    return image.mapped(scaled_rows(image.size, indices.ravel()), not indices.ndim)


def _scaled(image: Image, other: object, power: int = 1) -> Image | None:
    factors = image.entrywise(other)
    if factors is None or not (factors.any() if power > 0 else factors.all()):
        return None
    return image.affine(factors**power)


def _summed(image: Image, other: object, own_sign: int, sign: int) -> Image | None:
    second: Image | None = getattr(other, "_expint_image", None)
    if second is not None and image.origin is not None and image.origin == second.origin:
        warnings.warn(_INDEPENDENT, stacklevel=4)
    numbers = image.entrywise(other)
    return None if numbers is None else image.affine(own_sign, sign * numbers)


def _multiplied(image: Image, given: object, is_transposed: bool = False) -> Image | None:
    given = given.support if isinstance(given, randvars.Constant) else given
    given = given.A if isinstance(given, linops.Matrix) else given
    is_operator = isinstance(given, linops.LinearOperator)
    if image.is_scalar or isinstance(given, randvars.RandomVariable):
        return None
    matrix: Any = given if is_operator or is_sparse(given) else np.asarray(given)
    if not image.takes(matrix.dtype) or matrix.ndim not in (1, 2):
        return None
    is_scalar, matrix = matrix.ndim == 1, matrix.T if is_transposed else matrix
    if not is_operator:
        matrix = 1.0 * (
            scipy.sparse.csr_array(matrix) if is_sparse(matrix) else np.atleast_2d(matrix)
        )
    fits = matrix.shape[0] and matrix.shape[1] == image.size
    return (
        image.mapped(matrix, is_scalar)
        if fits and (image.marginal.spread or not is_operator)
        else None
    )


OPERATORS: dict[str, Callable[..., Image | None]] = {
    "__getitem__": _indexed,
    "__neg__": lambda image: image.affine(-1),
    "__pos__": lambda image: image,
    "__add__": lambda image, other: _summed(image, other, 1, 1),
    "__radd__": lambda image, other: _summed(image, other, 1, 1),
    "__sub__": lambda image, other: _summed(image, other, 1, -1),
    "__rsub__": lambda image, other: _summed(image, other, -1, 1),
    "__mul__": _scaled,
    "__rmul__": _scaled,
    "__truediv__": lambda image, other: _scaled(image, other, -1),
    "__matmul__": lambda image, matrix: _multiplied(image, matrix, is_transposed=True),
    "__rmatmul__": _multiplied,
}
