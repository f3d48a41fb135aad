"""probnum's arithmetic on a ``Normal``, made to form no covariance and to lose no factor.

A linear map of a marginal stays a marginal. Anything else goes to probnum, which passes on only a
Cholesky factor that exists. For any other it would factorize the covariance plus 1e-12, which
swamps small error bars. probnum's own random variables are not affected by these wrappers.
"""

import functools
from collections.abc import Callable, Iterator, MutableMapping

import numpy as np
from probnum import randvars
from probnum.randvars import _arithmetic

from .._linalg.arrays import Array, norm
from .normals import cholesky_factor, indexed, multiplied, scaled

_Normal, _Constant = randvars.Normal, randvars.Constant
_Operation = Callable[..., randvars.RandomVariable]
_Types = tuple[type, type]


def _factor(rv: randvars.Normal) -> Array:
    return np.atleast_2d(rv.cov_cholesky)


# Each function computes a factor of the result from the two operands.
_OPERATIONS: list[tuple[str, _Types, Callable[..., Array]]] = [
    ("add sub", (_Normal, _Constant), lambda rv, c: _factor(rv)),
    ("add sub", (_Constant, _Normal), lambda c, rv: _factor(rv)),
    ("add sub", (_Normal, _Normal), lambda a, b: np.hstack([_factor(a), _factor(b)])),
    ("mul", (_Normal, _Constant), lambda rv, c: c.support * _factor(rv)),
    ("mul", (_Constant, _Normal), lambda c, rv: c.support * _factor(rv)),
    ("truediv", (_Normal, _Constant), lambda rv, c: _factor(rv) / c.support),
    ("matmul", (_Normal, _Constant), lambda rv, c: c.support.T @ _factor(rv)),
    ("matmul", (_Constant, _Normal), lambda c, rv: c.support @ _factor(rv)),
]
_METHODS: dict[str, Callable[..., Array] | None] = {
    "__neg__": _factor,
    "__pos__": _factor,
    "__getitem__": lambda rv, key: _factor(rv)[key],
    "__matmul__": None,  # probnum passes these on to the operations above.
    "__rmatmul__": None,
}
# Each function gives the result as a marginal, or None.
_IMAGES: dict[object, Callable[..., randvars.RandomVariable | None]] = {
    ("add", _Normal, _Constant): lambda rv, c: scaled(rv, 1, c.support),
    ("add", _Constant, _Normal): lambda c, rv: scaled(rv, 1, c.support),
    ("sub", _Normal, _Constant): lambda rv, c: scaled(rv, 1, -1.0 * c.support),
    ("sub", _Constant, _Normal): lambda c, rv: scaled(rv, -1, c.support),
    ("mul", _Normal, _Constant): lambda rv, c: scaled(rv, c.support),
    ("mul", _Constant, _Normal): lambda c, rv: scaled(rv, c.support),
    ("truediv", _Normal, _Constant): lambda rv, c: scaled(rv, c.support, power=-1),
    "__matmul__": lambda rv, matrix: multiplied(rv, matrix, is_transposed=True),
    "__rmatmul__": multiplied,
    "__neg__": lambda rv: scaled(rv, -1),
    "__pos__": lambda rv: scaled(rv, 1),
    "__getitem__": indexed,
}


def _passing_on(
    operation: _Operation, name: object, factor_of: Callable[..., Array] | None
) -> _Operation:
    @functools.wraps(operation)
    def wrapped(*operands: object) -> randvars.RandomVariable:
        is_ours = any(hasattr(operand, "_expint_cholesky") for operand in operands)
        if is_ours and name in _IMAGES and (image := _IMAGES[name](*operands)) is not None:
            return image
        result = operation(*operands)
        if is_ours and factor_of and type(result) is _Normal and result.ndim < 2:

            def cholesky(damping_factor: float | None = None) -> Array | np.float64:
                factor = factor_of(*operands)
                if not result.ndim:
                    return np.float64(norm(factor))
                return cholesky_factor(factor.reshape(result.size, -1))

            result._compute_cov_cholesky = result._expint_cholesky = cholesky
        return result

    wrapped._expint_original = operation  # type: ignore[attr-defined]
    return wrapped


def _original(operation: _Operation) -> _Operation:
    return getattr(operation, "_expint_original", operation)


def _tables() -> Iterator[tuple[str, _Types, Callable[..., Array]]]:
    for names, key, factor_of in _OPERATIONS:
        for name in names.split():
            yield name, key, factor_of


def _table(name: str) -> MutableMapping[_Types, _Operation]:
    return getattr(_arithmetic, f"_{name}_fns")


def apply() -> None:
    for name, key, factor_of in _tables():
        _table(name)[key] = _passing_on(_original(_table(name)[key]), (name, *key), factor_of)
    for name, if_any in _METHODS.items():
        setattr(_Normal, name, _passing_on(_original(getattr(_Normal, name)), name, if_any))


def revert() -> None:
    for name, key, _ in _tables():
        _table(name)[key] = _original(_table(name)[key])
    for name in _METHODS:
        setattr(_Normal, name, _original(getattr(_Normal, name)))
