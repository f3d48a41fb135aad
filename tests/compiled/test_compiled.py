"""The compiled kernels and their NumPy originals give the same numbers."""

import numpy as np
import pytest
import scipy.fft

from probnum_expint import _compiled, probsolve_ivp
from probnum_expint._linalg import fourier
from probnum_expint._methods.filters.split.transition import split_transition
from tests.support.problems.small import MATRICES, field, start
from tests.support.problems.standard import CASES

needs_kernels = pytest.mark.skipif(_compiled.kernels is None, reason="built without a compiler")


@pytest.fixture
def both_ways(monkeypatch):
    def run(action):
        compiled = action()
        with monkeypatch.context() as patch:
            patch.setattr(_compiled, "kernels", None)
            return compiled, action()

    return run


def assert_same_posterior(first, second, times, tolerance):
    for name in ("mean", "std"):
        a, b = (getattr(solution(times), name) for solution in (first, second))
        assert np.abs(a - b).max() <= tolerance * np.abs(b).max()


@needs_kernels
@pytest.mark.parametrize("scale", [1, 1 + 0.3j])
@pytest.mark.parametrize(("order", "iterations"), [(1, 1), (2, 2), (4, 1), (6, 2)])
@pytest.mark.parametrize("structure", MATRICES)
def test_split_steps(both_ways, structure, order, iterations, scale):
    L = MATRICES[structure]
    options = dict(adaptive=False, step=0.1, time_stops=[0.55], iterations=iterations)
    solutions = both_ways(
        lambda: probsolve_ivp(
            field(L), 0, 1, scale * start(len(L)), method="expint", algo_order=order, **options
        )
    )
    # The fifth initial derivative comes from differences, which leave it five equal digits.
    assert_same_posterior(*solutions, [0.25, 0.55, 1.0], 1e-3 if order > 4 else 1e-7)


@needs_kernels
@pytest.mark.parametrize("name", ["HIRES", "POLLU", "Burgers", "Schroedinger soliton"])
def test_adaptive_solves(both_ways, name):
    case = CASES[name]()
    first, second = both_ways(lambda: case.solve(1e-4, algo_order=3, calibration="local"))
    np.testing.assert_allclose(first.locations, second.locations, rtol=1e-5)
    assert_same_posterior(first, second, case.ivp.tmax * np.array([0.3, 1]), 1e-4)


@needs_kernels
@pytest.mark.parametrize("order", [1, 2, 4, 8])
@pytest.mark.parametrize("kind", ["real", "complex", "dense", "stiff"])
def test_transitions(both_ways, kind, order):
    rng = np.random.default_rng(order)
    sizes = np.append(0, np.logspace(-6, 7, 1100))
    rate = {
        "real": np.append(-sizes, sizes[sizes < 30])[None, None],
        "complex": (sizes * 1j ** rng.uniform(1, 3, len(sizes)))[None, None],
        "dense": rng.normal(size=(7, 7, 1)),
        "stiff": (np.triu(rng.normal(size=(7, 7)), 1) - np.diag(np.logspace(-2, 13, 7)))[..., None],
    }[kind]
    first, second = both_ways(lambda: split_transition(rate, 1.0, order, None))
    scales = np.abs(second.table[: order + 1]).max(axis=(0, 1, 2))
    assert (np.abs(first.table - second.table) <= 1e-11 * scales).all()
    assert (np.abs(first.bridge - second.bridge) <= 1e-6 * np.abs(second.bridge).max((0, 1))).all()


@pytest.mark.parametrize("size", [7, 8])
def test_the_direct_fourier_transforms(size):
    x = np.random.default_rng(0).normal(size=(2, size))
    modes = scipy.fft.rfft(x, norm="ortho")
    np.testing.assert_allclose(fourier.real_forward(x, size), modes)
    np.testing.assert_allclose(fourier.real_inverse(modes, size), x)
    np.testing.assert_allclose(fourier.forward(x, size), scipy.fft.fft(x, norm="ortho"))
    np.testing.assert_allclose(fourier.inverse(x + 1j, size), scipy.fft.ifft(x + 1j, norm="ortho"))
