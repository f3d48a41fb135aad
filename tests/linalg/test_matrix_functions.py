"""Phi-functions and the process noise against mpmath, from |Lh| = 1e-12 to 1e8."""

import mpmath
import numpy as np
import pytest

from probnum_expint import IOUPTransition
from probnum_expint._methods.filters.general.transition import general_transition
from probnum_expint._methods.filters.split.transition import phi_functions
from tests.support.references.dense_filter import discretize, precise

SIZES = [1e-12, 1e-6, 1e-2, 0.9, 2.9, 3.1, 4.1, 6.9, 7.1, 10.5, 40.0, 1e3, 1e8]
DIRECTIONS = [-1.0, np.exp(2.2j), 1j]
RATES = [0.0, 1e-3, 0.5, 2.0, 6.0, 1 + 5j] + [size * way for size in SIZES for way in DIRECTIONS]


def phi(k, z):
    z = mpmath.mpmathify(z)
    if z == 0:
        return 1 / mpmath.factorial(k)
    return (mpmath.exp(z) - sum(z**j / mpmath.factorial(j) for j in range(k))) / z**k


def kernel_product(z, m, n):
    """The integral of x^m phi_m(zx) conj(x^n phi_n(zx)) over [0, 1], in closed form."""
    z, fact = mpmath.mpmathify(z), mpmath.factorial
    if z == 0:
        return 1 / (fact(m) * fact(n) * (m + n + 1))

    def moment(w, j):  # of exp(wx) x^j / j!
        return mpmath.exp(w) * phi(j + 1, -w)

    w = mpmath.conj(z)
    total = phi(1, z + w)
    total -= sum(w**j * moment(z, j) for j in range(n)) + sum(z**i * moment(w, i) for i in range(m))
    total += sum(
        z**i * w**j / (fact(i) * fact(j) * (i + j + 1)) for i in range(m) for j in range(n)
    )
    return total / (z**m * w**n)


def exact_noise(z, order):
    degrees = range(order, -1, -1)
    return [[kernel_product(z, m, n) for n in degrees] for m in degrees]


def exact_bridge(z, order):
    """The variance of y given the Wiener part, as a difference at high precision."""
    fact, powers = mpmath.factorial, range(order)
    hilbert = mpmath.matrix(
        [[1 / (fact(a) * fact(b) * (a + b + 1)) for a in powers] for b in powers]
    )
    cross = mpmath.matrix(
        [sum((-1) ** j * phi(order + 1 + j, z) / fact(a - j) for j in range(a + 1)) for a in powers]
    )
    explained = (cross.H * mpmath.lu_solve(hilbert, cross))[0]
    return float(mpmath.re(kernel_product(z, order, order) - explained))


def conditioning(z):
    """Squaring loses the phase of a fast oscillation, as rounding z itself would."""
    return max(1.0, abs(z)) if abs(np.real(z)) < 1 else 1.0


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(320):
        yield


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8])
def test_scalar_rates(order):
    for rates in (RATES, [z for z in RATES if not np.iscomplexobj(z)]):
        functions, bridges = phi_functions(np.array(rates)[None, None], order)
        for z, found, bridge in zip(rates, functions[:, 0, 0].T, bridges[0, 0]):
            expected = [complex(phi(k, z)) for k in range(2 * order + 1)]
            np.testing.assert_allclose(found, expected, rtol=3e-13, err_msg=str(z))
            variance = float(mpmath.re(kernel_product(z, order, order)))
            assert bridge == pytest.approx(exact_bridge(z, order), rel=1e-7, abs=0), z
            assert abs(bridge - exact_bridge(z, order)) < 1e-13 * variance, z


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_noise_in_the_papers_coordinates(order):
    for z in RATES:
        transition = general_transition(np.array([[z]]), order, None)
        tolerance = 1e-12 * conditioning(z)
        expected = [complex(phi(k, z)) for k in range(order + 1)]
        np.testing.assert_allclose(transition.phi[:, 0, 0], expected, tolerance, 1e-300)
        root, noise = transition.noise[:, 0], np.array(exact_noise(z, order), dtype=complex)
        deviations = np.sqrt(noise.diagonal().real)
        error = np.abs(root @ root.conj().T - noise) / np.outer(deviations, deviations)
        assert error.max() < tolerance, z


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1.0, 50.0, 1e4, 1e8])
@pytest.mark.parametrize(
    "shape", [[[-1.0, 1.0], [0.0, -1.0]], [[-1.0, 2.0], [-2.0, -1.0]], [[0.0, 1.0], [0.0, -1.0]]]
)
def test_matrix_rates_through_the_prior(shape, size):
    h, order = 0.5, 2
    rate = size / h * np.array(shape)
    with mpmath.workdps(60):
        Phi, Q = (x.astype(float) for x in discretize(precise(rate), order, h))
    model = IOUPTransition(rate, order).discretise(h)
    np.testing.assert_allclose(model.transition_matrix, Phi, rtol=1e-12, atol=1e-15)
    deviations = np.sqrt(Q.diagonal())
    assert np.abs((model.noise.cov - Q) / np.outer(deviations, deviations)).max() < 1e-12


@pytest.mark.parametrize("z", [-1e-9, -0.7, -30.0, -1e4, 2.0, -3 + 40j])
def test_block_and_scalar_bridges_agree(z):
    blocks = z * np.eye(2)[:, :, None]
    assert phi_functions(blocks, 2)[1][0, 0, 0] == pytest.approx(
        exact_bridge(z, 2), rel=1e-9, abs=0
    )


def test_a_rate_at_the_resolvents_pole():
    order = 2
    z = 2.0 * order + 2
    root = general_transition(np.array([[z]]), order, None).noise[:, 0]
    np.testing.assert_allclose(root @ root.T, np.array(exact_noise(z, order), float), rtol=1e-12)
