"""The user's functions as the solver calls them: without further arguments, forwards in time."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._components.semilinear import SemilinearField
from ..._guards import checks
from ..._linalg.arrays import Array
from ..._problem.events import Event, named_events, parse_jumps, reset_of

UserFunction = Callable[..., Any]


def negated(value: Any) -> Any:
    """Of a vector, a matrix or an operator. The solver reports what is none of these."""
    if hasattr(value, "__neg__"):
        return -value
    if hasattr(value, "matvec"):
        dtype = getattr(value, "dtype", None)
        return LinearOperator(value.shape, lambda x: np.negative(value.matvec(x)), dtype=dtype)
    return np.negative(value) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Adapter:
    args: tuple[object, ...]
    sign: int  # The solver's time is t times this.

    def _plain(self, function: UserFunction, args: tuple[object, ...]) -> UserFunction:
        sign = self.sign
        if not callable(function) or (sign > 0 and not args):
            return function
        return lambda t, y: function(sign * t, y, *args)

    def rate(self, function: UserFunction) -> UserFunction:
        """One whose result changes its sign with the direction of time."""
        plain = self._plain(function, self.args)
        return plain if self.sign > 0 else lambda t, y: negated(plain(t, y))

    def field(self, fun: UserFunction, is_vectorized: bool) -> UserFunction:
        checks.function(fun, "fun")
        if isinstance(fun, SemilinearField):
            jacobian = None if fun.dN is None else self.rate(fun.dN)
            is_same = self.sign > 0 and not self.args
            return (
                fun
                if is_same
                else SemilinearField(
                    self.operator(fun.L), self.rate(fun.N), jacobian, spectral=fun.spectral
                )
            )

        def on_one_column(t: float, y: Array, *args: object) -> Array:
            return np.ravel(fun(t, y[:, None], *args))

        return self.rate(on_one_column if is_vectorized else fun)

    def operator(self, value: Any) -> Any:
        return value if self.sign > 0 else negated(value)

    def jacobian(self, jac: Any) -> UserFunction | None:
        if jac is None:
            return None
        if callable(jac) and not hasattr(jac, "shape"):
            return self.rate(jac)
        constant = self.operator(jac)
        return lambda t, y: constant

    def _change(self, function: UserFunction) -> UserFunction:
        """It gets ``args`` if it needs them; a default, as in ``dose=dose``, is left alone."""
        try:
            signature = inspect.signature(function)
            signature.bind(0.0, 0.0)
            needs_args = any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values())
        except (TypeError, ValueError):
            needs_args = True
        return self._plain(function, self.args if needs_args else ())

    def events(self, given: object) -> list[Event]:
        """As in SciPy, a zero at the start is a root, unless it would cause a reset."""
        events = []
        for name, function in named_events(given):
            reset = reset_of(function)
            adapted = self._plain(function, self.args), reset and self._change(reset)
            events.append(Event(function, name, adapted, counts_start=reset is None))
        return events

    def jumps(self, given: Iterable[Any], span: tuple[float, float]) -> list[tuple[float, object]]:
        pairs = parse_jumps(given, min(span), max(span))
        return [(self.sign * t, self._change(change.function)) for t, change in pairs]
