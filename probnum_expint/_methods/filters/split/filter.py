"""The filter step in split form: two transforms, one small QR, and elementwise work."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._guards import memory
from ...._linalg import blocks
from ...._linalg.arrays import Array
from ...._problem.derivatives import initial_derivatives
from ...._problem.field import Field
from ...._problem.linear.bases import Decomposition
from ...._states import GivenState, Needs, value_of
from ..residual_units import residual_units
from ..scheme import ConstantNoise, Scheme
from . import algebra
from .history import SplitHistory, history_for
from .model import SplitGaussian, SplitModel
from .trial import SplitTrial


class SplitFilter:
    def __init__(
        self,
        scheme: Scheme,
        field: Field,
        noise: ConstantNoise | None,
        found: Decomposition,
        needs: Needs,
    ) -> None:
        linear, order, nodes = scheme.stand_in, scheme.prior.order, scheme.prior.quadrature_nodes
        assert linear is not None
        size, _, count = found.rate.shape
        if size > memory.LARGEST_FREE_BLOCK:
            what = f"linear_part, which couples {size} coordinates and is not normal,"
            memory.require((45 + 8 * order * count) * size**2, field.is_complex, what)
        self.model = SplitModel(
            found.structure, found.basis, found.rate, order, nodes, field.size, field.is_complex
        )
        self._field, self._linear, self._noise = field, linear, noise
        self._units = residual_units(needs, noise, self.model.mixes_components)
        is_complex = field.is_complex or "fourier" in found.structure
        self._algebra = algebra.for_rate(found.rate, is_complex)

    def history(self, interval: int, is_frugal: bool) -> SplitHistory | None:
        return history_for(self.model, interval, is_frugal)

    def initial(self, t: float, y: Array, step: float, reach: float) -> SplitGaussian:
        field, linear = self._field, self._linear
        remainder = partial(field.remainder, linear=linear)
        _, forcing = initial_derivatives(
            remainder, linear, t, y, self.model.order, step, reach, not field.is_split
        )
        return self.model.exact_gaussian(y, forcing, step, sigma=0.0)

    def given(self, state: GivenState, step: float, sigma: float, before: object) -> SplitGaussian:
        mean = state.mean
        forcing = mean[1:] - np.array([self._linear.apply(row) for row in mean[:-1]])
        scales = step ** np.arange(len(mean), dtype=float)[1:, None]
        return self.model.exact_gaussian(mean[0], scales * forcing, step, sigma)

    def restarted(self, old: SplitGaussian, t: float, step: float, reach: float) -> SplitGaussian:
        mean = self.initial(t, value_of(old), step, reach).mean
        mean[0] = old.mean[0]
        return replace(old, step=step, mean=mean, z_factor=np.zeros_like(old.z_factor))

    def relinearized(self, start: SplitGaussian, t: float, h: float) -> SplitGaussian:
        return start

    def attempt(self, start: SplitGaussian, t: float, h: float) -> SplitTrial[SplitGaussian]:
        sigma = None if self._noise is None else self._noise.sigma(h)
        transition = self.model.transition(h)
        return SplitTrial(self._observe, self._algebra, start, transition, t, h, sigma, self._units)

    def _observe(self, start: SplitGaussian, t: float, coefficients: Array) -> tuple[Array, Array]:
        basis, field = start.model.basis, self._field
        value = basis.inverse(coefficients)
        if self._linear.acts_by_transform and not field.is_split:
            whole = basis.forward(field.whole(t, value))
            return value, whole - blocks.apply(start.model.rate, coefficients)
        return value, basis.forward(field.remainder(t, value, self._linear))
