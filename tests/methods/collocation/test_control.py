"""Sparse factorizations serve several steps."""

import numpy as np
import pytest
import scipy.sparse as sparse
from numpy.polynomial.polynomial import polyder, polyval
from scipy.linalg import eigh, expm

from probnum_expint import probsolve_ivp
from probnum_expint._methods.collocation.control import PredictiveControl
from probnum_expint._problem.field import Field
from probnum_expint._problem.problem import Problem
from probnum_expint._stepping.control.controllers import Tolerances
from tests.support.problems.standard import stencil


def control(has_dear_factors):
    problem = Problem.of(Field(lambda t, y: -y, None, None, None, 1, False), 0, 1, np.ones(1))
    tolerances = Tolerances(np.array(1e-3), np.array(1e-3), None)
    return PredictiveControl(problem, tolerances, 4, lambda: has_dear_factors)


@pytest.mark.parametrize("seed", range(20))
def test_a_new_step_divides_the_room_and_is_no_longer_than_proposed(seed):
    error, room = 10 ** np.random.default_rng(seed).uniform([-3, 0], [0, 1.5])
    proposal, step = (control(is_dear).judge(1.0, error, room)[1] for is_dear in (False, True))
    if step != 1:
        assert step <= proposal
        assert room / step == pytest.approx(round(room / step), abs=1e-9)


def test_an_endless_or_empty_room_leaves_the_proposal():
    proposals = {control(True).judge(1.0, 1e-4, room)[1] for room in (np.inf, 0.0)}
    assert proposals == {control(False).judge(1.0, 1e-4, 1.0)[1]}


def test_forced_heat_takes_few_step_sizes_and_stays_accurate(as_if_nonlinear):
    side = 26
    heat = sparse.csr_array(side**2 * sparse.kronsum(stencil(side), stencil(side)))
    source = np.linspace(0, 50, side**2)
    options = dict(method="expint", algo_order="auto", atol=1e-6, rtol=1e-6, df=lambda t, u: heat)
    solution = probsolve_ivp(
        lambda t, u: heat @ u + np.sin(5 * t) * source, 0, 5, 0 * source, **options
    )
    sizes = np.unique(np.diff(solution.locations).round(9))
    assert solution.stats.stages and len(sizes) < solution.stats.steps / 2
    wave = np.linalg.solve(5j * np.eye(side**2) - heat, source)
    exact = (wave * np.exp(25j) - expm(5 * heat.toarray()) @ wave).imag
    np.testing.assert_allclose(solution[-1].mean, exact, atol=3e-6)


def test_a_small_gain_is_taken_after_some_steps():
    held, error = control(True), (0.85 / 1.5) ** 4
    steps = [held.judge(1.0, error, np.inf)[1] for _ in range(5)]
    assert steps == pytest.approx([1, 1, 1, 1, 1.5])


@pytest.mark.slow
def test_a_false_growth_rate_that_comes_and_goes_does_not_stall_a_beam():
    """Cubic elements, with a deflection and a slope at each node."""
    count = 50
    x, weights = np.polynomial.legendre.leggauss(4)
    x, weights = (x + 1) / 2, weights / 2
    shapes = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])
    shapes = shapes / [1, count, 1, count]

    def assembled(derivative):
        values = polyval(x, polyder(shapes, derivative, scl=count))
        element, whole = values * weights @ values.T / count, np.zeros((2 * count + 2,) * 2)
        for first in range(0, 2 * count, 2):
            whole[first : first + 4, first : first + 4] += element
        return whole[2:, 2:]

    M, K, one = assembled(0), assembled(2), np.eye(2 * count)
    L = sparse.csr_array(np.block([[0 * K, one], [-K, -1e-3 * K]]))
    y0 = np.append(np.linalg.solve(K, one[-2]), 0 * one[0])
    given = dict(linear_part=L, mass_matrix=sparse.block_diag([one, M]), atol=1e-4, rtol=1e-4)
    solution = probsolve_ivp(lambda t, y: L @ y, 0, 1, y0, method="expint", max_steps=1000, **given)
    compliances, modes = eigh(M, K)
    decays = [expm(np.array([[0, 1], [-1 / c, -1e-3 / c]]))[0, 0] for c in compliances]
    exact = modes @ (decays * (modes.T @ one[-2]))
    np.testing.assert_allclose(solution[-1].mean[: 2 * count], exact, atol=1e-3)
