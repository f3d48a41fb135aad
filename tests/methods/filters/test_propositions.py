"""The paper's three propositions, and the order of convergence."""

import math

import mpmath
import numpy as np
import pytest
import scipy.linalg

from probnum_expint import IOUPTransition, SemilinearField, probsolve_ivp
from tests.support.problems.small import MATRICES, field, forcing, start
from tests.support.references.dense_filter import expm, precise


def phi(k, matrix):
    """From the exponential of an augmented matrix."""
    size = len(matrix)
    augmented = np.eye(size * (k + 1), k=size)
    augmented[:size, :size] = matrix
    return scipy.linalg.expm(augmented)[:size, -size:]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_transition_consists_of_phi_functions(order):
    L, h, count = MATRICES["block-diagonal"], 0.7, order + 1
    matrix = IOUPTransition(L, order).discretise(h).transition_matrix
    for i in range(count):
        for j in range(order):
            taylor = h ** (j - i) / math.factorial(j - i) if j >= i else 0.0
            np.testing.assert_allclose(matrix[i::count, j::count], taylor * np.eye(3), atol=1e-15)
        expected = h ** (order - i) * phi(order - i, L * h)
        np.testing.assert_allclose(matrix[i::count, order::count], expected, atol=1e-14)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("structure", MATRICES)
def test_order_one_is_the_exponential_trapezoidal_rule(structure, diffusion):
    L, h = MATRICES[structure], 0.05
    values = [start(len(L))]
    evaluated = forcing(0.0, values[0])
    for n in range(1, 21):
        predicted = phi(0, L * h) @ values[-1] + h * phi(1, L * h) @ evaluated
        previous, evaluated = evaluated, forcing(n * h, predicted)
        values.append(predicted + h * phi(2, L * h) @ (evaluated - previous))
    options = dict(algo_order=1, adaptive=False, step=h, diffusion_model=diffusion)
    solution = probsolve_ivp(field(L), 0, 1, values[0], method="expint", **options)
    np.testing.assert_allclose(solution.filtering_solution.states.mean, values, rtol=0, atol=1e-12)


@pytest.mark.parametrize("stiffness", [1e-3, 1.0, 1e2, 1e5, 1e8])
@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("form", ["whole", "split", "rosenbrock"])
def test_linear_problems_are_exact_at_any_step(form, order, stiffness):
    for L in (
        np.diag([-stiffness, -1.0]),
        np.array([[-0.5, stiffness], [0.0, -stiffness]]),
        stiffness * MATRICES["dense"] / 3,
        stiffness * MATRICES["sine"] / 8,
    ):
        y0, options = start(len(L)), dict(algo_order=order, adaptive=False, step=0.75)
        f, options["linear_part"] = (lambda t, y, L=L: L @ y), L
        if form == "split":
            f = SemilinearField(L, lambda t, y: 0.0)
        elif form == "rosenbrock":
            options |= dict(linear_part=None, df=lambda t, y, L=L: L)
        solution = probsolve_ivp(f, 0, 3, y0, method="expint", **options)
        with mpmath.workdps(40):
            step = expm(precise(L) * 0.75).astype(float)
        expected = [np.linalg.matrix_power(step, n) @ y0 for n in range(5)]
        np.testing.assert_allclose(solution.states.mean, expected, rtol=0, atol=1e-12)
        assert solution.states.std.max() < 1e-12


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("method", ["expint", "expint-rosenbrock"])
@pytest.mark.parametrize("is_autonomous", [True, False])
def test_order_of_convergence(is_autonomous, method, order, diffusion):
    def exact(t):
        return 1 / (1 + 4 * np.exp(-2 * t)) if is_autonomous else np.cos(3 * t)

    def N(t, y):
        if is_autonomous:
            return 4 * y - 2 * y**2
        return y**2 - exact(t) ** 2 + 2 * exact(t) - 3 * np.sin(3 * t)

    options = dict(method=method, algo_order=order, adaptive=False, diffusion_model=diffusion)
    steps, errors = [1 / 40, 1 / 80, 1 / 160], []
    for h in steps:
        solution = probsolve_ivp(SemilinearField(-2.0, N), 0, 1, exact(0), step=h, **options)
        errors.append(np.abs(solution.states.mean[:, 0] - exact(solution.locations)).max())
    observed = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    if diffusion == "constant":
        assert observed == pytest.approx(order + 1, abs=0.25)
    else:  # local diffusions can alternate from step to step, which costs up to one order
        assert order < observed < order + 1.5
