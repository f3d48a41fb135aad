"""Makes the blocks of a decomposition diagonal, by eigenvectors that need not be orthogonal."""

from dataclasses import dataclass

import numpy as np

from ..._linalg import blocks
from ..._linalg.arrays import Array
from .bases import Basis, Decomposition, ObliqueBasis

_SPLITTING = 0.05  # A share of the eigenvalues.
_BALANCING_ROUNDS = 4


@dataclass(eq=False)
class DiagonalForm:
    """In ``basis``, L is the diagonal ``rate`` plus a ``rest`` on a few ``places``."""

    structure: str
    basis: Basis
    rate: Array
    places: Array | None = None
    rest: Array | None = None

    def add_rest(self, total: Array, modes: Array) -> None:
        if self.rest is not None:
            some = np.s_[:, self.places]
            shape = len(self.rest), -1
            total.reshape(shape)[some] += blocks.apply(self.rest, modes.reshape(shape)[some])

    @property
    def decomposition(self) -> Decomposition:
        return Decomposition(self.structure, self.basis, self.rate[None, None])


def diagonal_form(
    found: Decomposition, is_complex: bool, largest_condition: float, span: float
) -> DiagonalForm | None:
    """None if the eigenvectors would be conditioned too badly.

    Among many blocks a few may lack eigenvectors, as the mean of a wave does. Their eigenvalues are
    moved apart a little, and the rest that this leaves is not stiff.
    """
    size, _, count = found.rate.shape
    if size == 1:
        return DiagonalForm(found.structure, found.basis, np.ascontiguousarray(found.rate[0, 0]))
    matrices = np.moveaxis(found.rate, -1, 0)
    values, vectors, conditions = _eigenpairs(matrices)
    places, rest = np.flatnonzero(~(conditions < largest_condition)), None
    if len(places):
        if size > 4 or count == 1:
            return None
        scales = np.abs(values[places]).max(axis=1) + 1 / min(span, 1e100)
        moves = _SPLITTING * scales[:, None, None] * np.diag(np.arange(size))
        moved, bases, conditions = _eigenpairs(matrices[places] - moves)
        if not (conditions < largest_condition**2).all():
            return None
        values, vectors = (x.astype(np.result_type(x, moved)) for x in (values, vectors))
        values[places], vectors[places] = moved, bases
        rest = np.moveaxis(np.linalg.solve(bases, moves @ bases), 0, -1)
    basis = ObliqueBasis(found.basis, np.moveaxis(vectors, 0, -1).copy(), not is_complex)
    return DiagonalForm(found.structure, basis, values.T.ravel(), places, rest)


def _eigenpairs(matrices: Array) -> tuple[Array, Array, Array]:
    """The conditions are those in units that balance each block, such as those of an energy."""
    sizes = np.abs(matrices) * (1 - np.eye(matrices.shape[1]))
    units = np.ones(matrices.shape[:2])
    for _ in range(_BALANCING_ROUNDS):
        rows = np.einsum("mij,mj->mi", sizes, units) / units
        columns = np.einsum("mij,mi->mj", sizes, 1 / units) * units
        is_coupled = (rows > 0) & (columns > 0)
        units *= np.divide(rows, columns, np.ones_like(rows), where=is_coupled) ** 0.25
    values, vectors = np.linalg.eig(matrices * units[:, None] / units[..., None])
    return values, vectors * units[..., None], np.linalg.cond(vectors)
