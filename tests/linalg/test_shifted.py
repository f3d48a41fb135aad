"""Solves with ``shift M - J`` in each layout, against dense ones."""

import numpy as np
import pytest
import scipy.sparse as sparse

from probnum_expint import _compiled
from probnum_expint._linalg.shifted import Shifts


def banded(rng, size, offsets):
    return sparse.csr_array(
        sparse.diags([rng.normal(size=size - abs(k)) for k in offsets], offsets)
    )


def renumbered(rng, matrix):
    order = rng.permutation(matrix.shape[0])
    return matrix[order][:, order]


MATRICES = {
    "small": lambda rng: rng.normal(size=(5, 5)),
    "diagonal": lambda rng: banded(rng, 50, [0]),
    "empty": lambda rng: sparse.csr_array((50, 50)),
    "lopsided band": lambda rng: banded(rng, 60, [-3, -1, 1]),
    "band as an array": lambda rng: banded(rng, 60, [-1, 0, 2]).toarray(),
    "wide band": lambda rng: banded(rng, 150, range(-20, 4)),
    "ring": lambda rng: banded(rng, 80, [-79, -1, 0, 1, 79]),
    "renumbered band": lambda rng: renumbered(rng, banded(rng, 90, [-1, 0, 1])),
    "scattered": lambda rng: sparse.csr_array(
        rng.normal(size=(200, 200)) * (rng.random((200, 200)) < 0.02)
    ),
}


@pytest.mark.parametrize("has_kernels", [True, False])
@pytest.mark.parametrize("has_mass", [True, False])
@pytest.mark.parametrize("name", MATRICES)
def test_each_layout(monkeypatch, name, has_mass, has_kernels):
    if not has_kernels:
        monkeypatch.setattr(_compiled, "kernels", None)
    rng = np.random.default_rng(0)
    size = MATRICES[name](rng).shape[0]
    mass = sparse.csr_array(sparse.identity(size) + 0.1 * banded(rng, size, [1] * has_mass + [0]))
    shifts = Shifts(mass if has_mass else None)
    for shift in (0.3, 0.2 + 0.4j, 0.5):  # so small that rows must be exchanged
        matrix, x = MATRICES[name](rng), shift * rng.normal(size=size)
        whole = (
            shift * (mass.toarray() if has_mass else np.eye(size))
            - sparse.csr_array(matrix).toarray()
        )
        found = shifts.of(matrix)(shift)(x)
        assert np.abs(whole @ found - x).max() < 1e-12 * (np.abs(whole) @ np.abs(found)).max()


@pytest.mark.parametrize("size", [3, 50])
def test_a_singular_matrix_is_refused(size):
    with pytest.raises(np.linalg.LinAlgError):
        Shifts(None).of(np.diag(np.arange(size) + 1.0))(2.0)
