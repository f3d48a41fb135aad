"""Any object with ``shape`` and ``matvec`` is an operator."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import probnum_expint as expint
from tests.support.problems.matrix_free import without_matrices


class Plain:
    """It takes only vectors, and reuses its memory."""

    def __init__(self, matrix, shape=None):
        self._matrix, self.shape = matrix, list(shape or matrix.shape)
        self._result = np.empty(len(matrix), matrix.dtype)

    def matvec(self, x):
        assert x.ndim == 1
        self._result[:] = self._matrix @ x
        return self._result


def matrix_of(size, scale=1.0):
    return scale * (np.random.default_rng(0).normal(size=(size, size)) / size - np.eye(size))


def solve(f, size, **options):
    return expint.probsolve_ivp(f, 0, 1, np.linspace(1, 2, size), method="expint", **options)


def free(*arguments, **options):
    return without_matrices(solve, *arguments, **options)


@pytest.mark.parametrize("scale", [1.0, 1 + 1j])
@pytest.mark.parametrize(("size", "run"), [(4, solve), (20, free)])
@pytest.mark.parametrize("place", ["linear_part", "L", "df"])
def test_it_solves_like_scipys(place, size, run, scale):
    matrix = matrix_of(size, scale)

    def mean(operator):
        if place == "L":
            return run(expint.SemilinearField(operator, lambda t, y: -(y**3)), size)(0.5).mean
        options = {place: operator if place == "linear_part" else lambda t, y: operator}
        return run(lambda t, y: matrix @ y + np.cos(t), size, **options)(0.5).mean

    np.testing.assert_allclose(mean(Plain(matrix)), mean(aslinearoperator(matrix)), atol=1e-4)


def test_priors_jacobians_of_n_and_sums_take_it():
    matrix, grid = matrix_of(4), expint.operators.laplacian(4)
    np.testing.assert_array_equal(expint.IOUPProcess(Plain(matrix)).transition.rate, matrix)
    np.testing.assert_allclose((grid + Plain(matrix)) @ np.ones(4), (grid + matrix) @ np.ones(4))
    fields = (
        expint.SemilinearField(-1.0, lambda t, y: matrix @ y, lambda t, y, dN=dN: dN)
        for dN in (Plain(matrix), matrix)
    )
    np.testing.assert_allclose(*(solve(f, 4, linearization="EK1")(0.5).mean for f in fields))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((3, 4), r"linear_part has shape \(3, 4\)"),
        ((4,), r"linear_part is an operator of shape \(4,\)"),
        ((4, 4), r"matvec of linear_part returned shape \(3,\)"),
    ],
)
def test_wrong_shapes_are_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        solve(lambda t, y: -y, 4, linear_part=Plain(np.ones((3, 4)), shape))
