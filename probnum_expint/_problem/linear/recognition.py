"""Finding structure in a matrix. Nothing larger than rounding error is ever discarded."""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._guards import memory
from ..._linalg.arrays import EPS, Array, norm
from .bases import (
    Basis,
    Decomposition,
    EigenBasis,
    ObliqueBasis,
    PackedBasis,
    PairBasis,
    PlainBasis,
)
from .grid_basis import GridBasis, second_difference_eigenvalues
from .grid_operator import GridOperator
from .stencils import recognize_stencil

_ROUNDING = 4 * EPS
_EIGEN_COPIES = 8  # An eigendecomposition holds this many copies of the matrix at its peak.
_LARGEST_TABULATED_TRANSFORM = 300  # Up to this size, a matrix product beats the call of an FFT.
_MOST_SCHUR_BLOCKS = 64  # Schur forms are not batched, and many blocks are small ones


def diagonal_decomposition(diagonal: Array) -> Decomposition:
    if (diagonal == diagonal[0]).all():
        return Decomposition("scalar", PlainBasis(1), diagonal[None, None, :1].copy())
    return Decomposition("diagonal", PlainBasis(1), diagonal[None, None])


Judge = Callable[[int, int, bool], bool]
"""Whether to decompose dense blocks of this size and number, which may be (skew) Hermitian."""


def dense_seconds(size: int, is_hermitian: bool, steps: int) -> float:
    """Roughly what a solve spends on one dense block."""
    if is_hermitian:
        return 1.5e-10 * size**3 + 2e-9 * steps * size**2
    return 2e-9 * steps * size**3


def recognize(
    matrix: scipy.sparse.csr_array, is_complex: bool, is_worthwhile: Judge
) -> Decomposition | None:
    """The cheapest decomposition of a matrix without duplicate or explicit zero entries."""
    entries = matrix.tocoo()
    if (entries.row == entries.col).all():
        return diagonal_decomposition(matrix.diagonal())
    found = _second_difference(matrix, is_complex) or _circulant(entries, is_complex)
    found = found or recognize_stencil(matrix, is_complex)
    if found is not None:
        return found
    labels = connected_components(matrix.astype(bool), directed=False)[1]
    block_size = int(np.bincount(labels).max())
    if block_size > memory.LARGEST_FREE_BLOCK:
        if (found := _second_order(matrix, is_complex, is_worthwhile)) is not None:
            return found
        count = round(len(labels) / block_size)
        if not is_worthwhile(block_size, count, _is_hermitian_or_skew(matrix)):
            return None
    basis, rate = _independent_blocks(entries, labels)
    structure = "dense" if rate.shape[2] == 1 else "block-diagonal"
    return _diagonalized(basis, rate, is_complex) or Decomposition(structure, basis, rate)


def _second_order(
    matrix: scipy.sparse.csr_array, is_complex: bool, is_worthwhile: Judge
) -> Decomposition | None:
    """``[[0, I], [-K, -a I - b K]]`` has a block of two for each mode of a symmetric K."""
    half, is_odd = divmod(matrix.shape[0], 2)
    top = matrix[:half]
    if is_odd or top.nnz != half or not (top.diagonal(half) == 1).all():
        return None
    stiffness, damping = matrix[half:, :half], matrix[half:, half:]
    couplings = scipy.sparse.tril(stiffness, -1).tocoo()
    if not couplings.nnz or not _is_hermitian_or_skew(stiffness):
        return None
    k = np.abs(couplings.data).argmax()
    slope = damping[couplings.row[k], couplings.col[k]] / couplings.data[k]
    k = np.abs(stiffness.diagonal()).argmin()
    offset = damping[k, k] - slope * stiffness[k, k]
    parts = scipy.sparse.identity(half, format="csr") * offset, slope * stiffness
    if (
        abs(damping - parts[0] - parts[1]) - 2 * _ROUNDING * (abs(damping) + abs(parts[1]))
    ).max() > 0:
        return None
    inner = recognize(stiffness, is_complex, is_worthwhile)
    if inner is None or len(inner.rate) > 1:
        return None
    values = inner.rate[0, 0]
    rate = np.array([[0 * values, 1 + 0 * values], [values, offset + slope * values]])
    return Decomposition(f"{inner.structure} blocks", PairBasis(inner.basis), rate)


def _is_hermitian_or_skew(matrix: scipy.sparse.csr_array) -> bool:
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image, adjoint = matrix @ probe, (matrix.T @ probe).conj()
    return min(norm(image - adjoint), norm(image + adjoint)) <= 1e-12 * norm(image)


def _agree(values: Array, target: Array) -> bool:
    return bool((np.abs(values - target) <= _ROUNDING * np.abs(target)).all())


def _second_difference(matrix: scipy.sparse.csr_array, is_complex: bool) -> Decomposition | None:
    size = matrix.shape[0]
    main, sides = matrix.diagonal(), np.concatenate([matrix.diagonal(1), matrix.diagonal(-1)])
    if size < 3 or np.count_nonzero(main) + np.count_nonzero(sides) != matrix.nnz:
        return None
    centre, side = main[1], sides[0]
    if not (_agree(main[1:-1], centre) and _agree(sides, side)):
        return None
    for boundary, end in (("dirichlet", centre), ("neumann", centre + side)):
        if _agree(main[[0, -1]], end):
            symbol = (centre + 2 * side) + side * second_difference_eigenvalues(size, boundary)
            found = GridOperator(symbol[None, None], (boundary,)).decompose(is_complex)
            if size <= _LARGEST_TABULATED_TRANSFORM and not is_complex:
                found.basis = _tabulated(size, boundary)
            return found
    return None


