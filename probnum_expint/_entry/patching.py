"""Every change made to probnum. Applying twice is harmless, and reverting undoes all."""

import inspect
import sys
import types
from collections.abc import Callable

import numpy
import probnum.linops._arithmetic  # noqa: F401  (probnum loads it late, after we have patched)
from probnum.diffeq import _probsolve_ivp as host

from .._components import arithmetic
from .._components.numpy1 import numpy_for_probnum

_target = host.probsolve_ivp


def _clone(function: types.FunctionType) -> types.FunctionType:
    clone = types.FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    clone.__doc__ = function.__doc__
    return clone


# The original is kept on the function, so that it survives a reload of this module.
host_probsolve_ivp = getattr(_target, "_expint_original", None) or _clone(_target)


def host_methods() -> list[str]:
    return list(host.METHODS)


def apply(extended: Callable[..., object]) -> None:
    """Route probnum's ``probsolve_ivp`` to ``extended``, and mend probnum for NumPy 2.

    The function object itself changes, because users may have imported it before us.
    """

    def probsolve_ivp(*args: object, **kwargs: object) -> object:
        # This code runs with the globals of probnum's module.
        return globals()["_expint_probsolve_ivp"](*args, **kwargs)

    host._expint_probsolve_ivp = extended
    _target._expint_original = host_probsolve_ivp
    _target.__code__ = probsolve_ivp.__code__
    _target.__signature__ = inspect.signature(extended)
    _target.__doc__ = (
        f"{inspect.getdoc(extended)}\n\nprobnum's own methods\n---------------------\n"
        f"{inspect.getdoc(host_probsolve_ivp)}"
    )
    _set_numpy_of_probnum(numpy_for_probnum())
    arithmetic.apply()


def revert() -> None:
    _target.__code__, _target.__doc__ = host_probsolve_ivp.__code__, host_probsolve_ivp.__doc__
    vars(host).pop("_expint_probsolve_ivp", None)
    for name in ("__signature__", "_expint_original"):
        vars(_target).pop(name, None)
    _set_numpy_of_probnum(numpy)
    arithmetic.revert()


def _set_numpy_of_probnum(module: types.ModuleType) -> None:
    for name, loaded in list(sys.modules.items()):
        current = getattr(loaded, "np", None) if name.startswith("probnum.") else None
        if isinstance(current, types.ModuleType) and current.__name__ == "numpy":
            vars(loaded)["np"] = module
