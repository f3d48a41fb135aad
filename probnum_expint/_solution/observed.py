"""Functions of the state: the user's ``g``, and the marginals of its values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._guards import checks
from .._linalg.arrays import Array, all_finite


@dataclass(frozen=True, eq=False, repr=False)
class Observed:
    """The marginals of some quantities. Indexing it indexes ``mean``, ``var`` and ``std``."""

    mean: Array
    var: Array

    @property
    def std(self) -> Array:
        return np.sqrt(self.var)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.mean)

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(
        self, index: int | slice | Array | tuple[int | slice | Array, ...]
    ) -> "Observed":
        return Observed(self.mean[index], self.var[index])

    def __repr__(self) -> str:
        if not self.shape:
            return f"<observed {self.mean:.8g} with deviation {self.std:.3g}>"
        return f"<observed marginals with shape {self.shape}>"


class Observable:
    """The user's ``g(t, y)``. It gets a copy of y, and must keep the shape of its result."""

    def __init__(self, g: Callable[[float, Array], ArrayLike], name: str = "g") -> None:
        checks.function(g, name)
        self._g, self._name = g, name
        self._shape: tuple[int, ...] | None = None

    def __call__(self, t: float, y: Array) -> Array:
        value = checks.numeric_array(self._g(t, y.copy()), f"The result of {self._name}")
        if self._shape is None:
            self._shape = value.shape
        if value.shape != self._shape:
            raise ValueError(
                f"The observable {self._name} returned shape {value.shape} at t={t}, and shape "
                f"{self._shape} before. Return the same shape for every time and state."
            )
        return value

    def marginals(self, times: Array, moments: list[tuple[Array, Array]]) -> Observed:
        """Stacks a value and a variance for each time."""
        for t, (value, variance) in zip(times.tolist(), moments):
            if not (all_finite(value) and np.isfinite(variance).all()):
                raise ValueError(
                    f"The observable {self._name} returned NaN or infinity at t={t}, at the mean "
                    "or within its error bars. Make it finite there, or leave that time out."
                )
        values, variances = zip(*moments) if moments else ((), ())
        return Observed(np.array(values), np.array(variances))
