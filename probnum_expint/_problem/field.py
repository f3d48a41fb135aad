"""The only place that calls the user's functions."""

import contextvars
import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._guards import checks
from .._linalg.arrays import Array, Operator, all_finite, is_sparse
from .._linalg.implicit import Mass, MatvecOperator, Opaque, is_operator
from .failure import StepFailure
from .jacobian import finite_difference_jacobian
from .linear.part import LinearPart

Function = Callable[[float, Array], object]
"""One of the user's, whose result is not yet checked."""
OperatorLike: TypeAlias = ArrayLike | Operator | MatvecOperator
"""What a user may give as a linear map."""


def _in_present_error_state() -> Callable[[Function, float, Array], object]:
    """Calls a function with the present handling of floating-point errors, not with ours."""
    if not np.__version__.startswith("1."):
        return contextvars.copy_context().run  # NumPy 2 keeps it there, and this is far cheaper
    state = np.geterr()

    def call(function: Function, t: float, y: Array) -> object:
        with np.errstate(**state):
            return function(t, y)

    return call


def _product_of(operator: object, name: str) -> Callable[[Array], ArrayLike]:
    for method in ("matvec", "__matmul__"):
        if hasattr(operator, method):
            return getattr(operator, method)
    raise TypeError(
        f"{name} returned a {type(operator).__name__}, which has a shape but no products. "
        "Return a matrix, or an operator with a matvec."
    )


