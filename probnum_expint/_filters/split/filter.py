"""The filter step in split form: two transforms, one small QR, and elementwise work."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._guards import memory
from ..._linalg import blocks
from ..._linalg.arrays import TINY, Array, all_finite, largest, norm
from ..._linalg.rotation import rotate
from ..._linalg.taylor import rescale, taylor_shift
from ..._problem.derivatives import initial_derivatives
from ..._problem.failure import OVERFLOW, StepFailure
from ..._problem.field import Field
from ..protocols import GivenState, Step, Update, value_of
from ..scheme import ConstantNoise, Scheme
from .model import SplitGaussian, SplitModel
from .transition import SplitTransition, wiener_noise

# With exactly no noise, the update would condition on the rounding error of the prediction.
_NOISE_FLOOR = 1e-10


class SplitFilter:
    def __init__(self, scheme: Scheme, field: Field, noise: ConstantNoise | None) -> None:
        linear, order, nodes = scheme.stand_in, scheme.prior.order, scheme.prior.quadrature_nodes
        assert linear is not None
        found = linear.decompose(field.is_complex)
        size, _, count = found.rate.shape
        if size > memory.LARGEST_FREE_BLOCK:
            what = f"linear_part, which couples {size} coordinates and is not normal,"
            memory.require((45 + 8 * order * count) * size**2, field.is_complex, what)
        self.model = SplitModel(
            found.structure, found.basis, found.rate, order, nodes, field.size, field.is_complex
        )
        self._field, self._linear, self._noise = field, linear, noise

    def initial(self, t: float, y: Array, step: float, reach: float) -> SplitGaussian:
        field, order = self._field, self.model.order
        _, forcing = initial_derivatives(
            field, self._linear, t, y, order, step, reach, is_subtracted=not field.is_split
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

    def attempt(self, start: SplitGaussian, t: float, h: float) -> "SplitTrial":
        model = self.model
        transition = model.transition(h)
        mean = model.predict(rescale(start.mean, h / start.step), transition)
        value = model.basis.inverse(mean[0])
        if self._linear.acts_by_transform and not self._field.is_split:
            observed = model.basis.forward(self._field.whole(t, value))
            observed = observed - blocks.apply(model.rate, mean[0])
        else:
            observed = model.basis.forward(self._field.remainder(t, value, self._linear))
        residual = h * observed
        residual -= mean[1]
        sigma = None if self._noise is None else self._noise.sigma(h)
        return SplitTrial(
            start, transition, t, h, sigma, mean, value, residual, model.norm(residual)
        )


@dataclass(eq=False)
class SplitTrial:
    start: SplitGaussian
    transition: SplitTransition
    t: float
    h: float
    sigma: float | None  # None calibrates it from this step
    mean: Array
    value: Array
    residual: Array
    misfit: float
    _update: Update | None = None
    _error: Array | None = None

    def error(self) -> Array:
        if self._error is None:
            correction = blocks.apply(self.transition.local_gain, self.residual)
            self._error = np.abs(self.start.model.basis.inverse(correction))
        return self._error

    def defect(self) -> Array:
        return self.start.model.basis.inverse(self.residual)

    def rate_drift(self) -> float:
        return 0.0

    def correction(self) -> Array:
        end: Any = self.update().step.end
        return np.abs(end.model.basis.inverse(end.mean[0] - self.mean[0]))

    def update(self) -> Update:
        self._update = self._update or self._conditioned()
        return self._update

    def _conditioned(self) -> Update:
        start, model, sigma = self.start, self.start.model, self.sigma
        order, noise = model.order, wiener_noise(model.order)
        old = start.z_factor_for(self.h)
        carried = taylor_shift(order) @ old
        if sigma is None:
            local = max(self.misfit / math.sqrt(model.size), _NOISE_FLOOR * largest(carried), TINY)
            sigma = local * math.factorial(order - 1) * math.sqrt(2 * order - 1)

        z_factor, rotation = rotate(np.concatenate([carried, sigma * noise], axis=1))
        rows = start.predicted_y_factor(self.transition, old, sigma, rotation.rows(len(rotation)))
        bridge = start.predicted_bridge(self.transition, sigma)
        if len(rows) > order and bridge.size:
            bridge += blocks.gram(rows[order:])

        # The observation fixes the first latent, which is all that zeta_0 depends on.
        spread = float(z_factor[0, 0]) or math.inf
        innovation = self.residual[None] / spread
        mean = np.empty_like(self.mean)
        np.add(self.mean[0], blocks.apply(rows[0], innovation[0]), out=mean[0])
        np.multiply(z_factor[:, :1, None], innovation, out=mean[1:])
        mean[1:] += self.mean[1:]
        y_factor = rows[1:order].copy()
        if not (all_finite(mean) and norm(y_factor) < 1e150):
            raise StepFailure(OVERFLOW)
        end = SplitGaussian(model, self.h, sigma, mean, z_factor[:, 1:], y_factor, bridge)
        return Update(Step(start, end, rotation, innovation), self.misfit / abs(spread))
