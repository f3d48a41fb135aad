"""The NumPy that probnum expects."""

import functools
import types
from typing import Any

import numpy


class NumPy1(types.ModuleType):
    """NumPy with the names that version 2 removed and probnum still uses."""

    def __init__(self) -> None:
        super().__init__("numpy")
        vars(self).update({k: v for k, v in vars(numpy).items() if not k.startswith("__")})
        del vars(self)["array"]
        self.float_, self.Inf = numpy.float64, numpy.inf
        self.AxisError = numpy.exceptions.AxisError
        self.in1d = lambda values, *args, **kwargs: numpy.isin(values, *args, **kwargs).ravel()
        self.find_common_type = lambda arrays, scalars: numpy.result_type(*arrays, *scalars)

    @staticmethod
    def array(*args: Any, copy: bool | None = True, **kwargs: Any) -> Any:
        # In NumPy 1, False meant "copy only if needed".
        return numpy.array(*args, copy=copy or None, **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(numpy, name)


@functools.cache
def numpy_for_probnum() -> types.ModuleType:
    return numpy if hasattr(numpy, "float_") else NumPy1()
