"""Functions as bytes, so that a stored solution opens even where they do not."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._solution.packing import pack


@dataclass(eq=False)
class Packed:
    """It is unpacked when it is first called."""

    data: bytes | None
    name: str

    @classmethod
    def of(cls, function: Callable[..., Any], name: str) -> "Packed":
        return function if isinstance(function, Packed) else cls(pack(function), name)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        remedy = "Lambdas and closures need cloudpickle, and the Python that stored them."
        if self.data is None:
            raise RuntimeError(f"The function {self.name} could not be stored. {remedy}")
        try:
            return pickle.loads(self.data)
        except (ImportError, AttributeError, TypeError) as error:
            raise RuntimeError(
                f"The stored function {self.name} cannot be loaded here: {error}. {remedy}"
            ) from error

    def __call__(self, *arguments: object) -> Any:
        return self._function(*arguments)
