"""Notices that an operator which runs the user's code has changed since a solve."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Operator, norm
from .implicit import Opaque, Pencil, unit_probe

# These tolerances are relative. Another machine or number of threads rounds differently.
_ROUNDING, _SINGLE_ROUNDING = 1e-12, 1e-5
_REPEATS, _SCATTERS = 3, 5

# All solutions share this lock, since they may share a function that reuses its memory.
_USER_CODE = threading.RLock()

_CHANGED = (
    "f, df or linear_part has changed since the solve, and this solution still needs it: its "
    "linear part or Jacobian is large and not sparse, so it is known only by products. Undo the "
    "change, or read the solution before making it. To keep several solutions, give each solve "
    "its own parameters, as with functools.partial, and let df return a new operator each time."
)


def opaque_part(matrix: Operator) -> Opaque | None:
    """Returns the factor of ``matrix`` that runs the user's code, if any does."""
    inner = matrix.matrix if isinstance(matrix, Pencil) else matrix
    return inner if isinstance(inner, Opaque) else None


@dataclass(eq=False)
class Fingerprint:
    """The product of an operator with a fixed random vector, and how far rounding may move it."""

    operator: Opaque
    product: Array
    tolerance: float

    @classmethod
    def of(cls, operator: Opaque) -> "Fingerprint":
        probe = unit_probe(operator.shape[0])
        with np.errstate(all="ignore"):
            product = operator @ probe
            is_single = np.array_equal(product, product.astype(np.complex64))
        tolerance = (_SINGLE_ROUNDING if is_single else _ROUNDING) * norm(product)
        if hasattr(operator.operator, "rounding_of"):  # Finite differences lose more digits.
            tolerance += operator.operator.rounding_of(probe, product)
        return cls(operator, product, tolerance)

    def verify(self) -> None:
        try:
            with _USER_CODE, np.errstate(all="ignore"):
                is_same = self._matches()
        except Exception as error:  # The very same call worked during the solve.
            raise RuntimeError(_CHANGED) from error
        if not is_same:
            raise RuntimeError(_CHANGED)

    def _matches(self) -> bool:
        probe = unit_probe(len(self.product))
        now = self.operator @ probe
        distance = norm(now - self.product)
        if distance <= self.tolerance or np.array_equal(now, self.product, equal_nan=True):
            return True
        # A function that is not reproducible differs from itself about as much.
        scatter = max(norm(self.operator @ probe - now) for _ in range(_REPEATS))
        return distance <= _SCATTERS * scatter < np.inf

    @contextmanager
    def verified(self) -> Iterator[None]:
        """Within this context, the operator is unchanged and no other reader calls it."""
        with _USER_CODE:
            self.verify()
            yield


class Verified(Opaque):
    """An operator that a solution hands out. Each product verifies the fingerprint first."""

    def __init__(self, operator: Operator, fingerprint: Fingerprint) -> None:
        super().__init__(operator, operator.dtype.kind == "c")
        self.fingerprint = fingerprint

    def _matvec(self, x: Array) -> Array:
        with self.fingerprint.verified():
            return super()._matvec(x)

    def _rmatvec(self, x: Array) -> Array:
        with self.fingerprint.verified():
            return super()._rmatvec(x)