class Field:
    """Counts, checks and isolates evaluations: arguments and results are always copies.

    ``function`` is the whole field or, if ``linear`` is given, only its nonlinear part, and
    ``function_jacobian`` is its Jacobian. ``df`` is the Jacobian of the whole field. With a
    ``mass`` matrix, all results are divided by it, as ``linear`` must be already.
    """

    def __init__(
        self,
        function: Function,
        linear: LinearPart | None,
        df: Function | None,
        function_jacobian: Function | None,
        size: int,
        is_complex: bool,
        mass: Mass | None = None,
    ) -> None:
        self._undivided, self._linear, self.mass = function, linear, mass
        self._function = function if mass is None else self._divided
        self._df, self._function_jacobian = df, function_jacobian
        self._name = "f" if linear is None else "N"
        self._result_name = f"The result of {self._name}"
        self._as_user = _in_present_error_state()
        self.size, self.is_complex = size, is_complex
        self.evaluations = self.jacobian_evaluations = 0
        self.open_ends: dict[float, float] = {}
        """For each time at which f may jump, the time just before it at which f is called."""
        self.latest: tuple[float, Array, Array] | None = None
        """The time, the argument and the result of the latest call."""

    @property
    def is_split(self) -> bool:
        """Whether the nonlinear part is known on its own."""
        return self._linear is not None

    @property
    def has_jacobian(self) -> bool:
        return self._df is not None or self._function_jacobian is not None

    @property
    def dtype(self) -> type:
        return complex if self.is_complex else float

    def _divided(self, t: float, y: Array) -> Array:
        assert self.mass is not None
        return self.mass.solve(self._vector(self._undivided(t, y)))

    def undivided(self, t: float, y: Array) -> Array:
        """:meth:`evaluate` before the mass matrix, which would hide how sparse the Jacobian is."""
        value = self._typed(self._vector(self._call(self._undivided, t, y)), self._name)
        self.evaluations += 1
        return self._finite(value, self._name)

    def first_values(self, t0: float, y0: Array) -> tuple[Array, Array]:
        """f and the given function, finite or not. If they are complex, so is the state."""
        value = self._vector(self._call(self._function, t0, y0.astype(self.dtype)))
        self.evaluations += 1
        self.is_complex |= value.dtype.kind == "c"
        return value if self._linear is None else value + self._linear.apply(y0), value

    def whole(self, t: float, y: Array) -> Array:
        value = self.evaluate(t, y)
        return value if self._linear is None else value + self._linear.apply(y)

    def remainder(self, t: float, y: Array, linear: LinearPart) -> Array:
        """``f(t, y) - linear @ y``."""
        if linear is self._linear:
            return self.evaluate(t, y)
        return self.whole(t, y) - linear.apply(y)

    def jacobian(self, t: float, y: Array, h: float) -> Array:
        """The dense Jacobian of the whole field, for use in a step of length ``h``."""
        self.jacobian_evaluations += 1
        if self._df is not None:
            return self._dense(self._call(self._df, t, y), "df")
        if self._function_jacobian is not None:
            matrix = self._dense(self._call(self._function_jacobian, t, y), "dN")
        else:
            rows = partial(self.evaluate_rows, t)
            matrix = finite_difference_jacobian(rows, y, rows(y[None])[0], h, order=2)
        return matrix if self._linear is None else matrix + self._linear.dense(self.size)

    def given_jacobian(self, t: float, y: Array) -> Operator:
        """What ``df`` gives, before the mass matrix: an array, a CSR array or an operator."""
        assert self._df is not None
        result, square = self._call(self._df, t, y), (self.size, self.size)
        if tuple(getattr(result, "shape", ())) != square or hasattr(result, "__array__"):
            return self._matrix(result, "df")
        if not is_sparse(result):
            matvec = _product_of(result, "df")
            return Opaque(LinearOperator(square, matvec, dtype=self.dtype), self.is_complex)
        matrix = scipy.sparse.csr_array(result, copy=True)
        matrix.data = self._typed(self._finite(matrix.data, "df"), "df")
        return matrix

    def _call(self, function: Function, t: float, y: Array) -> object:
        if not all_finite(y):
            raise StepFailure("the solution overflowed")
        return self._as_user(function, self.open_ends.get(t, t), y.copy())

    def evaluate(self, t: float, y: Array) -> Array:
        """The user's function as it was given: f, or N."""
        result = self._call(self._function, t, y)
        self.evaluations += 1
        if type(result) is np.ndarray and result.dtype is y.dtype and result.shape == y.shape:
            value = result.copy()
        else:
            value = self._typed(self._vector(result), self._name)
        self.latest = t, y, self._finite(value, self._name)
        return value

    def evaluate_rows(self, t: float, states: Array) -> Array:
        """:meth:`evaluate` for many states, which share its checks."""
        if not all_finite(states):
            raise StepFailure("the solution overflowed")
        values: Array = np.empty(states.shape, self.dtype)
        t = self.open_ends.get(t, t)
        for index, y in enumerate(states):
            result = self._as_user(self._function, t, y.copy())
            self.evaluations += 1
            if not (
                type(result) is np.ndarray
                and result.dtype is values.dtype
                and result.shape == y.shape
            ):
                result = self._typed(self._vector(result), self._name)
            values[index] = result
        return self._finite(values, self._name)

    def count_unchanged(self, times: list[float], y: Array, value: Array) -> int:
        """At how many of the leading ``times`` the function gives exactly ``value``.

        This is all that most probes cost, so it leaves out the checks of :meth:`evaluate`.
        """
        for count, t in enumerate(times):
            result = self._as_user(self._function, t, y.copy())
            self.evaluations += 1
            if getattr(result, "shape", None) != value.shape:
                result = self._vector(result)
            if np.count_nonzero(result != value):
                return count
        return len(times)

    def _vector(self, result: object) -> Array:
        value = checks.numeric_array(result, self._result_name)
        if value.shape == (self.size,):
            return value
        if value.ndim == 0 and self.is_split:
            return np.full(self.size, value)
        if value.size != self.size or value.squeeze().ndim > 1:
            raise ValueError(
                f"{self._name} returned shape {value.shape}, but y0 has shape ({self.size},). "
                "Return one value for each component, as a flat array."
            )
        return value.reshape(self.size)

    def _dense(self, result: object, name: str) -> Array:
        matrix = self._matrix(result, name)
        return matrix if self.mass is None else self.mass.solve(matrix)

    def _matrix(self, result: object, name: str) -> Array:
        square = self.size, self.size
        if type(result) is np.ndarray and result.dtype == self.dtype and result.shape == square:
            return self._finite(result.copy(), name)
        if hasattr(result, "shape"):
            self._require_square(tuple(result.shape), name)
        if is_sparse(result):
            result = result.toarray()
        elif is_operator(result) and not isinstance(result, LinearOperator):
            units: Array = np.eye(self.size, dtype=self.dtype)
            result = np.column_stack([np.array(result.matvec(unit)).ravel() for unit in units])
        elif hasattr(result, "__matmul__") and not hasattr(result, "__array__"):
            result = result.__matmul__(np.eye(self.size))
        value = checks.numeric_array(result, f"The result of {name}")
        self._require_square(value.shape, name)
        return self._typed(self._finite(value.reshape(self.size, self.size), name), name)

    def _require_square(self, shape: tuple[int, ...], name: str) -> None:
        if shape != (self.size, self.size) and not math.prod(shape) == self.size == 1:
            raise ValueError(
                f"{name} returned shape {shape}, but y0 has {self.size} components. Return "
                f"a dense or sparse {self.size} x {self.size} matrix, or leave {name} out."
            )

    def _finite(self, value: Array, name: str) -> Array:
        if not all_finite(value):
            raise StepFailure(f"{name} returned NaN or infinity")
        return value

    def _typed(self, value: Array, name: str) -> Array:
        if value.dtype.kind == "c" and not self.is_complex:
            self._finite(value, name)
            raise ValueError(
                f"{name} returned complex values for a real state. "
                "Pass a complex y0, or return the real part."
            )
        return value.astype(self.dtype, copy=False)
