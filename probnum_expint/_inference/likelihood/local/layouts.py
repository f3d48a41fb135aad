"""The two ways to lay out the Kalman filter: all components together, or mode by mode."""

from collections.abc import Callable

import numpy as np

from ...._linalg.arrays import Array
from ...._problem.linear.bases import Basis, EigenBasis
from ...._states.chain import ChainCoordinates, Effect
from ...._states.mean import Coordinates
from ...data.design import Design, adjoint


class JointLayout:
    """Treats all components as one group, in the coordinates that ``basis`` transforms from."""

    def __init__(self, design: Design, basis: Basis | None, is_complex: bool) -> None:
        self._design, self.size = design, design.matrix.shape[1]
        self._basis = basis
        self._dtype = complex if is_complex else float
        self._sensors = design.matrix.toarray()

    def tables(self, effect: Effect) -> Array:
        """Returns the matrices of an effect, as ``(rows of the stack, groups, size, size)``."""
        assert self._basis is not None
        units = self._basis.forward(np.eye(self.size, dtype=self._dtype))
        return self._basis.inverse(effect.backwards(units)).conj()[:, None]

    def sensors(self, row: int) -> Array:
        return (self._design.weights[row, :, None] * self._sensors)[None]

    def data(self, residuals: Array) -> Array:
        return residuals[None]

    def total(self, logs: Array) -> float:
        return float(logs.sum())

    def flat(self, innovations: Array) -> Array:
        return innovations[0]

    def states(self, means: Array) -> Array:
        return means[0].T

    def variances(self, covariances: Array) -> Array:
        return covariances[0].diagonal().real

    def covariance(self, covariances: Array) -> Array:
        return (covariances + adjoint(covariances))[0] / 2


class ModalLayout(JointLayout):
    """Treats each mode as a group, which needs sensors that each see one component. If a transform
    mixes the components, all of them must be observed with the same noise."""

    _basis: Basis

    def __init__(
        self, design: Design, model: Coordinates, basis: Basis, from_modes: Callable[[Array], Array]
    ) -> None:
        self._design, self._model, self._basis, self._from_modes = design, model, basis, from_modes
        self._dtype = complex if model.is_complex else float
        self.size, self._count = self._basis.forward(np.zeros(model.size, self._dtype)).shape
        self._shares = self._basis.weighted(np.ones((self.size, self._count)))[0]

    @classmethod
    def if_independent(
        cls, design: Design, model: Coordinates, coordinates: ChainCoordinates
    ) -> "ModalLayout | None":
        basis, from_modes = coordinates.basis, coordinates.from_modes
        if basis is None or from_modes is None:
            return None
        matrix = design.matrix
        is_selection = (np.diff(matrix.indptr) == 1).all() and (matrix.data == matrix.data[0]).all()
        if not is_selection or len(np.unique(matrix.indices)) < matrix.nnz:
            return None
        if model.mixes_components:
            is_padded = isinstance(basis, EigenBasis) and basis.vectors[0].size > model.size
            is_even = (design.weights == design.weights[:, :1]).all()
            if matrix.nnz != model.size or is_padded or not is_even:
                return None
        return cls(design, model, basis, from_modes)

    def _spread(self, values: Array) -> Array:
        states = np.zeros((*values.shape[:-1], self._model.size), self._dtype)
        states[..., self._design.matrix.indices] = values
        return self._basis.forward(states)

    def tables(self, effect: Effect) -> Array:
        assert effect.tables is not None
        return np.moveaxis(effect.tables, -1, 1)

    def sensors(self, row: int) -> Array:
        weights = self._design.weights[row] * self._design.matrix.data
        if self._model.mixes_components:
            return weights[0] * np.eye(self.size)[None]
        return self._spread(weights).T[..., None] * np.eye(self.size)

    def data(self, residuals: Array) -> Array:
        return self._spread(residuals.T).T

    def total(self, logs: Array) -> float:
        return float((logs * self._shares**2).sum())

    def flat(self, innovations: Array) -> Array:
        return (innovations * self._shares[:, None, None]).reshape(-1, innovations.shape[-1])

    def states(self, means: Array) -> Array:
        return self._basis.inverse(np.broadcast_to(means, (self._count, *means.shape[1:])).T.copy())

    def variances(self, covariances: Array) -> Array:
        diagonal = covariances.diagonal(axis1=1, axis2=2).real.T
        return self._basis.variances(np.broadcast_to(diagonal, (self.size, self._count)).copy())

    def covariance(self, covariances: Array) -> Array:
        matrix = self._from_modes(np.moveaxis(covariances, 0, -1))
        return (matrix + adjoint(matrix)) / 2
