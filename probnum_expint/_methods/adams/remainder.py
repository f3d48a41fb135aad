"""N as a function of modes, which is all that Adams asks of the problem."""

from ..._linalg.arrays import Array
from ..._problem.field import Field
from ..._problem.linear.bases import EigenBasis
from ..._problem.linear.diagonal_form import DiagonalForm
from ..._problem.linear.grid_basis import GridBasis
from ..._problem.linear.part import LinearPart
from .model import AdamsModel

_ROUNDING_ERRORS = 100


class Remainder:
    """What the diagonal rate of the ``model`` leaves of f."""

    def __init__(self, field: Field, linear: LinearPart, form: DiagonalForm, model: AdamsModel):
        self._field, self._linear, self._form, self.model = field, linear, form, model
        self.precision, self._is_spectral = field.precision, field.is_spectral
        self.rounding = _ROUNDING_ERRORS * field.precision
        """A smaller share of y may be mere rounding."""
        self._has_blocks = isinstance(model.basis, EigenBasis)
        # A product with L would cost two transforms, or nothing at all, so it is left out then.
        is_cheaper = linear.acts_by_transform and isinstance(model.basis, GridBasis)
        self._is_whole = not field.is_split and (is_cheaper or not linear.magnitude)
        shift = model.rate if self._is_whole else model.rate - form.rate
        self._shift = shift if shift.any() else None
        self._changes_value = self._shift is not None or form.rest is not None
        self.keeps_real = field.is_spectral and isinstance(model.basis, GridBasis)
        """Whether the result is known to be that of a real state, if y is real."""
        is_redundant = model.rate.dtype.kind == "c" or not model.basis.keeps_real
        self._is_redundant = is_redundant and not model.is_complex and not self.keeps_real
        self.latest_state: Array | None = None
        """The y of the latest call, unless that needed only its modes."""

    def at(self, t: float, modes: Array) -> Array:
        field, model = self._field, self.model
        if self._is_spectral:
            value = self._in_blocks(t, modes) if self._has_blocks else field.on_modes(t, modes)
        else:
            y = model.states(modes)
            self.latest_state = y = y if model.mixes_components else y.copy()
            value = field.evaluate(t, y) if self._is_whole else field.remainder(t, y, self._linear)
            value = model.coordinates(value)
            if self._changes_value and not model.mixes_components:
                value = value.copy()  # The field remembers its latest call.
        if not self._changes_value:
            return value
        self._form.add_rest(value, modes)
        if self._shift is not None:
            value -= self._shift * modes
            # f never sees an imaginary part of a real y, so there N would cancel L, explicitly.
            if self._is_redundant:
                model.basis.drop_imaginary(value[None])
        return value

    def _in_blocks(self, t: float, modes: Array) -> Array:
        basis = self.model.basis
        assert isinstance(basis, EigenBasis)
        value = self._field.on_modes(t, basis.to_outer(modes[None]).reshape(-1))
        return basis.from_outer(value.reshape(len(basis.vectors), -1))[0]
