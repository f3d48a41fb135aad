"""A checked initial value problem."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .failure import StepFailure
from .field import Field


@dataclass(eq=False)
class Problem:
    field: Field
    t0: float
    tmax: float
    y0: Array
    slope: Array  # This is y' at t0, which need not be finite.
    first_value: Array  # This is the value at t0 of the function that was given, f or N.
    # It holds a DAE's y0 as it was given, and as it was made consistent.
    corrected: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, field: Field, t0: float, tmax: float, y0: Array) -> "Problem":
        with np.errstate(all="ignore"):  # The field has noted the user's own setting.
            slope, value = field.first_values(t0, y0)
        return cls(field, t0, tmax, y0.astype(field.dtype, copy=False), slope, value)

    def from_state(self, t: float, y: Array) -> "Problem":
        """The rest of this problem."""
        return Problem.of(self.field, t, self.tmax, y)

    @property
    def span(self) -> float:
        return self.tmax - self.t0

    def forcing_size(self) -> float:
        """How large f gets over the span while y stays at y0."""
        sizes = [0.0]
        for share in (0.0, 0.1, 0.382, 0.9):
            try:
                with np.errstate(all="ignore"):
                    slope = self.field.whole(self.t0 + share * self.span, self.y0)
            except StepFailure:
                continue
            sizes.append(float(np.abs(slope).max()))
        return max(sizes)
