"""SciPy's FFT engine is private, and has moved before."""

import numpy as np
import pytest
import scipy

from probnum_expint import operators, probsolve_ivp
from probnum_expint._linalg import fourier


def test_the_engine_of_the_installed_scipy_is_called_directly():
    for transform in (fourier.real_forward, fourier.real_inverse, fourier.forward, fourier.inverse):
        assert getattr(transform, "__module__", None) == fourier.__name__, (
            f"SciPy {scipy.__version__} has moved or changed its FFT engine. Add it to _ENGINES."
        )
    direct = fourier._unless_replaced(lambda x, n: "direct", lambda x, n: "public")
    assert direct(np.ones(4), 4) == "direct"


class Counting:
    __ua_domain__ = "numpy.scipy.fft"

    def __init__(self):
        self.calls = 0

    def __ua_function__(self, method, args, kwargs):
        self.calls += 1
        return getattr(np.fft, method.__name__)(*args, **kwargs)


@pytest.mark.parametrize("is_global", [False, True])
def test_the_users_backend_is_called_while_it_is_set(is_global):
    backend, y0 = Counting(), np.cos(np.arange(8) * np.pi / 4)
    L = operators.laplacian(8, boundary="periodic")

    def solve():
        return probsolve_ivp(lambda t, y: L @ y, 0, 1, y0, method="expint", linear_part=L)(1.0).mean

    if is_global:
        scipy.fft.set_global_backend(backend)
        try:
            found = solve()
        finally:
            scipy.fft.set_global_backend("scipy", try_last=True)
    else:
        with scipy.fft.set_backend(backend):
            found = solve()
    calls = backend.calls
    np.testing.assert_allclose([found, solve()], [np.exp(2**0.5 - 2) * y0] * 2, atol=1e-9)
    assert backend.calls == calls > 10


def test_a_missing_or_different_engine_is_not_used():
    assert fourier._direct("scipy.fft._no_such_engine") is None
    assert fourier._direct("math") is None
