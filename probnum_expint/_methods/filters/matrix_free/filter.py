"""The matrix-free filter for a constant linear part."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.large_rate import LargeRate
from ...._linalg.taylor import rescale
from ...._problem.derivatives import initial_derivatives
from ...._problem.field import Field
from ...._problem.linear.unit_basis import UnitBasis
from ...._states import GivenState, Needs, value_of
from ..residual_units import residual_units
from ..scheme import ConstantNoise, Scheme
from .bridge import Bridge
from .kernels import rate_order
from .model import MatrixFreeGaussian, MatrixFreeModel
from .trial import MatrixFreeTrial


class MatrixFreeFilter:
    def __init__(
        self, scheme: Scheme, field: Field, noise: ConstantNoise | None, needs: Needs
    ) -> None:
        linear, order = scheme.stand_in, scheme.prior.order
        assert linear is not None
        rate = LargeRate(linear.for_products(), rate_order(order))
        basis = UnitBasis(np.ones(field.size), is_complex=False)
        self.model = MatrixFreeModel(rate, basis, order, field.size, field.is_complex)
        self._field, self._linear, self._noise, self._needs = field, linear, noise, needs
        self._units = residual_units(needs, noise)

    def _exact(self, y: Array, zeta: Array, step: float, sigma: float) -> MatrixFreeGaussian:
        mean, z_factor = np.concatenate([y[None], zeta]), np.zeros((self.model.order, 0))
        bridge = Bridge() if self._needs.has_local_variance else None
        return MatrixFreeGaussian(self.model, step, sigma, mean, z_factor, None, bridge, 0.0)

    def initial(self, t: float, y: Array, step: float, reach: float) -> MatrixFreeGaussian:
        field, linear = self._field, self._linear
        remainder = partial(field.remainder, linear=linear)
        _, forcing = initial_derivatives(
            remainder, linear, t, y, self.model.order, step, reach, not field.is_split
        )
        return self._exact(y, forcing, step, sigma=0.0)

    def given(
        self, state: GivenState, step: float, sigma: float, before: object
    ) -> MatrixFreeGaussian:
        forcing = state.mean[1:] - self.model.rate.times(state.mean[:-1])
        return self._exact(state.mean[0], rescale(forcing, step, first_power=1), step, sigma)

    def restarted(
        self, old: MatrixFreeGaussian, t: float, step: float, reach: float
    ) -> MatrixFreeGaussian:
        mean = self.initial(t, value_of(old), step, reach).mean
        return replace(old, step=step, mean=mean, z_factor=np.zeros_like(old.z_factor))

    def relinearized(self, start: MatrixFreeGaussian, t: float, h: float) -> MatrixFreeGaussian:
        return start

    def attempt(
        self, start: MatrixFreeGaussian, t: float, h: float
    ) -> MatrixFreeTrial[MatrixFreeGaussian]:
        sigma = None if self._noise is None else self._noise.sigma(h)
        tolerance = self._needs.tolerance(start.mean[0], self.model.basis.units)
        precision = self._field.precision
        return MatrixFreeTrial(self._observe, start, t, h, sigma, tolerance, precision, self._units)

    def _observe(self, model: MatrixFreeModel, t: float, y: Array) -> tuple[Array, Array]:
        return y, self._field.remainder(t, y, self._linear)
