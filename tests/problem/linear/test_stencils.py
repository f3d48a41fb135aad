"""Stencils on grids are recognized in sparse matrices, and nothing else is."""

import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse

from probnum_expint import SemilinearField, probsolve_ivp
from probnum_expint._problem.linear.stencils import recognize_stencil
from tests.support.problems.standard import advection_reaction, l_shape, stencil

NAMES = {"dirichlet": "sine", "neumann": "cosine", "periodic": "fourier"}


def laplacian(shape, boundaries):
    lines = [(1.3 + a) * stencil(n, kind) for a, (n, kind) in enumerate(zip(shape, boundaries))]
    return sparse.csr_array(reduce(sparse.kronsum, lines[::-1]))


def check(L, structure):
    """The posterior is that of the same problem in a random order, which hides the grid."""
    L, rng = sparse.csr_array(L), np.random.default_rng(0)
    y0, order = rng.uniform(size=L.shape[0]), rng.permutation(L.shape[0])
    options = dict(method="expint", adaptive=False, step=0.1)
    ours, hidden = (
        probsolve_ivp(SemilinearField(matrix, lambda t, y: -(y**3)), 0, 0.3, y, **options)
        for matrix, y in ((L, y0), (L[order][:, order], y0[order]))
    )
    assert ours.stats.structure == structure != hidden.stats.structure
    np.testing.assert_allclose(ours.states.mean[:, order], hidden.states.mean, atol=1e-10)
    np.testing.assert_allclose(ours.states.std[:, order], hidden.states.std, rtol=1e-7)


@pytest.mark.parametrize("boundaries", list(itertools.product(NAMES, repeat=2)))
def test_two_dimensions(boundaries):
    check(laplacian((7, 5), boundaries), "-".join(dict.fromkeys(map(NAMES.get, boundaries))))


def test_three_dimensions():
    check(laplacian((4, 5, 6), NAMES) - 0.3 * sparse.identity(120), "sine-cosine-fourier")


@pytest.mark.parametrize("boundary", NAMES)
def test_wider_stencils(boundary):
    D = laplacian((8, 9), [boundary] * 2)
    check(-0.1 * D @ D - D, NAMES[boundary])
    check(D + 0.2 * sparse.kron(stencil(8, boundary), stencil(9, boundary)), NAMES[boundary])


def test_advection_along_a_periodic_axis_and_complex_coefficients():
    upwind = sparse.kron(np.eye(6), np.roll(np.eye(8), 1, axis=1) - np.eye(8))
    check(laplacian((6, 8), ["neumann", "periodic"]) + upwind, "cosine-fourier")
    check((1 + 2j) * laplacian((6, 8), ["dirichlet"] * 2), "sine")


@pytest.mark.parametrize("shape", [(12,), (5, 6), (4, 3, 5)])
@pytest.mark.parametrize("is_interleaved", [False, True])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_several_species(shape, is_interleaved, is_coupled):
    D = laplacian(shape, ["neumann"] * 3)
    reaction = np.array([[-1, 2, 0], [-3, 0, 1], [0, 0.5, -2]]) * is_coupled
    terms = [(np.diag([1, 0.1, 0]), D), (reaction, np.eye(D.shape[0]))]
    L = sum(sparse.kron(*(pair[::-1] if is_interleaved else pair)) for pair in terms)
    check(L, "cosine blocks" if is_coupled else "cosine")


def test_the_slightest_deviation_is_respected():
    L = laplacian((9, 8), ["neumann"] * 2)
    assert recognize_stencil(L, False) is not None
    for place in (0, 17, L.nnz // 2, L.nnz - 1):
        changed = L.copy()
        changed.data[place] *= 1 + 1e-12
        assert recognize_stencil(changed, False) is None
    for other in (l_shape(12).ivp.f.L, advection_reaction(8).ivp.f.L):
        assert recognize_stencil(other, False) is None


def test_a_large_grid_with_awkward_spacings():
    line = stencil(150) / 0.0071**2
    L = sparse.kron(sparse.identity(90), line) + sparse.kron(stencil(90) / 0.013**2, np.eye(150))
    L = sparse.csr_array(0.37 * L)
    L.eliminate_zeros()
    found = recognize_stencil(L, False)
    assert found.structure == "sine"
    slowest = sum(
        scipy.linalg.eigvalsh(stencil(n).toarray())[-1] / dx**2
        for n, dx in [(150, 0.0071), (90, 0.013)]
    )
    assert found.rate.max() == pytest.approx(0.37 * slowest, rel=1e-10)
