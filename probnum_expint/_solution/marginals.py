"""probnum's list of random variables, with elements that are built on access."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from probnum import randvars

from .._components.normals import random_variable
from .._filters.protocols import Model, Orders
from .._linalg.arrays import Array
from .._posterior.protocols import Posterior, require_covariances


class Marginals(randvars._RandomVariableList):
    """The marginals at ``times``. Means and variances come as arrays, with no ``Normal`` built.

    The underlying list stays empty, so every method that would read it is overridden.
    """

    def __init__(self, posterior: Posterior, model: Model, times: Array, orders: Orders):
        super().__init__([])
        self._posterior, self._model, self._times, self._orders = posterior, model, times, orders

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._posterior.moments(self._times, self._orders)

    @cached_property
    def mean(self) -> Array:
        return self._moments[0]

    @cached_property
    def mode(self) -> Array:
        return self._moments[0]

    @cached_property
    def var(self) -> Array:
        return self._moments[1]

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self.var)

    @cached_property
    def cov(self) -> Array:
        count, size = self.shape
        require_covariances(count, size, self._model.is_complex)
        result = np.empty((count, size, size), complex if self._model.is_complex else float)
        for matrix, t in zip(result, self._times.tolist()):
            matrix[...] = self._posterior.marginal(t, self._orders).covariance()
        return result

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self._model.size * len(self._orders)

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, index: Any) -> Any:
        times = self._times[index]
        if np.ndim(times):
            return Marginals(self._posterior, self._model, times, self._orders)
        return random_variable(self._posterior.marginal(float(times), self._orders), self._model)

    def __iter__(self) -> Iterator[randvars.RandomVariable]:
        return (self[index] for index in range(len(self)))

    def __reversed__(self) -> Iterator[randvars.RandomVariable]:
        return iter(self[::-1])

    def __add__(self, other: list) -> list:
        return [*self, *other]

    def __radd__(self, other: list) -> list:
        return [*other, *self]

    def __mul__(self, count: int) -> list:
        return list(self) * count

    __rmul__ = __mul__

    def copy(self) -> list:
        return list(self)

    def __eq__(self, other: object) -> bool:
        return self is other or (len(self) == 0 and other == [])

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"<{len(self)} marginals with shape ({self.shape[1]},)>"

    def __reduce_ex__(self, protocol: object) -> Any:
        raise TypeError("Marginals do not pickle. Store the solution, or .mean and .std.")

    def _refuse_change(self, *args: object, **kwargs: object) -> None:
        raise TypeError("The states of a solution are read-only. Copy them with list(states).")

    append = extend = insert = pop = remove = clear = sort = reverse = _refuse_change
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_change
