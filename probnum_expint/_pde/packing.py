"""Functions as bytes, so that a stored solution opens even where they do not."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any


@dataclass(eq=False)
class Packed:
    """It is unpacked when it is first called."""

    data: bytes | None
    name: str

    @classmethod
    def of(cls, function: Callable[..., Any], name: str) -> "Packed":
        if isinstance(function, Packed):
            return function
        try:
            from cloudpickle import dumps
        except ImportError:
            dumps = pickle.dumps
        try:
            return cls(dumps(function, protocol=4), name)
        except Exception:  # Pickling runs the user's code, and may raise anything.
            return cls(None, name)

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
