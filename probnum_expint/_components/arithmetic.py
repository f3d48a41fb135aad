"""probnum's arithmetic on a ``Normal``, made to pass on a Cholesky factor that is not yet formed.

probnum passes on only a factor that exists. For any other it factorizes the covariance plus
1e-12, which swamps small error bars. Its own random variables are not affected by these wrappers.
"""

import functools
from collections.abc import Callable, Iterator, MutableMapping

import numpy as np
from probnum import randvars
from probnum.randvars import _arithmetic

from .._linalg.arrays import Array, norm
from .normals import cholesky_factor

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


def _original(operation: _Operation) -> _Operation:
    return getattr(operation, "_expint_original", operation)


def _tables() -> Iterator[tuple[MutableMapping[_Types, _Operation], _Types, Callable[..., Array]]]:
    for names, key, factor_of in _OPERATIONS:
        for name in names.split():
            yield getattr(_arithmetic, f"_{name}_fns"), key, factor_of


def apply() -> None:
    for table, key, factor_of in _tables():
        table[key] = _passing_on(_original(table[key]), factor_of)
    for name, factor_of in _METHODS.items():
        setattr(_Normal, name, _passing_on(_original(getattr(_Normal, name)), factor_of))


def revert() -> None:
    for table, key, _ in _tables():
        table[key] = _original(table[key])
    for name in _METHODS:
        setattr(_Normal, name, _original(getattr(_Normal, name)))
