"""SciPy's FFT engine is private, and has moved before."""

import scipy

from probnum_expint._linalg import fourier


def test_the_engine_of_the_installed_scipy_is_called_directly():
    for transform in (fourier.real_forward, fourier.real_inverse, fourier.forward, fourier.inverse):
        assert getattr(transform, "__module__", None) == fourier.__name__, (
            f"SciPy {scipy.__version__} has moved or changed its FFT engine. Add it to _ENGINES."
        )


def test_a_missing_or_different_engine_is_not_used():
    assert fourier._direct("scipy.fft._no_such_engine") is None
    assert fourier._direct("math") is None
