"""What the filters in split form share, whether or not they form matrices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._linalg import legendre
from ..._linalg.arrays import Array, Operator
from ..._linalg.taylor import rescale
from ..._problem.derivatives import initial_derivatives
from ..._problem.field import Field
from ..._problem.linear.part import LinearPart
from ..._problem.linear.unit_basis import UnitBasis
from ..._states.chain import Inputs
from ..._states.covariance import Deviation
from ..._states.mean import value_of
from ..._states.steps import GivenState
from .diffusion import Diffusion
from .protocols import Filter
from .scheme import Scheme

Settle = Callable[[Array], Array]
"""A map of derivatives that is the identity on slow modes and zero on stiff ones."""


class SplitState:
    """A Gaussian whose derivatives of N, called zeta, share one small covariance factor."""

    model: Any
    z_factor: Array
    is_interpolant = False

    @property
    def columns(self) -> int:
        return self.z_factor.shape[1]

    @property
    def front_factor(self) -> Array:
        return self.z_factor

    def jacobian_as_rate(self) -> Operator | None:
        return None

    def split_noise(self, early: float, late: float, is_whole: bool) -> Array:
        return legendre.split_rotation(self.model.order, early, late)

    def inner_link(self, front: Deviation, dt: float, noise: Array) -> tuple[Inputs, Array]:
        raise NotImplementedError

    def last_link(
        self, front: Deviation, dt: float, noise: Array, root: Array, latent: Array
    ) -> Inputs:
        return self.inner_link(front, dt, noise)[0]


class ConstantRateFilter(Filter):
    """The prior's rate is the linear part, which is also the linearization."""

    def __init__(self, scheme: Scheme, field: Field, diffusion: Diffusion) -> None:
        assert scheme.stand_in is not None
        self._linear, self._order = scheme.stand_in, scheme.prior.order
        self._field, self._diffusion = field, diffusion

    def _certain(self, y: Array, zeta: Array, step: float, sigma: float) -> Any:
        raise NotImplementedError

    def initial(self, t: float, y: Array, step: float, reach: float) -> Any:
        field, linear = self._field, self._linear
        remainder = partial(field.remainder, linear=linear)
        _, zeta = initial_derivatives(
            remainder, linear, t, y, self._order, step, reach, not field.is_split
        )
        return self._certain(y, zeta, step, sigma=0.0)

    def given(self, state: GivenState, step: float, sigma: float, before: object) -> Any:
        forcing = state.mean[1:] - np.array([self._linear.apply(row) for row in state.mean[:-1]])
        return self._certain(state.mean[0], rescale(forcing, step, first_power=1), step, sigma)

    def restarted(self, old: Any, t: float, step: float, reach: float) -> Any:
        mean = self.initial(t, value_of(old), step, reach).mean
        mean[0] = old.mean[0]
        return replace(old, step=step, mean=mean, z_factor=np.zeros_like(old.z_factor))


class MovingRateFilter(Filter):
    """Split Rosenbrock: the rate is the Jacobian, in real coordinates without units."""

    def __init__(self, scheme: Scheme, field: Field, diffusion: Diffusion, units: Array) -> None:
        self._order, self._field, self._diffusion = scheme.prior.order, field, diffusion
        self._basis = UnitBasis(units, field.is_complex)

    def _linearized(self, t: float, y: Array, step: float) -> tuple[Any, Settle]:
        """Returns the Jacobian, and the map that removes stiff transients from the derivatives.

        If the first step spans a transient, its derivatives are huge and soon out of date.
        """
        raise NotImplementedError

    def _certain(
        self, y: Array, rate: Any, path: Array, zeta: Array, step: float, sigma: float
    ) -> Any:
        """Builds a state from scaled derivatives of y and ``f - rate (y - origin)``. None is 0."""
        raise NotImplementedError

    def initial(self, t: float, y: Array, step: float, reach: float) -> Any:
        basis, origin = self._basis, self._basis.forward(y)[:, 0]
        rate, settled = self._linearized(t, y, step)
        linear = LinearPart(rate if isinstance(rate, np.ndarray) else rate.matrix)

        def remainder(t: float, point: Array) -> Array:
            whole = self._field.whole(t, basis.inverse(point[:, None]))
            return basis.forward(whole)[:, 0] - linear.apply(point - origin)

        path, zeta = initial_derivatives(
            remainder, linear, t, origin, self._order, step, reach, True, settled
        )
        return self._certain(y, rate, path[:-1], zeta, step, sigma=0.0)

    def given(self, state: GivenState, step: float, sigma: float, before: object) -> Any:
        scaled = rescale(self._basis.forward(state.mean)[..., 0], step)
        return self._certain(state.mean[0], None, scaled[:-1], scaled[1:], step, sigma)

    def restarted(self, old: Any, t: float, step: float, reach: float) -> Any:
        fresh, z_factor = self.initial(t, value_of(old), step, reach), np.zeros_like(old.z_factor)
        kept = dict(sigma=old.sigma, y_factor=old.y_factor, bridge=old.bridge, exact_value=None)
        return replace(fresh, z_factor=z_factor, **kept)
