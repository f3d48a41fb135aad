"""The filter step in split form: two transforms, one small QR, and elementwise work."""

from ...._linalg import blocks
from ...._linalg.arrays import Array
from ...._problem.field import Field
from ...._problem.linear.bases import Decomposition
from ...._problem.linear.grid_basis import GridBasis
from ..diffusion import Diffusion
from ..scheme import Scheme
from ..shells import ConstantRateFilter
from . import algebra
from .history import SplitHistory, history_for
from .model import SplitGaussian, SplitModel
from .trial import SplitTrial


class SplitFilter(ConstantRateFilter):
    def __init__(
        self, scheme: Scheme, field: Field, diffusion: Diffusion, found: Decomposition
    ) -> None:
        super().__init__(scheme, field, diffusion)
        order, nodes = scheme.prior.order, scheme.prior.quadrature_nodes
        self._model = SplitModel(
            found.structure, found.basis, found.rate, order, nodes, field.size, field.is_complex
        )
        self._keep_real = None if field.is_complex else found.keep_real
        is_minimal = isinstance(found.basis, GridBasis) and len(found.basis.shape) == 1
        self._has_surplus = not (field.is_complex or is_minimal)
        self.mixes_components = self._model.mixes_components
        is_complex = field.is_complex or "fourier" in found.structure
        self._algebra = algebra.for_rate(found.rate, is_complex)

    def history(self, interval: int, is_frugal: bool) -> SplitHistory | None:
        return history_for(self._model, interval, is_frugal)

    def _certain(self, y: Array, zeta: Array, step: float, sigma: float) -> SplitGaussian:
        return self._model.exact_gaussian(y, zeta, step, sigma)

    def attempt(self, start: SplitGaussian, t: float, h: float) -> SplitTrial[SplitGaussian]:
        transition = self._model.transition(h)
        trial = SplitTrial(self._observe, self._algebra, start, transition, t, h, self._diffusion)
        if self._keep_real is not None:
            self._keep_real(trial.predicted, t, h)
        return trial

    def _observe(self, start: SplitGaussian, t: float, coefficients: Array) -> tuple[Array, Array]:
        basis, field = start.model.basis, self._field
        value = basis.inverse(coefficients)
        if self._linear.acts_by_transform and not field.is_split:
            whole = basis.forward(field.whole(t, value))
            remainder = whole - blocks.apply(start.model.rate, coefficients)
            # f never sees an imaginary part, so there N would cancel all of L, explicitly.
            if self._has_surplus and remainder.dtype.kind == "c":
                basis.drop_imaginary(remainder)
            return value, remainder
        return value, basis.forward(field.remainder(t, value, self._linear))
