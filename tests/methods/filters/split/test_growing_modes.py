"""Real states in complex coordinates, where L alone would make rounding grow without bound."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, operators, probsolve_ivp
from tests.support.problems.standard import stencil

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def grid(shape, boundary):
    return operators.laplacian(shape, 0.8, boundary)


ROTATION = np.array([[0.0, -1], [1, 0]])
RING = grid((6, 8), "periodic")
DAMPED = {
    "even": lambda: grid((12, 10), "periodic"),
    "odd": lambda: grid((9, 11), "periodic"),
    "three axes": lambda: grid((4, 5, 6), "periodic"),
    "a wall last": lambda: grid((6, 4, 5), ["periodic", "periodic", "neumann"]),
    "a wall between": lambda: grid((6, 5, 4), ["periodic", "neumann", "periodic"]),
    "coupled": lambda: operators.coupled([[RING, -1], [1, 2 * RING]]),
    "sparse": lambda: sparse.kronsum(stencil(8, "periodic"), stencil(9, "periodic")),
    "normal": lambda: np.kron(np.diag([1.0, 2, 0.7]), ROTATION),
}


def allen_cahn(name, growth):
    """With so much of its linear term in L."""
    L = DAMPED[name]()
    L = L + growth * (np.eye if name == "normal" else sparse.identity)(L.shape[0])
    field = SemilinearField(L, lambda t, y: (1 - growth) * y - y**3)
    y0 = 0.3 + 0.1 * np.random.default_rng(0).normal(size=L.shape[0])
    return field, y0


def solve(name, growth, **options):
    field, y0 = allen_cahn(name, growth)
    return probsolve_ivp(field, 0, 80, y0, method="expint", **options)


@pytest.mark.parametrize("name", DAMPED)
def test_fixed_steps(name):
    grown, plain = (solve(name, growth, adaptive=False, step=0.1) for growth in (1, 0))
    times = [60.05, 80]
    np.testing.assert_allclose(*(each._means(np.array(times)) for each in (grown, plain)), atol=0.1)


@pytest.mark.parametrize("name", DAMPED)
@pytest.mark.parametrize(
    "options", [dict(algo_order=3, linearization="EKL"), dict(algo_order="auto")]
)
def test_adaptive_steps_with_bars_and_samples(name, options):
    grown, times = solve(name, 1, atol=1e-4, rtol=1e-4, **options), np.array([30.3, 47.7, 80])
    field, y0 = allen_cahn(name, 0)
    truth = solve_ivp(field, (0, 80), y0, "DOP853", times, rtol=1e-8, atol=1e-8).y.T
    assert (np.abs(grown(times).mean - truth) < 4 * grown(times).std + 1e-5).all()
    assert np.abs(grown.sample(0, times, 3) - truth).max() < 0.2


@pytest.mark.parametrize("shape", [(6, 6, 6), (10, 8)])
@pytest.mark.parametrize("way", [dict(algo_order=4, linearization="EKL"), dict(algo_order="auto")])
def test_a_plain_f_whose_stiff_modes_are_subtracted(shape, way):
    D = operators.laplacian(shape, 1.0, "periodic")
    L = 0.5 - (D + 1) ** 2
    y0 = 0.1 * np.random.default_rng(0).normal(size=L.shape[0])
    options = dict(method="expint", atol=1e-5, rtol=1e-5, **way)
    plain = probsolve_ivp(lambda t, y: L @ y - y**3, 0, 150, y0, linear_part=L, **options)
    split = probsolve_ivp(SemilinearField(L, lambda t, y: -(y**3)), 0, 150, y0, **options)
    np.testing.assert_allclose(plain[-1].mean, split[-1].mean, atol=1e-3)
    assert plain.stats.steps < 1.3 * split.stats.steps
