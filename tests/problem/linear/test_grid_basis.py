"""The fast routes of the grid's transforms give SciPy's values."""

import numpy as np
import pytest
import scipy.fft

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
