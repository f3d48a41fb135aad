"""The objects that ``solve_ivp`` returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._guards import checks
from .._linalg.arrays import Array


class IvpResult(OptimizeResult):
    """A class of our own, so that its pickles name nothing private of SciPy's."""

    @property
    def _entries(self) -> list[list[object]]:
        return [list(item) for item in self.items()]


class _HasMeans(Protocol):
    def _means(self, times: Array) -> Array: ...


@dataclass(frozen=True)
class DenseMean:
    """The mean as a function of time, with the shapes of SciPy's ``OdeSolution``."""

    posterior: _HasMeans | None  # None if y stays at y0
    y0: Array
    ts: Array

    @property
    def t_min(self) -> float:
        return float(self.ts.min())

    @property
    def t_max(self) -> float:
        return float(self.ts.max())

    def __call__(self, t: ArrayLike) -> Array:
        times = checks.times(t, "t")
        if self.posterior is None:
            values = np.tile(self.y0, (len(times), 1))
        else:
            values = self.posterior._means(times)
        return values.T if np.ndim(t) else values[0]
