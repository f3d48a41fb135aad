"""Orthonormal Fourier transforms along the last axis, at the lowest cost of a call.

SciPy's public functions spend several times longer on their arguments than a short transform
takes. So its engine is called directly, if it is found and agrees with them.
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


def _public() -> list[Transform]:
    functions = scipy.fft.rfft, scipy.fft.irfft, scipy.fft.fft, scipy.fft.ifft
    return [partial(function, norm="ortho") for function in functions]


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
        probes = real, public[0](real, 5), real + 1j, real + 1j
        if all(np.allclose(a(x, 5), b(x, 5)) for a, b, x in zip(direct, public, probes)):
            return direct
    except (ImportError, AttributeError, TypeError, ValueError, RuntimeError):
        pass
    return None


real_forward, real_inverse, forward, inverse = next(filter(None, map(_direct, _ENGINES)), _public())
