"""Rare inputs that probnum takes."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from probnum import linops
from scipy.sparse.linalg import LinearOperator

from probnum_expint import SemilinearField, operators, plotting, probsolve_ivp
from tests.support.problems.small import second_difference

MATRIX = second_difference(6) + np.eye(6)


class Untyped(LinearOperator):
    def __init__(self):
        super().__init__(dtype=None, shape=(6, 6))

    def _matvec(self, x):
        return MATRIX @ x


@pytest.mark.parametrize(
    "build",
    [
        Untyped,
        lambda: scipy.sparse.csr_array(MATRIX.astype(np.longdouble)),
        lambda: operators.laplacian(6) + linops.Identity(6),
    ],
)
def test_unusual_linear_parts(build):
    y0 = np.arange(6.0)
    solution = probsolve_ivp(SemilinearField(build(), lambda t, y: 0), 0, 1, y0, method="expint")
    np.testing.assert_allclose(solution(1.0).mean, scipy.linalg.expm(MATRIX) @ y0)


def test_missing_tolerances_are_a_value_error():
    with pytest.raises(ValueError, match="atol"):
        probsolve_ivp(lambda t, y: -y, 0, 1, 1.0, method="expint", atol=None, rtol=None)


@pytest.mark.parametrize("progress", [False, True])
def test_a_frozen_exception_comes_out_as_it_is(progress):
    @dataclasses.dataclass(frozen=True)
    class Halt(Exception):
        t: float

    def f(t, y):
        if t > 0.5:
            raise Halt(t)
        return -y

    with pytest.raises(Halt):
        probsolve_ivp(f, 0, 1, 1.0, method="expint", progress=progress)


def test_a_seed_of_zero_is_a_seed():
    import matplotlib.pyplot as plt

    solution = probsolve_ivp(lambda t, y: np.cos(t * y), 0, 4, 1.0, method="expint")
    drawn = []
    for _ in range(2):
        figure, ax = plt.subplots()
        plotting.plot_solution(solution, ax=ax, samples=2, rng=0)
        drawn.append([line.get_ydata() for line in ax.lines])
        plt.close(figure)
    np.testing.assert_array_equal(*drawn)


@pytest.mark.slow
def test_probnums_objects_still_go_through_cloudpickle():
    program = """
import pickle
import numpy as np
from joblib.externals.loky.backend.reduction import dumps
from probnum import linops
from probnum.problems.zoo.diffeq import lotkavolterra
import probnum_expint

ivp = pickle.loads(dumps(lotkavolterra()))
assert np.array_equal(ivp.f(0, ivp.y0), lotkavolterra().f(0, ivp.y0))
assert pickle.loads(dumps(linops.Matrix(np.eye(2)))).todense().trace() == 2
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)
