"""Random variables whose covariance matrix is formed only when somebody reads it."""

import math
import numbers
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import MethodType
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from probnum import linops, randvars

from .._linalg.arrays import Array
from .._linalg.rotation import triangularize
from .._posterior.linear_maps import low_rank
from .._posterior.observation import spread_of
from .._posterior.protocols import Marginal
from .._posterior.sampling import normal_draws
from .._posterior.spread import Spread
from .images import Image

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]
_Lazy = Callable[..., Array]
_Operand: TypeAlias = complex | Array | randvars.RandomVariable


def cholesky_factor(root: Array) -> Array:
    """Returns a square lower-triangular factor with a non-negative diagonal, at any rank."""
    lower = triangularize(root)
    lower = lower * np.where(lower.diagonal().real < 0, -1.0, 1.0)
    return np.pad(lower, [(0, 0), (0, len(lower) - lower.shape[1])])


def random_variable(
    marginal: Marginal, components: int, origin: int | None = None
) -> randvars.RandomVariable:
    return variable_of(Image(marginal, components, origin))


def variable_of(image: Image) -> randvars.RandomVariable:
    marginal = image.marginal
    mean, is_complex = marginal.mean, np.iscomplexobj(marginal.mean)

    def sample(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        count = math.prod(size)
        if not count:
            return np.empty((*size, len(mean)), mean.dtype)
        with np.errstate(all="ignore"):
            deviations = marginal.deviations(count, normal_draws(rng, image.components, is_complex))
        return mean + deviations.reshape(*size, len(mean))

    def cholesky(damping_factor: float | None = None) -> Array:
        with np.errstate(all="ignore"):
            return cholesky_factor(marginal.root())

    rv: randvars.RandomVariable
    if image.is_scalar and is_complex:
        variance = marginal.variance()[0]
        rv = ComplexNormal(mean[0], variance, lambda: variance, lambda *x: sample(*x)[..., 0])
    elif image.is_scalar:
        variance = marginal.variance()[0]
        rv = randvars.Normal(mean[0], variance, cov_cholesky=np.sqrt(variance))
    elif is_complex:
        rv = ComplexNormal(mean, marginal.variance, marginal.covariance, sample)
    else:
        rv = lazy_normal(mean, marginal.variance, marginal.covariance, cholesky, sample)
    rv._expint_image = image
    if marginal.spread is not None and not image.is_scalar:
        make_storable(rv)
    return rv


def make_storable(rv: randvars.RandomVariable) -> None:
    """Lets a marginal pickle. A large covariance of full rank keeps only its variances exactly."""
    marginal = rv._expint_image.marginal

    def reduced(protocol: int) -> tuple[object, ...]:
        return getattr, (StoredState(*spread_of(marginal), marginal.inputs), "variable")

    rv.__dict__.update(__reduce_ex__=reduced)
    # A cycle would keep the vectors of streamed states until the next garbage collection.
    for name, value in rv.__dict__.items():
        if isinstance(value, MethodType) and value.__self__ is rv:
            rv.__dict__[name] = MethodType(value.__func__, weakref.proxy(rv))


@dataclass(eq=False)
class StoredState:
    """What pickles in place of a marginal."""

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

    def _affine(self, scale: Array | float, shift: ArrayLike) -> "ComplexNormal":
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
