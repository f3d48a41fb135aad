"""The matrix-free filter for a constant linear part."""

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.large_rate import LargeRate
from ...._problem.field import Field
from ...._problem.linear.unit_basis import UnitBasis
from ..diffusion import Diffusion
from ..protocols import Needs
from ..scheme import Scheme
from ..shells import ConstantRateFilter
from .bridge import Bridge
from .kernels import rate_order
from .model import MatrixFreeGaussian, MatrixFreeModel
from .trial import MatrixFreeTrial


class MatrixFreeFilter(ConstantRateFilter):
    def __init__(self, scheme: Scheme, field: Field, diffusion: Diffusion, needs: Needs) -> None:
        super().__init__(scheme, field, diffusion)
        rate = LargeRate(self._linear.for_products(), rate_order(self._order))
        basis, self._needs = UnitBasis(np.ones(field.size), is_complex=False), needs
        self._model = MatrixFreeModel(rate, basis, self._order, field.size, field.is_complex)

    def _certain(self, y: Array, zeta: Array, step: float, sigma: float) -> MatrixFreeGaussian:
        mean, z_factor = np.concatenate([y[None], zeta]), np.zeros((self._order, 0))
        bridge = Bridge() if self._needs.has_local_variance else None
        return MatrixFreeGaussian(self._model, step, sigma, mean, z_factor, None, bridge, 0.0)

    def attempt(
        self, start: MatrixFreeGaussian, t: float, h: float
    ) -> MatrixFreeTrial[MatrixFreeGaussian]:
        tolerance = self._needs.tolerance(start.mean[0], self._model.basis.units)
        precision = self._field.precision
        return MatrixFreeTrial(self._observe, start, t, h, self._diffusion, tolerance, precision)

    def _observe(self, model: MatrixFreeModel, t: float, y: Array) -> tuple[Array, Array]:
        return y, self._field.remainder(t, y, self._linear)
