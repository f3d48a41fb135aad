"""The only place that calls the user's f and its Jacobian."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import _compiled
from .._guards import checks
from .._linalg.arrays import EPS, Array, Operator, all_finite, is_sparse, largest, norm
from .._linalg.implicit import Mass, MatvecOperator, Opaque, is_operator
from .._linalg.singular_mass import SingularMass
from .._linalg.sparsity import Pattern
from .calls import Function, ignores_time, in_present_error_state
from .failure import Raised, StepFailure
from .jacobian import finite_difference_jacobian
from .linear.part import LinearPart
from .precision import AccurateProduct, rounding_noise
from .spectral import SpectralFunction

OperatorLike: TypeAlias = ArrayLike | Operator | MatvecOperator
"""What a user may give as a linear map."""

_DOMAIN_ERRORS = ValueError, ArithmeticError, AssertionError, RuntimeWarning


def _product_of(operator: object, name: str) -> Callable[[Array], ArrayLike]:
    for method in ("matvec", "__matmul__"):
        if hasattr(operator, method):
            return getattr(operator, method)
    raise TypeError(
        f"{name} returned a {type(operator).__name__}, which has a shape but no products. "
        "Return a matrix, or an operator with a matvec."
    )


def _raises(call: Callable[[], object]) -> bool:
    try:
        call()
    except _DOMAIN_ERRORS:
        return True
    return False


@dataclass(slots=True)
class Work:
    """Calls of the user's functions, by all fields that stand for them."""

    evaluations: int = 0
    jacobian_evaluations: int = 0


