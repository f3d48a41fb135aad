"""The second evaluation is taken where stability limits the step."""

import numpy as np
import pytest

from probnum_expint import SemilinearField, SolverError, probsolve_ivp
from tests.support.problems.standard import CASES


@pytest.mark.parametrize(
    ("order", "once", "twice"), [(2, 0.41, 1.7), (3, 0.17, 1.2), (4, 0.07, 0.77)]
)
def test_the_stable_range_widens(order, once, twice):
    def is_stable(step, iterations):
        options = dict(algo_order=order, iterations=iterations, diffusion_model="constant")
        field = SemilinearField(0.0, lambda t, y: -y)
        try:
            solution = probsolve_ivp(
                field, 0, 600 * step, 1.0, None, "expint", adaptive=False, step=step, **options
            )
        except SolverError:
            return False
        return np.abs(solution.states.mean[-20:]).max() < 1e-6

    assert [is_stable(share * once, 1) for share in (0.8, 1.4)] == [True, False]
    assert [is_stable(share * twice, 2) for share in (0.8, 1.4)] == [True, False]


def test_it_is_used_where_it_pays():
    def stats(name, **options):
        return CASES[name]().solve(1e-5, calibration="local", **options).stats

    chosen = stats("Kuramoto-Sivashinsky", algo_order=4)
    single = stats("Kuramoto-Sivashinsky", algo_order=4, iterations=1)
    assert (chosen.iterations, single.iterations) == (2, 1)
    assert chosen.f_evaluations < 0.6 * single.f_evaluations
    accuracy_limited = stats("reaction-diffusion")
    assert accuracy_limited.iterated_steps < 0.2 * accuracy_limited.steps
