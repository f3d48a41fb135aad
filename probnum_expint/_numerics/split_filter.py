"""The filter step in split form: two transforms, one small QR, and elementwise work."""

import math
from dataclasses import dataclass

import numpy as np

from . import blocks, memory
from .arrays import TINY, Array, largest, norm
from .field import Field
from .linear_part import LinearPart
from .markov import OVERFLOW, Step, StepFailure, rescale
from .rotation import rotate
from .split_model import SplitModel, SplitNode
from .split_transition import SplitTransition, taylor_shift, wiener_noise

# With exactly no noise, the update would condition on the rounding error of the prediction.
_NOISE_FLOOR = 1e-10


class SplitFilter:
    def __init__(self, field: Field, linear: LinearPart, order: int, nodes: int | None) -> None:
        found = linear.decompose(field.is_complex)
        size, _, count = found.rate.shape
        if size > memory.LARGEST_FREE_BLOCK:
            what = f"linear_part, which couples {size} coordinates and is not normal,"
            memory.require((45 + 8 * order * count) * size**2, field.is_complex, what)
        self.model = SplitModel(
            found.structure, found.basis, found.rate, order, nodes, field.size, field.is_complex
        )
        self._field, self._linear = field, linear

    def attempt(self, node: SplitNode, t: float, h: float) -> "SplitTrial":
        """Predict over ``h`` and evaluate the nonlinearity at the step's end ``t``."""
        model = self.model
        transition = model.transition(h)
        mean = model.predict(rescale(node.mean, h / node.step), transition)
        value = model.basis.inverse(mean[0])
        if self._linear.acts_by_transform and not self._field.is_split:
            observed = model.basis.forward(self._field.whole(t, value))
            observed = observed - blocks.apply(model.rate, mean[0])
        else:
            observed = model.basis.forward(self._field.remainder(t, value, self._linear))
        residual = h * observed
        residual -= mean[1]
        return SplitTrial(node, transition, h, mean, value, residual)


@dataclass(eq=False)
class SplitTrial:
    start: SplitNode
    transition: SplitTransition
    h: float
    mean: Array
    value: Array
    residual: Array

    def error(self) -> Array:
        correction = blocks.apply(self.transition.local_gain, self.residual)
        return np.abs(self.start.model.basis.inverse(correction))

    def correction(self, end: SplitNode) -> Array:
        return np.abs(end.model.basis.inverse(end.mean[0] - self.mean[0]))

    def finish(self, sigma: float | None) -> tuple[Step, float]:
        start, model = self.start, self.start.model
        order, noise = model.order, wiener_noise(model.order)
        old = start.z_factor_for(self.h)
        carried = taylor_shift(order) @ old
        misfit = model.basis.norm(self.residual)
        if sigma is None:
            local = max(misfit / math.sqrt(model.size), _NOISE_FLOOR * largest(carried), TINY)
            sigma = local * math.factorial(order - 1) * math.sqrt(2 * order - 1)

        z_factor, rotation = rotate(np.concatenate([carried, sigma * noise], axis=1))
        rows = start.predicted_y_factor(self.transition, old, sigma, rotation.rows(len(rotation)))
        bridge = start.predicted_bridge(self.transition, sigma)
        if len(rows) > order:
            bridge += blocks.gram(rows[order:])

        # The observation fixes the first latent, which is all that zeta_0 depends on.
        spread = float(z_factor[0, 0]) or math.inf
        innovation = self.residual[None] / spread
        mean = np.empty_like(self.mean)
        np.add(self.mean[0], blocks.apply(rows[0], innovation[0]), out=mean[0])
        np.multiply(z_factor[:, :1, None], innovation, out=mean[1:])
        mean[1:] += self.mean[1:]
        y_factor = rows[1:order].copy()
        if not (norm(mean) + norm(bridge) < math.inf and norm(y_factor) < 1e150):
            raise StepFailure(OVERFLOW)
        end = SplitNode(model, self.h, sigma, mean, z_factor[:, 1:], y_factor, bridge)
        return Step(start, end, rotation, innovation), misfit / abs(spread)
