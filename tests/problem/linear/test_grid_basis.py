"""The fast routes of the grid's transforms give SciPy's values."""

import numpy as np
import pytest
import scipy.fft

from probnum_expint import operators
from probnum_expint._problem.linear.grid_basis import GridBasis


@pytest.mark.parametrize("scale", [1, 1 + 2j])
@pytest.mark.parametrize(
    ("boundary", "shape"),
    [
        ("dirichlet", (16, 16)),
        ("dirichlet", (22, 31)),
        ("dirichlet", (18, 3, 16)),
        ("dirichlet", (3, 256)),
        ("neumann", (3, 256)),
    ],
)
def test_sine_and_cosine_modes(boundary, shape, scale):
    basis = GridBasis(shape, (boundary,) * len(shape), 2, 2, is_real=scale == 1)
    fields = scale * np.random.default_rng(0).normal(size=(3, 2, *shape))
    transform, kind = (scipy.fft.dstn, 1) if boundary == "dirichlet" else (scipy.fft.dctn, 2)
    expected = transform(fields, kind, axes=range(2, fields.ndim), norm="ortho").reshape(3, 2, -1)
    states = fields.reshape(3, -1)
    np.testing.assert_allclose(basis.forward(states), expected, atol=1e-12)
    np.testing.assert_allclose(basis.inverse(expected), states, atol=1e-12)


@pytest.mark.parametrize("points", [5, 8])
@pytest.mark.parametrize(
    ("boundary", "corners"), [("dirichlet-neumann", (-3, -1)), ("neumann-dirichlet", (-1, -3))]
)
def test_two_different_sides(boundary, corners, points):
    matrix = np.eye(points, k=1) - 2 * np.eye(points) + np.eye(points, k=-1)
    matrix[[0, -1], [0, -1]] = corners
    found = operators.laplacian(points, boundary=boundary) @ np.eye(points)
    np.testing.assert_allclose(found, matrix, atol=1e-14)
    basis = GridBasis((points,), (boundary,), 1, 1, is_real=True)
    modes, variances = basis.inverse(np.eye(points)[:, None]), np.arange(1.0, points + 1) ** 2
    np.testing.assert_allclose(basis.variances(variances[None]), variances @ modes**2)
