"""The option "observe", which gives the same quantities on every level of a user's meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import scipy.sparse

from .._guards import checks
from .._linalg.arrays import Array, Matrix, is_sparse
from .packing import Packed
from .signatures import takes

_NAME = 'The option "observe"'


@dataclass(eq=False)
class Observer:
    given: Matrix | Callable[..., Any]
    takes_time: bool = False

    @classmethod
    def parse(cls, given: Any, size: int) -> "Observer":
        if callable(given):
            return cls(given, not takes(given, 1))
        matrix = given if is_sparse(given) else checks.numeric_array(given, _NAME)
        if matrix.ndim not in (1, 2) or matrix.shape[-1] != size:
            raise ValueError(
                f"{_NAME} has shape {matrix.shape}, but u0 has {size} entries on its level. Give "
                "a row of that length for each quantity."
            )
        return cls(scipy.sparse.csr_array(matrix, copy=True) if is_sparse(matrix) else matrix)

    def __call__(self, t: float, u: Array) -> Array:
        if not callable(self.given):
            return self.given @ u.ravel()
        found = self.given(t, u.copy()) if self.takes_time else self.given(u.copy())
        return checks.numeric_array(found, 'The result of "observe"')

    def stored(self) -> dict[str, Any]:
        given = self.given
        if is_sparse(given):
            return {"csr": (given.data, given.indices, given.indptr), "shape": given.shape}
        if not callable(given):
            return {"matrix": given}
        if (data := Packed.of(given, '"observe"').data) is None:
            raise TypeError(
                'This solution cannot be stored without its function "observe", which does not '
                "pickle. Give a matrix in its place, or install cloudpickle."
            )
        return {"function": data, "takes_time": self.takes_time}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Observer":
        if "csr" in state:
            return cls(scipy.sparse.csr_array(state["csr"], shape=state["shape"]))
        if "matrix" in state:
            return cls(state["matrix"])
        return cls(Packed(state["function"], '"observe"'), state["takes_time"])
