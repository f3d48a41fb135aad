"""An N on Fourier modes solves the same problem as that N on the grid."""

import pickle

import numpy as np
import pytest
from scipy import fft

from probnum_expint import SemilinearField, SolverError, operators, probsolve_ivp, solve_ivp


def on_grid(u):
    return np.roll(u, 1, -1) * u - u**3


def pair(shape, kind):
    """A field on modes, the same on the grid, and a start."""
    D, axes = operators.laplacian(shape, 1.0, "periodic"), tuple(range(-len(shape), 0))
    L = {"real": D, "complex": 1j * D, "coupled": operators.coupled([[0, 1], [D, -0.1]])}[kind]
    whole = (2, *shape) if kind == "coupled" else shape
    forward, inverse = (fft.fftn, fft.ifftn) if kind == "complex" else (fft.rfftn, fft.irfftn)

    def on_modes(t, modes):
        result = forward(on_grid(inverse(modes, shape, axes)), axes=axes)
        modes[:] = np.nan  # N may overwrite its argument.
        return result

    plain = SemilinearField(L, lambda t, y: on_grid(y.reshape(whole)).ravel())
    y0 = 0.5 * np.random.default_rng(0).normal(size=L.shape[0])
    return SemilinearField(L, on_modes, spectral=True), plain, y0


@pytest.mark.parametrize("kind", ["real", "complex", "coupled"])
@pytest.mark.parametrize("shape", [(8,), (7,), (2,), (4, 5), (3, 2, 4)])
@pytest.mark.parametrize("options", [dict(algo_order="auto"), dict(adaptive=False, step=0.05)])
def test_both_forms_give_the_same_solution(shape, kind, options):
    *fields, y0 = pair(shape, kind)
    np.testing.assert_allclose(*(f(0.0, y0) for f in fields), atol=1e-13)
    options = dict(options, method="expint", atol=1e-8, rtol=1e-8)
    np.testing.assert_allclose(
        *(probsolve_ivp(f, 0, 1, y0, **options)[-1].mean for f in fields), atol=1e-6
    )


def test_what_no_real_state_has_is_dropped():
    """The derivative of the highest mode is imaginary."""
    k = fft.rfftfreq(8, 1 / 8)
    field = SemilinearField(
        operators.fourier(np.zeros(8) - 1e-9), lambda t, v: 1j * k * v, spectral=True
    )
    y0 = (-1.0) ** np.arange(8)
    solution = probsolve_ivp(field, 0, 1, y0, method="expint", algo_order="auto")
    np.testing.assert_allclose(solution[-1].mean, y0, atol=1e-8)


def test_backwards_and_with_arguments():
    L = operators.fourier(lambda k: 1j * k, 8, np.pi / 4)
    field, x = SemilinearField(L, lambda t, v, a=1: a * v, spectral=True), np.arange(8) * np.pi / 4
    result = solve_ivp(field, (1, 0), np.sin(x), args=(2,), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(result.y[:, -1], np.exp(-2) * np.sin(x - 1), atol=1e-6)


def test_it_pickles():
    field = SemilinearField(operators.laplacian(4, 1.0, "periodic"), np.multiply, spectral=True)
    copy, y = pickle.loads(pickle.dumps(field)), np.arange(4.0)
    assert copy.spectral
    np.testing.assert_allclose(copy(2.0, y), field.L @ y + 2 * y, atol=1e-14)


def test_mistakes_are_named():
    ring, options = (
        operators.laplacian(8, 1.0, "periodic"),
        dict(method="expint", algo_order="auto"),
    )
    for L in (-1.0, operators.laplacian(8)):
        with pytest.raises(ValueError, match="spectral=True needs an L"):
            SemilinearField(L, np.multiply, spectral=True)
    field = SemilinearField(ring, lambda t, v: fft.irfft(v), spectral=True)
    with pytest.raises(ValueError, match=r"modes of shape \(5,\)"):
        probsolve_ivp(field, 0, 1, np.ones(8), **options)
    field = SemilinearField(ring, lambda t, v: v * (np.nan if t > 0.5 else 1), spectral=True)
    with pytest.raises(SolverError, match="N returned NaN"):
        probsolve_ivp(field, 0, 1, np.ones(8), **options)
