"""Orthonormal Fourier transforms along the last axis, at the lowest cost of a call.

SciPy's public functions spend several times longer on their arguments than a short transform
takes. So its engine is called directly, if it is found and agrees with them, and while the user has
chosen no other backend.
"""

import importlib
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from .arrays import Array

Transform = Callable[[Array, int], Array]
"""From an array and the length of the state."""


# From SciPy 1.18 on, and before it.
_ENGINES = "scipy.fft._duccfft.pyduccfft", "scipy.fft._pocketfft.pypocketfft"
_DOMAIN = "numpy.scipy.fft"


def _public() -> list[Transform]:
    functions = scipy.fft.rfft, scipy.fft.irfft, scipy.fft.fft, scipy.fft.ifft
    return [partial(function, norm="ortho") for function in functions]


def _unless_replaced(direct: Transform, public: Transform) -> Transform:
    """SciPy has no public way to ask which backend is set."""
    state = importlib.import_module("scipy._lib.uarray").get_state
    scipys = importlib.import_module("scipy.fft._backend")._ScipyBackend
    default: object = (scipys, False, False), [], True

    def transform(x: Array, n: int) -> Array:
        everywhere, in_context, _ = state()._pickle()
        is_default = everywhere.get(_DOMAIN) == default and not any(in_context.get(_DOMAIN, ()))
        return direct(x, n) if is_default else public(x, n)

    return transform


def _direct(name: str) -> list[Transform] | None:
    public, last = _public(), (-1,)
    try:
        engine = importlib.import_module(name)
        direct: list[Transform] = [
            lambda x, n: engine.r2c(np.asarray(x, float), last, True, 1),
            lambda x, n: engine.c2r(np.asarray(x, complex), last, n, False, 1),
            lambda x, n: engine.c2c(np.asarray(x, complex), last, True, 1),
            lambda x, n: engine.c2c(np.asarray(x, complex), last, False, 1),
        ]
        real = np.cos(np.arange(10.0)).reshape(2, 5)
        probes = real, np.fft.rfft(real), real + 1j, real + 1j
        chosen = list(map(_unless_replaced, direct, public))
        with scipy.fft.set_backend("scipy"):
            wanted = [transform(x, 5) for transform, x in zip(public, probes)]
        for transforms in (direct, chosen):
            if not all(np.allclose(a(x, 5), b) for a, x, b in zip(transforms, probes, wanted)):
                return None
        return chosen
    except (ImportError, AttributeError, TypeError, ValueError, RuntimeError):
        return None


real_forward, real_inverse, forward, inverse = next(filter(None, map(_direct, _ENGINES)), _public())
