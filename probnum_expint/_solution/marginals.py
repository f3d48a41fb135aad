"""probnum's list of random variables, with elements that are built on access."""

from collections.abc import Iterator
from functools import cached_property
from typing import NoReturn, SupportsIndex

import numpy as np
from probnum import randvars

from .._components.normals import random_variable
from .._linalg.arrays import Array
from .._posterior.local import LocalPosterior
from .._posterior.protocols import Posterior, require_covariances
from .._states.mean import Coordinates, Orders


class Marginals(randvars._RandomVariableList):
    """The marginals at ``times``. Means and variances come as arrays, with no ``Normal`` built.

    The underlying list stays empty, so every method that would read it is overridden.
    """

    def __init__(
        self, posterior: Posterior, key: int, model: Coordinates, times: Array, orders: Orders
    ):
        super().__init__([])
        self._key = key
        self._posterior, self._model, self._times, self._orders = posterior, model, times, orders

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._posterior.moments(self._times, self._orders)

    @cached_property
    def mean(self) -> Array:
        posterior = self._posterior
        if isinstance(posterior, LocalPosterior) and posterior.trajectory.model.estimates_variances:
            return _read_only(self._posterior.means(self._times, self._orders))
        return _read_only(self._moments[0])

    @cached_property
    def mode(self) -> Array:
        return self.mean

    @cached_property
    def var(self) -> Array:
        return _read_only(self._moments[1])

    @cached_property
    def std(self) -> Array:
        return _read_only(np.sqrt(self.var))

    @cached_property
    def cov(self) -> Array:
        count, size = self.shape
        require_covariances(count, size, self._model.is_complex)
        result = np.empty((count, size, size), complex if self._model.is_complex else float)
        for matrix, t in zip(result, self._times.tolist()):
            matrix[...] = self._posterior.marginal(t, self._orders).covariance()
        return _read_only(result)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self._model.size * len(self._orders)

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, index: int | slice | Array) -> "randvars.RandomVariable | Marginals":
        times = self._times[index]
        if np.ndim(times):
            return Marginals(self._posterior, self._key, self._model, times, self._orders)
        marginal = self._posterior.marginal(float(times), self._orders)
        rv = random_variable(marginal, self._model.size, self._key)
        rv._expint_key = self._key, self._orders, float(times)
        return rv

    def _places(self, rv: object) -> list[int]:
        """Elements are built anew on each access, so they are known by a key, not by identity."""
        key, orders, t = getattr(rv, "_expint_key", (None, None, None))
        is_ours = (key, orders) == (self._key, self._orders)
        return np.flatnonzero(self._times == t).tolist() if is_ours else []

    def __contains__(self, rv: object) -> bool:
        return bool(self._places(rv))

    def count(self, rv: object) -> int:
        return len(self._places(rv))

    def index(self, rv: object, start: SupportsIndex = 0, stop: SupportsIndex | None = None) -> int:
        for place in self._places(rv):
            if place in range(len(self))[start:stop]:
                return place
        raise ValueError(f"{rv!r} is not in the list")

    def __copy__(self) -> "Marginals":
        return self[:]

    def __deepcopy__(self, memo: object) -> "Marginals":
        return self[:]  # Nothing in it can change.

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
        if not isinstance(other, list) or len(other) != len(self):
            return False
        if not isinstance(other, Marginals):
            return all(place in self._places(rv) for place, rv in enumerate(other))
        is_same_view = (self._key, self._orders) == (other._key, other._orders)
        return is_same_view and np.array_equal(self._times, other._times)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"<{len(self)} marginals with shape ({self.shape[1]},)>"

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError("Marginals do not pickle. Store the solution, or .mean and .std.")

    def _refuse_change(self, *args: object, **kwargs: object) -> None:
        raise TypeError("The states of a solution are read-only. Copy them with list(states).")

    append = extend = insert = pop = remove = clear = sort = reverse = _refuse_change
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_change


def _read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array