def _tabulated(size: int, boundary: str) -> Basis:
    """The sine or cosine transform as a matrix, looked up from one period of the wave."""
    k = np.arange(size, dtype=np.int32)
    wave: np.ufunc
    if boundary == "dirichlet":
        period, phases, wave = 2 * size + 2, np.outer(k + 1, k + 1), np.sin
    else:
        period, phases, wave = 4 * size, np.outer(2 * k + 1, k), np.cos
    phases -= phases // period * period  # This is several times faster than the % operator.
    vectors = wave(2 * np.pi * np.arange(period) / period).take(phases)
    vectors /= np.sqrt(np.einsum("ik,ik->k", vectors, vectors))
    return EigenBasis(PlainBasis(size), vectors[..., None], is_real=True)


def _circulant(entries: scipy.sparse.coo_array, is_complex: bool) -> Decomposition | None:
    size = entries.shape[0]
    offsets = (entries.row - entries.col) % size
    column = np.zeros(size, entries.dtype)
    column[offsets] = entries.data
    if np.count_nonzero(column) * size != entries.nnz or not _agree(entries.data, column[offsets]):
        return None
    symbol = scipy.fft.fft(column)
    if (column == np.roll(column[::-1], 1).conj()).all():
        symbol = symbol.real
    basis = GridBasis((size,), ("periodic",), 1, 1, is_real=not is_complex)
    return Decomposition("fourier", basis, basis.select_modes(symbol)[None, None])


def _independent_blocks(entries: scipy.sparse.coo_array, labels: Array) -> tuple[Basis, Array]:
    """Groups of coordinates that do not interact, packed into blocks of one size."""
    size = entries.shape[0]
    group_sizes = np.bincount(labels)
    block_size = int(group_sizes.max())
    members = np.lexsort((labels, group_sizes[labels]))
    position, block, count = np.empty(size, int), np.empty(size, int), 0
    for group_size in np.unique(group_sizes):
        chosen = members[group_sizes[labels[members]] == group_size]
        capacity = block_size // group_size * group_size
        block[chosen], position[chosen] = np.divmod(np.arange(len(chosen)), capacity)
        block[chosen] += count
        count = int(block[chosen[-1]]) + 1

    if block_size > memory.LARGEST_FREE_BLOCK:
        what = f"linear_part, which couples {block_size} coordinates with no known structure,"
        memory.require(_EIGEN_COPIES * count * block_size**2, entries.dtype.kind == "c", what)
    rate = np.zeros((block_size, block_size, count), entries.dtype)
    rate[position[entries.row], position[entries.col], block[entries.row]] = entries.data
    if count == 1:
        return PlainBasis(size), rate
    return PackedBasis(position * count + block, (block_size, count)), rate


def _diagonalized(outer: Basis, rate: Array, is_complex: bool) -> Decomposition | None:
    matrices = np.ascontiguousarray(np.moveaxis(rate, -1, 0))
    adjoints = matrices.conj().swapaxes(1, 2)
    # An entry is judged against its own row and column, so that a stiff part of the matrix
    # cannot make a real coupling elsewhere look like rounding.
    scales = np.maximum(np.abs(matrices), np.abs(adjoints)).max(axis=2)
    tolerance = _ROUNDING * np.minimum(scales[:, :, None], scales[:, None, :])
    if (np.abs(matrices - adjoints) <= tolerance).all():
        structure, (values, vectors) = "symmetric", np.linalg.eigh((matrices + adjoints) / 2)
    elif (np.abs(matrices + adjoints) <= tolerance).all():
        structure, (values, vectors) = "skew", np.linalg.eigh((matrices - adjoints) / 2j)
        values = 1j * values
    elif (found := _normal_eigenpairs(matrices, tolerance)) is not None:
        structure, (values, vectors) = "normal", found
    else:
        return None
    if len(matrices) > 1:
        structure = f"block-diagonal {structure}"
    basis = EigenBasis(outer, np.ascontiguousarray(np.moveaxis(vectors, 0, -1)), not is_complex)
    return Decomposition(structure, basis, values.T.reshape(1, 1, -1))


def obliquely_diagonalized(found: Decomposition, is_complex: bool, limit: float) -> Decomposition:
    """By eigenvectors that need not be orthogonal, if their condition is below the ``limit``."""
    if len(found.rate) == 1:
        return found
    values, vectors = np.linalg.eig(np.moveaxis(found.rate, -1, 0))
    if not (np.linalg.cond(vectors) < limit).all():
        return found
    basis = ObliqueBasis(found.basis, np.moveaxis(vectors, 0, -1).copy(), not is_complex)
    return Decomposition(found.structure, basis, values.T.reshape(1, 1, -1))


def _normal_eigenpairs(matrices: Array, tolerance: Array) -> tuple[Array, Array] | None:
    count, size, _ = matrices.shape
    if count > _MOST_SCHUR_BLOCKS:
        return None
    unit = matrices / np.abs(matrices).max()
    adjoint = unit.conj().swapaxes(1, 2)
    if np.abs(unit @ adjoint - adjoint @ unit).max() > 8 * size * _ROUNDING:
        return None
    forms = [scipy.linalg.schur(matrix, output="complex") for matrix in matrices]
    values = np.array([triangle.diagonal() for triangle, _ in forms])
    vectors = np.array([unitary for _, unitary in forms])
    rebuilt = (vectors * values[:, None, :]) @ vectors.conj().swapaxes(1, 2)
    is_normal = (np.abs(rebuilt - matrices) <= 8 * np.sqrt(size) * tolerance).all()
    return (values, vectors) if is_normal else None
