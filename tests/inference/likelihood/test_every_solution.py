"""The likelihood against the sampler's own joint covariance, on solutions of every kind."""

import numpy as np
import pytest
from probnum.diffeq.odefilter import init_routines

from probnum_expint import inference, probsolve_ivp
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.small import solve, start
from tests.support.references.dense_inference import Joint
from tests.support.stored_examples import DENSE, MASS, SOLUTIONS, SPARSE


def switched(**options):
    def f(t, y):
        return DENSE @ y - y**3 + (t > 0.5)

    options |= dict(time_stops=[0.5], calibration="local")
    return probsolve_ivp(f, 0, 1, start(3), method="expint", **options)


KINDS = {name: build for name, build in SOLUTIONS.items() if name not in ("wiener", "saved")} | {
    "uncertain start": lambda: solve(DENSE, init_routine=init_routines.Stack()),
    "restart": lambda: switched(linear_part=DENSE),
    "restart of split Rosenbrock": switched,
    "restart of the general filter": lambda: switched(linearization="EK1"),
    "restart without matrices": lambda: without_matrices(switched),
    "local mass": lambda: without_matrices(solve, SPARSE, mass_matrix=MASS),
}
del KINDS["measured and saved"], KINDS["saved collocation"], KINDS["saved Adams"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_conditioning_agrees_with_samples(kind, without_remainder):
    solution, times = KINDS[kind](), np.array([0.2, 0.45, 0.5, 0.6, 0.62, 0.9, 1.0])
    mean = solution(times).mean
    draws = (solution.sample(np.random.default_rng(0), times, 4000) - mean).reshape(4000, -1)
    joint = Joint(times, mean, draws.T @ draws.conj() / 4000)
    data, units = joint.data("sparse", 1.0)
    wanted, given = joint.given(data, units)
    assert inference.log_likelihood(solution, data) == pytest.approx(wanted, abs=0.8)
    shifts = inference.condition(solution, data)(times).mean - mean
    assert np.linalg.norm(shifts + mean - given.mean) < 0.15 * np.linalg.norm(shifts)