class Field:
    """Counts, checks and isolates evaluations: arguments and results are always copies.

    ``function`` is the whole field or, if ``linear`` is given, only its nonlinear part, and
    ``function_jacobian`` is its Jacobian. ``df`` is the Jacobian of the whole field. With a
    ``mass`` matrix, all results are divided by it, as ``linear`` must be already. A singular
    one divides nothing.

    Trials and probes leave the path of the solution, and so may leave the domain of f. Once a solve
    has begun, that is a quiet ``StepFailure``, which can ``repeat`` the call if it ends the solve.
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
        undivided_linear: LinearPart | None = None,
    ) -> None:
        self._undivided, self._linear, self.mass = function, linear, mass
        self._undivided_linear = undivided_linear
        self.singular_mass = mass if isinstance(mass, SingularMass) else None
        self._divisor = None if self.singular_mass else mass
        self._function = function if self._divisor is None else self._divided
        self._df, self._function_jacobian = df, function_jacobian
        given = function.function if isinstance(function, SpectralFunction) else function
        self.ignores_time = ignores_time(given)
        """Whether that is certain, so that no input in time need be looked for."""
        self._name = "f" if linear is None else "N"
        self._result_name = f"The result of {self._name}"
        self._as_user = in_present_error_state()
        silent: dict[str, Any] = {k: "ignore" for k, how in np.geterr().items() if how == "warn"}
        with np.errstate(**silent):
            self._quietly = in_present_error_state()
        self._has_begun = False
        self.size, self.is_complex = size, is_complex
        self.work = Work()
        self.open_ends: dict[float, float] = {}
        """For each time at which f may jump, the time just before it at which f is called."""
        self.latest: tuple[float, Array, Array] | None = None
        """The time, the argument and the result of the latest call."""
        self.precision = EPS
        """The rounding error of f, relative to the terms that it adds up."""
        self.pattern: Pattern | None = None
        """Of the Jacobian in real coordinates, as far as it was given or has been found."""
        self.given_pattern: Pattern | None = None
        self.has_wrong_pattern = False
        """Whether f depends on a component where the given pattern says that it does not."""
        self.ignores_jacobian = False
        """Whether the one that was given has proved wrong."""
        self.one_signed = np.zeros(size, bool)
        """The algebraic components that a constraint has kept from passing zero."""
        self.smallest_move = 0.0
        """Of an algebraic component in a difference, in the coordinates without units."""

    @property
    def is_split(self) -> bool:
        """Whether the nonlinear part is known on its own."""
        return self._linear is not None

    @property
    def has_jacobian(self) -> bool:
        return self._df is not None or self._function_jacobian is not None

    def ignore_jacobian(self) -> None:
        self._df = self._function_jacobian = None
        self.ignores_jacobian = True

    def joined(
        self, linear: LinearPart | None = None, accurate_near: tuple[float, Array] | None = None
    ) -> "Field":
        """The whole of f as one function; ``linear`` is its linear part before the mass matrix.

        Given a time and a state, the product with that part is formed without most of its rounding.
        """
        linear = linear or self._undivided_linear
        if linear is None:
            return self
        function, given, inner = self._undivided, self._df, self._function_jacobian
        matrix = linear.as_matrix(self.size)
        has_entries = not isinstance(matrix, LinearOperator)
        is_accurate = accurate_near is not None and has_entries and not self.is_complex
        product = AccurateProduct(matrix) if is_accurate else linear.apply

        def with_linear_part(t: float, y: Array) -> Array:
            return product(y) + self._vector(function(t, y))

        def with_better_product(t: float, y: Array) -> Array:
            rounded, accurate = linear.apply(y), product(y)
            return (self._vector(function(t, y)) - rounded) + accurate

        def jacobian(t: float, y: Array) -> object:
            assert inner is not None
            result = inner(t, y)
            return matrix + (result if is_sparse(result) else self._matrix(result, "dN"))

        whole: Function = with_linear_part if self.is_split else function
        if (
            accurate_near
            and is_accurate
            and not self.is_split
            and self._rounds_like(linear, *accurate_near)
        ):
            whole = with_better_product
        df = given or (jacobian if inner and has_entries else None)
        field = Field(whole, None, df, None, self.size, self.is_complex, self.mass)
        field._as_user, field.precision = self._as_user, self.precision
        field._quietly, field._has_begun = self._quietly, self._has_begun
        field.pattern, field.given_pattern = self.pattern, self.given_pattern
        field.work, field.open_ends = self.work, self.open_ends
        return field

    def _rounds_like(self, linear: LinearPart, t: float, y: Array) -> bool:
        """Whether f holds the very product that we would form, so that it cancels exactly."""

        def whole(states: Array) -> Array:
            return self.undivided_rows([t] * len(states), states)

        def remainder(states: Array) -> Array:
            return whole(states) - np.array([linear.apply(state) for state in states])

        near = y + 1e-3 * (largest(y) or 1.0) * np.random.default_rng(0).uniform(size=len(y))
        try:
            return norm(rounding_noise(remainder, near)) <= norm(rounding_noise(whole, near))
        except StepFailure:
            return False

    @property
    def dtype(self) -> type:
        return complex if self.is_complex else float

    def _divided(self, t: float, y: Array) -> Array:
        assert self.mass is not None
        return self.mass.solve(self._vector(self._undivided(t, y)))

    def undivided(self, t: float, y: Array) -> Array:
        """:meth:`evaluate` before the mass matrix, which would hide how sparse the Jacobian is."""
        return self._value(self._undivided, t, y)

    def probe(self, t: float, y: Array) -> Array:
        """:meth:`undivided` at a state far from the solution, where f is free to fail quietly."""
        self.work.evaluations += 1
        try:
            with np.errstate(all="ignore"):
                return self._finite(self._checked_result(self._undivided(t, y.copy())), self._name)
        except Exception as error:
            raise StepFailure(f"{self._name} raised {error!r}") from None

    def first_values(self, t0: float, y0: Array) -> tuple[Array, Array]:
        """f and the given function, finite or not. If they are complex, so is the state."""
        result = self._call(self._undivided, t0, y0.astype(self.dtype))
        if getattr(result, "dtype", None) in (np.float32, np.complex64):
            self.precision = float(np.finfo(np.float32).eps)
        value = self._vector(result)
        value = value if self._divisor is None else self._divisor.solve(value)
        self.work.evaluations += 1
        self.is_complex |= value.dtype.kind == "c"
        self._has_begun = True
        return self.completed(y0, value), value

    def whole(self, t: float, y: Array) -> Array:
        return self.completed(y, self.evaluate(t, y))

    def differential_slope(self, t: float, y: Array) -> Array:
        """y', but of a DAE only in the components that its mass matrix determines."""
        value = self.whole(t, y)
        return value if self.singular_mass is None else self.singular_mass.solve(value)

    def completed(self, y: Array, value: Array) -> Array:
        """f, from the ``value`` of the user's function at y."""
        return value if self._linear is None else value + self._linear.apply(y)

    def last_at(self, t: float, y: Array) -> tuple[Array, Array]:
        """The argument and the result of the latest call if that was at ``t``, or else at y."""
        if self.latest is not None and self.latest[0] == t:
            return self.latest[1:]
        return y, self.evaluate(t, y)

    def remainder(self, t: float, y: Array, linear: LinearPart) -> Array:
        """``f(t, y) - linear @ y``."""
        if linear is self._linear:
            return self.evaluate(t, y)
        return self.whole(t, y) - linear.apply(y)

    def jacobian(self, t: float, y: Array, h: float) -> Array:
        """The dense Jacobian of the whole field, for use in a step of length ``h``."""
        self.work.jacobian_evaluations += 1
        if self._df is not None:
            return self._dense(self._call(self._df, t, y), "df")
        if self._function_jacobian is not None:
            matrix = self._dense(self._call(self._function_jacobian, t, y), "dN")
        else:
            rows = partial(self.evaluate_rows, t)
            matrix = finite_difference_jacobian(rows, y, rows(y[None])[0], h, 2, self.precision)
        return matrix if self._linear is None else matrix + self._linear.dense(self.size)

    def given_jacobian(self, t: float, y: Array) -> tuple[Operator, bool]:
        """What ``df`` or else ``dN`` gives, before the mass matrix, and whether it is ``df``."""
        name, function = ("df", self._df) if self._df else ("dN", self._function_jacobian)
        assert function is not None
        return self._operator(self._call(function, t, y), name), name == "df"

    def _operator(self, result: object, name: str) -> Operator:
        square = self.size, self.size
        if tuple(getattr(result, "shape", ())) != square or hasattr(result, "__array__"):
            return self._matrix(result, name)
        if not is_sparse(result):
            matvec = _product_of(result, name)
            return Opaque(LinearOperator(square, matvec, dtype=self.dtype), self.is_complex)
        matrix = scipy.sparse.csr_array(result, copy=True)
        matrix.data = self._typed(self._finite(matrix.data, name), name)
        matrix.sum_duplicates()
        return matrix

    def _call(self, function: Function, t: float, y: Array) -> object:
        if not all_finite(y):
            raise StepFailure("the solution overflowed")
        return self._as_user(function, self.open_ends.get(t, t), y.copy())

    def evaluate(self, t: float, y: Array) -> Array:
        """The user's function as it was given: f, or N."""
        value = self._value(self._function, t, y)
        self.latest = t, y, value
        return value

    def _value(self, function: Function, t: float, y: Array) -> Array:
        if not all_finite(y):
            raise StepFailure("the solution overflowed")
        self.work.evaluations += 1
        try:
            result = self._quietly(function, self.open_ends.get(t, t), y.copy())
            if type(result) is np.ndarray and result.dtype is y.dtype and result.shape == y.shape:
                value = result.copy()
            else:
                value = self._checked_result(result)
        except _DOMAIN_ERRORS as error:
            raise self._failure(function, [t], y[None], error) from None
        if not all_finite(value):
            raise self._failure(function, [t], y[None], None)
        return value

    @property
    def is_spectral(self) -> bool:
        return isinstance(self._function, SpectralFunction)

    def on_modes(self, t: float, modes: Array) -> Array:
        """A spectral N, from the orthonormal Fourier modes of y to its own."""
        spectral: Any = self._function
        self.work.evaluations += 1
        try:
            value: Any = self._quietly(spectral.on_modes, self.open_ends.get(t, t), modes)
            if value is not None:
                return value
        except _DOMAIN_ERRORS:
            pass
        # The call on the grid fails in the same way, and reports it properly.
        basis = spectral.bases[not self.is_complex]
        return basis.forward(self.evaluate(t, basis.inverse(modes[None])))[0]

    def _failure(
        self, function: Function, times: list[float], states: Array, error: Exception | None
    ) -> StepFailure:
        """An ``error`` that the same call does not give again is not one of the domain."""
        calls = [(self.open_ends.get(t, t), y.copy()) for t, y in zip(times, states)]

        def repeat(call: Callable[[Function, float, Array], object]) -> None:
            for t, y in calls:
                self._checked_result(call(function, t, y.copy()))

        failure = StepFailure(f"{self._name} returned NaN or infinity")
        if error is not None:
            if not (self._has_begun and _raises(partial(repeat, self._quietly))):
                raise error
            failure = Raised(f"{self._name} raised {error!r}")
        failure.repeat = partial(repeat, self._as_user)
        return failure

    def evaluate_rows(self, t: float, states: Array) -> Array:
        """:meth:`evaluate` for many states, which share its checks."""
        return self._rows(self._function, [t] * len(states), states)

    def undivided_rows(self, times: list[float], states: Array) -> Array:
        return self._rows(self._undivided, times, states)

    def _rows(self, function: Function, times: list[float], states: Array) -> Array:
        if not all_finite(states):
            raise StepFailure("the solution overflowed")
        self.work.evaluations += len(times)
        try:
            values = self._call_on_rows(function, times, states)
        except _DOMAIN_ERRORS as error:
            raise self._failure(function, times, states, error) from None
        if not all_finite(values):
            raise self._failure(function, times, states, None)
        return values

    def _call_on_rows(self, function: Function, times: list[float], states: Array) -> Array:
        call, convert, kernels = self._quietly, self._checked_result, _compiled.kernels
        if kernels is not None and states.dtype == self.dtype:
            return kernels.call_on_rows(call, function, times, self.open_ends, states, convert)
        values: Array = np.empty(states.shape, self.dtype)
        for index, (t, y) in enumerate(zip(times, states)):
            result = call(function, self.open_ends.get(t, t), y.copy())
            if type(result) is np.ndarray and result.dtype is y.dtype and result.shape == y.shape:
                values[index] = result
            else:
                values[index] = convert(result)
        return values

    def _checked_result(self, result: object) -> Array:
        return self._typed(self._vector(result), self._name)

    def count_unchanged(self, times: list[float], y: Array, value: Array) -> int:
        """At how many of the leading ``times`` the function gives exactly ``value``.

        This is all that most probes cost, so it leaves out the checks of :meth:`evaluate`.
        """
        for count, t in enumerate(() if self.ignores_time else times):
            self.work.evaluations += 1
            try:
                result = self._quietly(self._function, t, y.copy())
            except _DOMAIN_ERRORS as error:
                self._failure(self._function, [t], y[None], error)  # It raises a bug again.
                return count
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
        return matrix if self._divisor is None else self._divisor.solve(matrix)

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
