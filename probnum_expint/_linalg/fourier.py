"""Orthonormal Fourier transforms along the last axis, at the lowest cost of a call.

SciPy's public functions spend several times longer on their arguments than a short transform
takes. So its engine is called directly, if it is found and agrees with them.
"""

import importlib
from collections.abc import Callable

import numpy as np
import scipy.fft

from .arrays import Array

Transform = Callable[[Array, int], Array]
"""From an array and the length of the state."""


def _public() -> list[Transform]:
    functions = scipy.fft.rfft, scipy.fft.irfft, scipy.fft.fft, scipy.fft.ifft
    return [lambda x, n, f=f: f(x, n, norm="ortho") for f in functions]  # type: ignore[misc]


def _fastest() -> list[Transform]:
    public, last = _public(), (-1,)
    try:
        engine = importlib.import_module("scipy.fft._pocketfft.pypocketfft")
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
    return public


real_forward, real_inverse, forward, inverse = _fastest()
