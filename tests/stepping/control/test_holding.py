"""Sparse factorizations serve several steps."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.linalg import expm
from standard_problems import stencil

from probnum_expint import probsolve_ivp
from probnum_expint._stepping.control.holding import held_step


@pytest.mark.parametrize("seed", range(20))
def test_a_new_step_divides_the_room_and_is_no_longer_than_proposed(seed):
    proposal, room = 10 ** np.random.default_rng(seed).uniform([-1, 0], [1, 1.5])
    step = held_step(1.0, proposal, room)
    if step != 1:
        assert step <= proposal
        assert room / step == pytest.approx(round(room / step), abs=1e-9)


def test_an_endless_or_empty_room_leaves_the_proposal():
    assert held_step(1.0, 3.0, np.inf) == held_step(1.0, 3.0, 0.0) == 3


def test_forced_heat_takes_few_step_sizes_and_stays_accurate():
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
