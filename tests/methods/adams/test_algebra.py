"""The arithmetic of Adams against quadrature, and its compiled copy against it."""

import mpmath
import numpy as np
import pytest

from probnum_expint import _compiled
from probnum_expint._methods.adams import algebra
from probnum_expint._methods.adams.trial import BackValues
from probnum_expint._problem import spectral

KERNELS = [algebra, *filter(None, [_compiled.kernels])]
compiled_only = pytest.mark.skipif(_compiled.kernels is None, reason="The kernels are not built.")


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("z", [0.0, -1e-9, 0.19, -1.4, 1.4j, -4.19, 4.21, 3 - 3j, -30.0, 25j, -1e7])
def test_moments(kernels, z):
    with mpmath.workdps(40):
        wanted = [mpmath.exp(z), *(mpmath.hyp1f1(1, m + 2, z) / (m + 1) for m in range(10))]
    found = kernels.moments(np.array([z]))[0]
    np.testing.assert_allclose(found, np.array(wanted, complex), rtol=2e-13)


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("order", range(1, 9))
def test_a_step_is_exact_for_a_polynomial_of_its_order(kernels, order):
    rng, rates, h = np.random.default_rng(order), np.array([0, -3 + 20j, -400]), 0.3
    forcing = np.polynomial.Polynomial(rng.normal(size=order + 1))
    lags = np.append(0, rng.uniform(0.2, 0.4, order - 1).cumsum()).tolist()
    y, ones = np.ones(3, complex), np.ones(3, complex)
    sweeps = kernels.AdamsSweeps(np.arange(3), rates, y)
    BackValues(lags, [forcing(-lag) * ones for lag in lags], []).write_differences(
        sweeps.differences
    )
    sweeps.weigh(kernels.moments(rates[:, None] * (h, h / 2)), h, lags, order)
    sweeps.predict(y, (), y)
    at_end = forcing(h) * ones
    end = sweeps.correct(at_end)[0]
    sweeps.examine(at_end, at_end)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for t, found in ((h, end), (h / 2, sweeps.points[1])):
        s = t * (nodes + 1) / 2
        integral = np.exp(np.outer(rates, t - s)) @ (weights * forcing(s)) * t / 2
        np.testing.assert_allclose(found, np.exp(rates * t) + integral, rtol=1e-9)
    assert sweeps.measure(at_end, at_end, forcing(h / 2) * ones) < 1e-11


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("count", [1, 4, 10])
def test_a_polynomial_is_recovered_from_its_values(kernels, count):
    rng, lags = np.random.default_rng(count), [0.25, *np.arange(9) * 0.3]
    wanted, found = rng.normal(size=(count, 300)) * (1 + 2j), np.ones((10, 300), complex)
    values = np.vander(1 - np.array(lags[:count]) / 0.5, increasing=True) @ wanted
    kernels.add_powers(found, 0.5, lags, list(values), -2.0)
    np.testing.assert_allclose(found, 1 - 2 * np.pad(wanted, [(0, 10 - count), (0, 0)]), atol=1e-8)


def _two_steps(kernels, rate_type, dtype, order, scale):
    rng, found = np.random.default_rng(order), []

    def vector():
        return scale * (rng.normal(size=37) + (1j * rng.normal(size=37) if dtype is complex else 0))

    rates = -rng.uniform(0, 40, 9) * (1 + 1j if rate_type is complex else 1)
    sweeps = kernels.AdamsSweeps(rng.integers(9, size=37), rates, vector())
    sweeps.differences[:] = [vector() for _ in sweeps.differences]
    sweeps.weigh(None, 0.1, [0.0], 1)
    sweeps.correct(vector())  # The compiled sweeps learn the scale of y from it.
    factors, lags = [], [0, *rng.uniform(0.05, 0.2, order).cumsum()]
    for h in (0.1, 0.17):
        y, first, second, *others = (vector() for _ in range(8))
        old, factors = (
            factors,
            sweeps.weigh(kernels.moments(rates[:, None] * (h, h / 2)), h, lags, order),
        )
        sweeps.predict(y, old, others[0])
        found += [*sweeps.correct(first), sweeps.estimate(first), *sweeps.examine(first, second)]
        found += [np.array(sweeps.points), sweeps.measure(first, second, others[1])]
        sweeps.carry(min(order, 6), y, old[:5], others[1:3], (0.3, -0.3))
        twin, sizes = sweeps.settle(y, second, others[3:], 0.9)
        found += [twin, *sizes, *others[3:], np.array(sweeps.errors), np.array(sweeps.points)]
    return found


@compiled_only
@pytest.mark.parametrize("types", [(float, float), (float, complex), (complex, complex)])
@pytest.mark.parametrize(("order", "scale"), [(1, 1), (2, 1e200), (5, 1e-200), (8, 1)])
def test_the_compiled_sweeps_equal_those_in_numpy(types, order, scale):
    for ours, theirs in zip(*(_two_steps(each, *types, order, scale) for each in KERNELS)):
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
        lambda: sweeps.weigh(np.ones(3), 0.1, [0.0], 1),
        lambda: sweeps.weigh(np.ones(44), 0.1, [0.0], 2),
        lambda: sweeps.predict(y, [1.0] * 10, y),
        lambda: kernels.combine(np.ones((1, 2, 4)), [0, 1, -1], np.ones((4, 3))),
        lambda: kernels.add_powers(np.ones((2, 2)), 1.0, [0.0], [y], 1.0),
        lambda: kernels.add_powers(np.ones((1, 3)), 1.0, [0.0, 1], [y, y], 1.0),
        lambda: kernels.scaled_modes(y, 1.0, (4,), None),
        lambda: kernels.scaled_modes(y, 1.0, (3,), np.array([[0, 3]])),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
