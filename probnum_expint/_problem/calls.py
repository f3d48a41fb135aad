"""How the user's functions are called."""

import contextvars
import dis
from collections.abc import Callable
from functools import lru_cache
from types import CodeType, FunctionType, MethodType

import numpy as np

from .._linalg.arrays import Array

Function = Callable[[float, Array], object]
"""A function of the user's, whose result has not yet been checked."""

_INTROSPECTION = frozenset(["locals", "vars", "eval", "exec", "evaluate", "f_locals"])


def in_present_error_state() -> Callable[[Function, float, Array], object]:
    """Returns a function that calls the user's code with NumPy's error state as it is now."""
    if not np.__version__.startswith("1."):
        return contextvars.copy_context().run  # NumPy 2 keeps its error state in the context.
    state = np.geterr()

    def call(function: Function, t: float, y: Array) -> object:
        with np.errstate(**state):
            return function(t, y)

    return call


def ignores_time(function: object) -> bool:
    """Whether it is a Python function whose code never names its first argument."""
    place = int(isinstance(function, MethodType))
    function = function.__func__ if isinstance(function, MethodType) else function
    return type(function) is FunctionType and _is_unused(function.__code__, place)


@lru_cache(maxsize=64)
def _is_unused(code: CodeType, place: int) -> bool:
    if code.co_argcount <= place or _INTROSPECTION.intersection(code.co_names):
        return False
    name = code.co_varnames[place]
    operands = (each.argval for each in dis.get_instructions(code))
    is_named = any(
        name in x if type(x) is tuple else x == name for x in operands if type(x) in (str, tuple)
    )
    return not (is_named or name in code.co_cellvars)
