"""Random variables whose covariance matrix is formed only when somebody reads it."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from probnum import linops, randvars

from .._filters.moments import moments, require_finite
from .._filters.protocols import Gaussian, Orders
from .._filters.sampling import generator_draws, sample_marginal
from .._guards import memory
from .._linalg.arrays import Array
from .._linalg.rotation import triangularize

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]


def require_covariances(count: int, size: int, is_complex: bool) -> None:
    what = f"Forming {count} full {size} x {size} covariance(s)"
    memory.require((count + 2) * size**2, is_complex, what, "Read .std or .var, draw samples")


def covariance(gaussian: Gaussian, orders: Orders) -> Array:
    require_covariances(1, gaussian.model.size * len(orders), gaussian.model.is_complex)
    with np.errstate(all="ignore"):
        if len(orders) == 1:
            matrix = gaussian.covariance(orders[0])
        else:
            root = _root(gaussian, orders)
            matrix = root @ root.conj().T
    require_finite(matrix)
    return matrix


def _root(gaussian: Gaussian, orders: Orders) -> Array:
    root = gaussian.root(orders)
    return root.swapaxes(0, 1).reshape(root.shape[0] * root.shape[1], root.shape[2])


def cholesky_factor(root: Array) -> Array:
    """A square lower-triangular factor with a non-negative diagonal, also for low rank."""
    lower = triangularize(root)
    lower = lower * np.where(lower.diagonal().real < 0, -1.0, 1.0)
    return np.pad(lower, [(0, 0), (0, len(lower) - lower.shape[1])])


def random_variable(gaussian: Gaussian, orders: Orders) -> randvars.RandomVariable:
    """The wanted derivatives of a gaussian as a random variable, in coordinate-wise order."""
    (mean,), (variance,) = moments([gaussian], 1, gaussian.model, orders)

    def sample(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        count = math.prod(size)
        if not count:
            return np.empty((*size, len(mean)), mean.dtype)
        with np.errstate(all="ignore"):
            deviations = sample_marginal(
                gaussian, orders, count, generator_draws(rng, gaussian.model)
            )
        return mean + deviations.reshape(*size, len(mean))

    def cholesky(damping_factor: float | None = None) -> Array:
        require_covariances(gaussian.model.order + 1, len(mean), gaussian.model.is_complex)
        with np.errstate(all="ignore"):
            return cholesky_factor(_root(gaussian, orders))

    if gaussian.model.is_complex:
        return ComplexNormal(mean, variance, lambda: covariance(gaussian, orders), sample)
    return lazy_normal(mean, variance, lambda: covariance(gaussian, orders), cholesky, sample)


def lazy_normal(
    mean: Array,
    variance: Array,
    form_covariance: Callable[[], Array],
    form_cholesky: Callable[..., Array],
    sample: Sampler,
) -> randvars.Normal:
    """A plain ``Normal``: probnum's arithmetic looks up exact types, which rules out a subclass.

    It is built on an operator, and then told to give arrays. That needs private attributes of
    probnum 0.1.25, which is one reason for the pin.
    """
    normal = randvars.Normal(mean, _DeferredMatrix(len(mean), form_covariance))
    normal._RandomVariable__cov = form_covariance
    normal._RandomVariable__var = lambda: variance
    normal._RandomVariable__sample = sample
    normal._compute_cov_cholesky = form_cholesky
    return normal


class _DeferredMatrix(linops.LinearOperator):
    def __init__(self, size: int, form: Callable[[], Array]) -> None:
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
        self, mean: Array, variance: Array, form_covariance: Callable[[], Array], sample: Sampler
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
        return self._variance

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self._variance)

    def _affine(self, scale: Any, shift: Any) -> "ComplexNormal":
        return ComplexNormal(
            scale * self.mean + shift,
            abs(scale) ** 2 * self.var,
            lambda: abs(scale) ** 2 * self.cov,
            lambda rng, size: scale * self.sample(rng, size) + shift,
        )

    def __add__(self, other: Any) -> randvars.RandomVariable:
        is_random = isinstance(other, randvars.RandomVariable)
        return super().__add__(other) if is_random else self._affine(1.0, other)

    def __mul__(self, other: Any) -> randvars.RandomVariable:
        is_number = isinstance(other, numbers.Number)
        return self._affine(other, 0.0) if is_number else super().__mul__(other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> randvars.RandomVariable:
        return self * -1.0

    def __sub__(self, other: Any) -> randvars.RandomVariable:
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> randvars.RandomVariable:
        return -self + other

    def __truediv__(self, other: Any) -> randvars.RandomVariable:
        return self * (1 / other)
