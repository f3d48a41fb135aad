"""probnum's arithmetic on a ``Normal``, made to form no covariance and to lose no factor.

An affine map of a marginal stays one. Anything else goes to probnum, which passes on only a
Cholesky factor that exists. For any other it would factorize the covariance plus 1e-12, which
swamps small error bars. probnum's own random variables are not affected by these wrappers.
"""

import functools
from collections.abc import Callable, Iterator, MutableMapping
from itertools import product

import numpy as np
from probnum import randvars
from probnum.randvars import _arithmetic

from .._linalg.arrays import Array, norm
from .images import OPERATORS, Image
from .normals import ComplexNormal, cholesky_factor, variable_of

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
_METHODS: dict[str, Callable[..., Array]] = {
    "__neg__": _factor,
    "__pos__": _factor,
    "__getitem__": lambda rv, key: _factor(rv)[key],
}


def _passing_on(operation: _Operation, factor_of: Callable[..., Array]) -> _Operation:
    @functools.wraps(operation)
    def wrapped(*operands: object) -> randvars.RandomVariable:
        result = operation(*operands)
        is_ours = any(hasattr(operand, "_expint_cholesky") for operand in operands)
        if is_ours and type(result) is _Normal and result.ndim < 2:

            def cholesky(damping_factor: float | None = None) -> Array | np.float64:
                factor = factor_of(*operands)
                if not result.ndim:
                    return np.float64(norm(factor))
                return cholesky_factor(factor.reshape(result.size, -1))

            result._compute_cov_cholesky = result._expint_cholesky = cholesky
        return result

    wrapped._expint_original = operation  # type: ignore[attr-defined]
    return wrapped


def _keeping_image(operation: _Operation, image_of: Callable[..., Image | None]) -> _Operation:
    @functools.wraps(operation)
    def wrapped(rv: randvars.RandomVariable, *others: object) -> randvars.RandomVariable:
        image = getattr(rv, "_expint_image", None)
        found = image and image_of(image, *others)
        return operation(rv, *others) if found is None else variable_of(found)

    wrapped._expint_original = _original(operation)  # type: ignore[attr-defined]
    return wrapped


def _original(operation: _Operation) -> _Operation:
    return getattr(operation, "_expint_original", operation)


def _tables() -> Iterator[tuple[MutableMapping[_Types, _Operation], _Types, Callable[..., Array]]]:
    for names, key, factor_of in _OPERATIONS:
        for name in names.split():
            yield getattr(_arithmetic, f"_{name}_fns"), key, factor_of


def apply() -> None:
    for table, key, factor_of in _tables():
        table[key] = _passing_on(_original(table[key]), factor_of)
    for kind, name in product((_Normal, ComplexNormal), OPERATORS):
        method = _original(getattr(kind, name))
        method = _passing_on(method, _METHODS[name]) if name in _METHODS else method
        setattr(kind, name, _keeping_image(method, OPERATORS[name]))


def revert() -> None:
    for table, key, _ in _tables():
        table[key] = _original(table[key])
    for name in OPERATORS:
        setattr(_Normal, name, _original(getattr(_Normal, name)))
