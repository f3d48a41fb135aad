"""The arithmetic of Adams against quadrature, and its compiled copy against it."""

import mpmath
import numpy as np
import pytest

from probnum_expint import _compiled
from probnum_expint._methods.adams import algebra
from probnum_expint._methods.adams.model import Forcing
from probnum_expint._problem import spectral

KERNELS = [algebra, *filter(None, [_compiled.kernels])]
compiled_only = pytest.mark.skipif(_compiled.kernels is None, reason="The kernels are not built.")


ROWS = np.arange(20, dtype=np.intc)
RATES = [0.0, -1e-9, 0.19, -1.4, 1.4j, -4.19, 4.21, 3 - 3j, -30.0, 25j, -1e7, -1e200]


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("rates", [*([z] for z in RATES), RATES, np.real(RATES)], ids=str)
def test_moments(kernels, rates):
    with mpmath.workdps(40):
        wanted = [
            [mpmath.exp(z), *(mpmath.hyp1f1(1, m + 2, z) / (m + 1) for m in range(10))]
            for z in rates
        ]
    rates = np.array(rates)
    found = kernels.AdamsSweeps(ROWS[: len(rates)], rates, rates).moments(1.0)
    if kernels is algebra:
        found = found[:, 0]
    else:  # It keeps real and imaginary parts apart.
        found = found.reshape(2, 11, -1, len(rates))[0]
        found = found[:, 0] + 1j * found[:, 1:].sum(axis=1)
    np.testing.assert_allclose(found.T, np.array(wanted, complex), rtol=2e-13)


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("order", range(1, 9))
def test_a_step_is_exact_for_a_polynomial_of_its_order(kernels, order):
    rng, rates, h = np.random.default_rng(order), np.array([0, -3 + 20j, -400]), 0.3
    forcing = np.polynomial.Polynomial(rng.normal(size=order + 1))
    lags = np.append(0, rng.uniform(0.2, 0.4, order - 1).cumsum()).tolist()
    y, ones = np.ones(3, complex), np.ones(3, complex)
    sweeps = kernels.AdamsSweeps(ROWS[:3], rates, y)
    sweeps.predict(None, h, lags, [forcing(-lag) * ones for lag in lags], order, y)
    at_end = forcing(h) * ones
    end = sweeps.correct(at_end)[0]
    sweeps.examine(at_end, at_end)
    whole = Forcing([0, *(h + np.array(lags))], [forcing(-lag) * ones for lag in (-h, *lags)])
    (inside,) = kernels.forced_values(ROWS[:3], rates, [whole], h, y, np.array([0.8]))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for t, found in ((h, end), (h / 2, sweeps.points[1]), (0.8 * h, inside)):
        s = t * (nodes + 1) / 2
        integral = np.exp(np.outer(rates, t - s)) @ (weights * forcing(s)) * t / 2
        np.testing.assert_allclose(found, np.exp(rates * t) + integral, rtol=1e-9)
    assert sweeps.measure(at_end, at_end, forcing(h / 2) * ones) < 1e-11


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("count", [1, 4, 10])
def test_a_polynomial_is_recovered_from_its_values(kernels, count):
    rng, lags = np.random.default_rng(count), [0.25, *np.arange(9) * 0.3]
    wanted = rng.normal(size=(count, 300)) * (1 + 2j)
    values = list(np.vander(1 - np.array(lags[:count]) / 1.2, increasing=True) @ wanted)
    found = kernels.powers_of(
        [Forcing(lags[:count], values, w) for w in (-2.0, 0.5)], 1.2, values[0]
    )
    np.testing.assert_allclose(found, -1.5 * wanted, atol=1e-9)


