"""Checks that a user's function takes the arguments that it will get."""

import inspect
from collections.abc import Callable
from typing import Any


def takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # Some built-in functions have no signature.
        pass
    return True


def require_function(given: object, name: str, *arguments: str) -> None:
    if not (callable(given) and takes(given, len(arguments))):
        found = "takes other arguments" if callable(given) else f"is a {type(given).__name__}"
        raise TypeError(f"{name} {found}. Give a function of ({', '.join(arguments)}).")
