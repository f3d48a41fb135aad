"""The split form about the start of one step."""

import math
from dataclasses import dataclass, replace

from ...._linalg import blocks
from ...._linalg.arrays import Array, norm
from ...._linalg.taylor import rescale
from ...._problem.linear.bases import PlainBasis
from ...._problem.linear.unit_basis import UnitBasis
from ...._states.chain import ChainCoordinates
from ...._states.covariance import Draw
from ...._states.mean import Orders
from ..split.model import SplitGaussian, SplitModel
from ..split.transition import SplitTransition, split_transition


@dataclass(eq=False)
class TangentModel(SplitModel):
    """``y' = rate (y - origin) + z``, and states hold ``y - origin``.

    So the Jacobian meets only small differences, and its rounding hardly moves an invariant.
    """

    basis: UnitBasis
    origin: Array
    drift: Array  # This is the variance of each coordinate from the rounding of earlier steps.

    mixes_components = False

    @property
    def rounding(self) -> Array:
        return self.basis.variances(self.drift)

    def transition(self, h: float) -> SplitTransition:
        return split_transition(self.rate, h, self.order, self.quadrature_nodes)

    def release(self) -> None:
        pass

    def misfit(self, residual: Array) -> float:
        return norm(residual)

    def innovation_norm(self, misfit: float) -> float:
        return misfit / math.sqrt(2) if self.is_complex else misfit

    def means(self, state: Array, step: float, orders: Orders) -> Array:
        if orders == (0,):
            return state[:1] + self.origin
        means = self.derivatives(state, step, orders)
        if orders[0] == 0:
            means[0] += self.origin
        return means

    def factor(self, function: Array) -> Array:
        return self.basis.inverse(function.swapaxes(0, 1)).T

    def matrix(self, function: Array) -> Array:
        to_states = self.factor(blocks.identity(len(function)))
        return to_states @ function[..., 0] @ to_states.conj().T

    def products(self, function: Array, rows: Array) -> Array:
        return rows @ self.matrix(function).T

    def white_noise(self, draw: Draw, rows: int) -> Array:
        return self.basis.real(draw(rows) * math.sqrt(1 + self.is_complex))[..., None]

    def chain_coordinates(self) -> ChainCoordinates:
        return ChainCoordinates(PlainBasis(len(self.rate)), self.basis, is_dense=True)


@dataclass(eq=False)
class TangentGaussian(SplitGaussian):
    """``path`` is what the filter for z would make of the points at which f was evaluated.

    That filter is linear, so adding ``(old - new) path`` to z changes the Jacobian of all steps.
    """

    model: TangentModel
    path: Array | None = None
    jacobian: Array | None = None  # This is the Jacobian at the mean, if it is known.
    drift: Array | None = None  # This adds the step that ends here to the model's drift.

    def for_mean_only(self) -> "TangentGaussian":
        return replace(self, bridge=self.bridge[..., :0].copy())

    def jacobian_as_rate(self) -> Array:
        return self.model.basis.jacobian(self.model.rate[..., 0])

    def shifted(self, derivatives: Array) -> "TangentGaussian":
        assert self.path is not None
        change = rescale(self.model.basis.forward(derivatives), self.step)
        mean, path = super().shifted(derivatives).mean, self.path + change[:-1]
        return replace(self, mean=mean, path=path, jacobian=None, exact_value=None)