def _two_steps(kernels, rate_type, dtype, height, order, scale):
    rng, found, size = np.random.default_rng(order), [], 601

    def vector():
        return scale * (
            rng.normal(size=size) + (1j * rng.normal(size=size) if dtype is complex else 0)
        )

    rates = -rng.uniform(0, 60, height) * (1 + 1j if rate_type is complex else 1)
    rows, lags = (
        rng.integers(height, size=size, dtype=np.intc),
        [0, *rng.uniform(0.05, 0.2, order).cumsum()],
    )
    sweeps = kernels.AdamsSweeps(rows, rates, vector())
    for h, kept, known in ((0.1, None, order), (0.17, sweeps.moments(0.17), order + 1)):
        y, first, second, middle, *values = (vector() for _ in range(13))
        sweeps.predict(kept, h, lags[:known], values[:known], order, y)
        found += [*sweeps.correct(first), sweeps.estimate(first), *sweeps.examine(first, second)]
        found += [np.array(sweeps.points), sweeps.measure(first, second, middle)]
        found.append(sweeps.defect.copy())
        sweeps.carry(y, (values[: min(order, 6)], values[-min(order, 3) :]), (0.3, -0.3))
        vectors, sizes = sweeps.settle(y, second, values[3:5], 0.9)
        found += [*vectors, *sizes, np.array(sweeps.errors), np.array(sweeps.points)]
    forcings = [
        Forcing(lags, values[: order + 1]),
        Forcing(lags, [first], -0.4, order),
        Forcing([0.3], [y]),
    ]
    return [*found, kernels.forced_values(rows, rates, forcings, 0.1, y, np.array([0.3, 1.0]))]


@compiled_only
@pytest.mark.parametrize("types", [(float, float), (float, complex), (complex, complex)])
@pytest.mark.parametrize(("order", "scale"), [(1, 1), (2, 1e200), (5, 1e-200), (8, 1)])
@pytest.mark.parametrize("height", [1, 300])
def test_the_compiled_sweeps_equal_those_in_numpy(types, height, order, scale):
    for ours, theirs in zip(*(_two_steps(each, *types, height, order, scale) for each in KERNELS)):
        np.testing.assert_allclose(theirs, ours, rtol=1e-9)


@compiled_only
def test_the_compiled_copy_of_modes_equals_that_in_numpy():
    x, mirrors = np.arange(12).reshape(3, 4).T * (1 + 2j), np.array([[0, 0], [3, 7], [7, 3]])
    for pairs in (None, mirrors):
        both = (module.scaled_modes(x, 0.5, (2, 6), pairs) for module in (spectral, KERNELS[1]))
        np.testing.assert_array_equal(*both)
    assert KERNELS[1].scaled_modes(np.array([1, np.inf]), 1.0, (2,), None) is None


@compiled_only
def test_the_compiled_sweeps_refuse_arrays_that_do_not_fit():
    kernels, rates, y = KERNELS[1], -np.ones(2), np.ones(3)
    sweeps = kernels.AdamsSweeps([0, 1, 1], rates, y)
    for call in (
        lambda: kernels.AdamsSweeps([0, 1, 2], rates, y),
        lambda: kernels.AdamsSweeps([0, 1, 1], 1j * rates, y),
        lambda: sweeps.correct(np.ones(2)),
        lambda: sweeps.correct(1j * y),
        lambda: sweeps.predict(np.ones(3), 0.1, [0.0], [y], 1, y),
        lambda: sweeps.predict(None, 0.1, [0.0], [y], 2, y),
        lambda: sweeps.predict(None, 0.1, [0.0, 0.1], [y], 2, y),
        lambda: sweeps.carry(y, ([y] * 5, [y]), (1, 1)),
        lambda: kernels.forced_values([0, 1, -1], rates, [Forcing([0], [y])], 1.0, y, y),
        lambda: kernels.powers_of([Forcing([0.0], [rates])], 1.0, y),
        lambda: kernels.powers_of([Forcing(range(11), [y] * 11)], 1.0, y),
        lambda: kernels.scaled_modes(y, 1.0, (4,), None),
        lambda: kernels.scaled_modes(y, 1.0, (3,), np.array([[0, 3]])),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
