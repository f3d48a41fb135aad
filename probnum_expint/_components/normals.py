"""Random variables whose covariance matrix is formed only when somebody reads it."""

import math
import numbers
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import MethodType
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from probnum import linops, randvars

from .._linalg.arrays import Array, Matrix, is_sparse
from .._linalg.rotation import triangularize
from .._posterior.linear_maps import low_rank, mapped, scaled_rows
from .._posterior.protocols import Marginal
from .._posterior.sampling import normal_draws
from .._posterior.spread import Spread

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]
_Lazy = Callable[..., Array]
_Operand: TypeAlias = complex | Array | randvars.RandomVariable


def cholesky_factor(root: Array) -> Array:
    """Returns a square lower-triangular factor with a non-negative diagonal, at any rank."""
    lower = triangularize(root)
    lower = lower * np.where(lower.diagonal().real < 0, -1.0, 1.0)
    return np.pad(lower, [(0, 0), (0, len(lower) - lower.shape[1])])


def random_variable(marginal: Marginal, components: int) -> randvars.RandomVariable:
    """``components`` counts those of the y that ``marginal`` derives from."""
    mean, is_complex = marginal.mean, np.iscomplexobj(marginal.mean)

    def sample(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        count = math.prod(size)
        if not count:
            return np.empty((*size, len(mean)), mean.dtype)
        with np.errstate(all="ignore"):
            deviations = marginal.deviations(count, normal_draws(rng, components, is_complex))
        return mean + deviations.reshape(*size, len(mean))

    def cholesky(damping_factor: float | None = None) -> Array:
        with np.errstate(all="ignore"):
            return cholesky_factor(marginal.root())

    rv: randvars.RandomVariable
    if is_complex:
        rv = ComplexNormal(mean, marginal.variance, marginal.covariance, sample)
    else:
        rv = lazy_normal(mean, marginal.variance, marginal.covariance, cholesky, sample)
    rv._expint_marginal, rv._expint_components = marginal, components
    if (spread := marginal.spread) is not None:
        stored = StoredState(*spread, marginal.inputs)
        rv.__dict__.update(__reduce_ex__=lambda protocol: (getattr, (stored, "variable")))
        # A cycle would keep the vectors of streamed states until the next garbage collection.
        for name, value in rv.__dict__.items():
            if isinstance(value, MethodType) and value.__self__ is rv:
                rv.__dict__[name] = MethodType(value.__func__, weakref.proxy(rv))
    return rv


@dataclass(eq=False)
class StoredState:
    """What pickles in place of a marginal with measured error bars."""

    mean: Array
    errors: Array
    white: Array
    factors: Array
    doubt: Array
    inputs: int

    @property
    def variable(self) -> randvars.RandomVariable:
        spread = Spread(self.mean, self.errors, self.white, self.factors, self.doubt)
        return random_variable(low_rank(spread, self.inputs), len(self.mean))


def indexed(rv: randvars.RandomVariable, key: Any) -> randvars.RandomVariable | None:
    """Like the two functions below, it gives None if ``rv`` is not ours or the operand unusual."""
    if not hasattr(rv, "_expint_marginal") or (indices := np.arange(rv.size)[key]).ndim > 1:
        return None
    matrix = scaled_rows(rv.size, indices.ravel())
    return _image(rv, matrix, 0.0, not indices.ndim) if indices.size else None


def scaled(
    rv: randvars.RandomVariable, factor: object, shift: object = 0.0, power: float = 1.0
) -> randvars.RandomVariable | None:
    kinds, factor, shift = _kinds(rv), np.asarray(factor), np.asarray(shift)
    is_plain = factor.dtype.kind in kinds and shift.dtype.kind in kinds and not factor.ndim
    if not (is_plain and factor and shift.shape in ((), (1,), rv.shape)):
        return None
    return _image(
        rv, scaled_rows(rv.size, np.arange(rv.size), factor.item() ** float(power)), shift, False
    )


def multiplied(
    rv: randvars.RandomVariable, given: object, is_transposed: bool = False
) -> randvars.RandomVariable | None:
    given = given.support if isinstance(given, randvars.Constant) else given
    given = given.A if isinstance(given, linops.Matrix) else given
    if isinstance(given, randvars.RandomVariable):
        return None
    if isinstance(given, linops.LinearOperator):
        marginal, operator = (
            getattr(rv, "_expint_marginal", None),
            given.T if is_transposed else given,
        )
        is_suited = marginal and marginal.spread and operator.dtype.kind in _kinds(rv)
        return (
            _image(rv, operator, 0.0, False) if is_suited and operator.shape[1] == rv.size else None
        )
    matrix: Matrix = scipy.sparse.csr_array(given) if is_sparse(given) else np.asarray(given)
    if matrix.dtype.kind not in _kinds(rv) or matrix.ndim not in (1, 2):
        return None
    is_scalar, matrix = matrix.ndim == 1, 1.0 * (matrix.T if is_transposed else matrix)
    matrix = matrix.tocsr() if is_sparse(matrix) else np.atleast_2d(matrix)
    is_matching = matrix.shape[0] and matrix.shape[1] == rv.size
    return _image(rv, matrix, 0.0, is_scalar) if is_matching else None


def _kinds(rv: randvars.RandomVariable) -> str:
    """Of the numbers that may act on it."""
    return "biuf" + "c" * (rv.dtype.kind == "c") if hasattr(rv, "_expint_marginal") else ""


def _image(
    rv: randvars.RandomVariable, matrix: Matrix, shift: Array | float, is_scalar: bool
) -> randvars.RandomVariable:
    with np.errstate(all="ignore"):
        marginal = mapped(rv._expint_marginal, matrix, shift)
    if not is_scalar:
        return random_variable(marginal, rv._expint_components)
    mean, variance = marginal.mean[0], marginal.variance()[0]
    if rv.dtype.kind != "c":
        return randvars.Normal(mean, variance, cov_cholesky=np.sqrt(variance))
    vector = random_variable(marginal, rv._expint_components)
    return ComplexNormal(
        mean, variance, lambda: variance, lambda rng, size: vector.sample(rng, size)[..., 0]
    )


def lazy_normal(
    mean: Array, variance: Array | _Lazy, form_covariance: _Lazy, form_root: _Lazy, sample: Sampler
) -> randvars.Normal:
    """Returns a plain ``Normal``, since probnum's arithmetic does not recognize a subclass.

    It is built on an operator, and then told to give arrays. That needs private attributes of
    probnum 0.1.25, which is one reason for the pin.
    """
    normal = randvars.Normal(mean, _DeferredMatrix(len(mean), form_covariance))
    normal._RandomVariable__cov = form_covariance
    normal._RandomVariable__var = variance if callable(variance) else lambda: variance
    normal._RandomVariable__sample = sample
    normal._compute_cov_cholesky = normal._expint_cholesky = form_root
    return normal


class _DeferredMatrix(linops.LinearOperator):
    def __init__(self, size: int, form: _Lazy) -> None:
        super().__init__((size, size), np.float64)
        self._form = form

    def _todense(self) -> Array:
        return self._form()

    def _matmul(self, x: Array) -> Array:
        return self.todense() @ x


class ComplexNormal(randvars.RandomVariable):
    """A circular complex Gaussian, which probnum's ``Normal`` cannot hold.

    ``var`` is ``E|y - mean|^2``; the real and the imaginary part have half of it each.
    """

    def __init__(
        self, mean: Array, variance: Array | _Lazy, form_covariance: _Lazy, sample: Sampler
    ) -> None:
        self._variance = variance
        super().__init__(
            mean.shape,
            mean.dtype,
            sample=sample,
            mean=lambda: mean,
            mode=lambda: mean,
            cov=lambda: form_covariance().astype(complex, copy=False),
        )

    @cached_property
    def var(self) -> Array:
        return self._variance() if callable(self._variance) else self._variance

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self.var)

    def __getitem__(self, key: object) -> randvars.RandomVariable:
        found = indexed(self, key)
        return super().__getitem__(key) if found is None else found

    def __matmul__(self, other: _Operand) -> randvars.RandomVariable:
        found = multiplied(self, other, is_transposed=True)
        return super().__matmul__(other) if found is None else found

    def __rmatmul__(self, other: _Operand) -> randvars.RandomVariable:
        found = multiplied(self, other)
        return super().__rmatmul__(other) if found is None else found

    def _affine(self, scale: Array | float, shift: ArrayLike) -> randvars.RandomVariable:
        if (found := scaled(self, scale, shift)) is not None:
            return found
        return ComplexNormal(
            scale * self.mean + shift,
            lambda: np.abs(scale) ** 2 * self.var,
            lambda: np.abs(scale) ** 2 * self.cov,
            lambda rng, size: scale * self.sample(rng, size) + shift,
        )

    def __add__(self, other: _Operand) -> randvars.RandomVariable:
        is_random = isinstance(other, randvars.RandomVariable)
        return super().__add__(other) if is_random else self._affine(1.0, other)

    def __mul__(self, other: _Operand) -> randvars.RandomVariable:
        if isinstance(other, numbers.Number):
            return self._affine(np.asarray(other), 0.0)
        return super().__mul__(other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> randvars.RandomVariable:
        return self * -1.0

    def __sub__(self, other: _Operand) -> randvars.RandomVariable:
        return self + -1.0 * other

    def __rsub__(self, other: _Operand) -> randvars.RandomVariable:
        return -self + other

    def __truediv__(self, other: _Operand) -> randvars.RandomVariable:
        return self * (1 / other)
