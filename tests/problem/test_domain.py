"""Probes and trials may leave the domain of f, but a bug in f still reaches the user."""

import itertools
import math
import warnings

import numpy as np
import pytest
import scipy.integrate

from probnum_expint import solve_ivp

RAISING = np.vectorize(math.sqrt, otypes=[float])
METHODS = [{}, dict(algo_order=2), dict(linear_part=-1.0), dict(method="expint-rosenbrock")]


def fractions(t, y, root):
    return 0.5 - y + 0.1 * root(y * (1 - y)) + 0.1 * (np.roll(y, 1) - y)


def tanks(t, y, root):
    flows = root(np.array([y[0] - y[1], y[1]]))
    return np.array([1 - flows[0], flows[0] - flows[1]])


MODELS = {
    "upper edge": (lambda t, y, root: -0.1 - y * root(1 - y), [1.0]),
    "moving edge": (lambda t, y, root: 0.9 + root(y - t), [0.1]),
    "both edges": (fractions, [0.0, 1.0]),
    "both edges, sparse": (fractions, np.arange(42) // 3 % 2),
    "corner": (tanks, [0.0, 0.0]),
}


def assert_solves(f, y0, root, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solve_ivp(f, (0, 1), y0, args=(root,), **options)
    clipped = (lambda x: np.sqrt(np.maximum(x, 0)),)
    wanted = scipy.integrate.solve_ivp(f, (0, 1), y0, args=clipped, rtol=1e-10, atol=1e-12)
    assert result.success and not caught
    np.testing.assert_allclose(result.y[:, -1], wanted.y[:, -1], atol=2e-3)


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("root", [RAISING, np.sqrt])
@pytest.mark.parametrize("name", MODELS)
def test_a_solve_from_the_edge(name, root, options):
    assert_solves(*MODELS[name], root, **options)


@pytest.mark.slow
def test_products_with_a_large_full_jacobian():
    assert_solves(lambda t, y, root: 1 - root(y) + 0.1 * y.mean(), np.arange(1600) % 2, np.sqrt)


@pytest.mark.parametrize("options", [*METHODS, dict(adaptive=False, step=0.01)])
@pytest.mark.parametrize("bug", ["late", "on the path", "once", "at rest"])
def test_a_bug_passes_through(options, bug):
    raised, calls = ValueError("mine"), itertools.count()

    def f(t, y):
        count = next(calls)
        assert count < 50_000
        cases = {"late": t > 0.5, "on the path": y[0] < 999.5, "once": count == 20}
        if cases.get(bug, y[0] < 1000):
            raise raised
        return -1 - np.sin(y) ** 2

    with pytest.raises(ValueError, match="mine") as caught:
        solve_ivp(f, (0, 1), [1000.0], max_steps=10**6, **options)
    assert caught.value is raised


def test_the_warning_of_f_is_shown_if_it_ends_the_solve():
    with pytest.warns(RuntimeWarning, match="invalid value"):
        result = solve_ivp(lambda t, y: np.sqrt(0.5 - t) * np.cos(y), (0, 1), [1.0])
    assert "undefined just beyond" in result.message
