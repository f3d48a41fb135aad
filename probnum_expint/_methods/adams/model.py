"""The state of an Adams solve: the exact solution, over one step, for a polynomial N."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, cast

import numpy as np

from ... import _compiled
from ..._compiled.protocol import Kernels
from ..._linalg.arrays import Array, abs2, largest, mix
from ..._problem.linear.bases import Basis, ObliqueBasis, PackedBasis, PlainBasis
from ..._states.mean import Orders
from . import algebra

BackValues = tuple[list[float], list[Array], list[Array]]
"""How far back the latest values of N lie, those values, and y at the first few. Newest first."""


def kernels() -> Kernels:
    return _compiled.kernels or cast(Kernels, algebra)


@dataclass(eq=False)
class AdamsModel:
    """In ``basis``, L is the diagonal ``rate``. A scalar one has a single entry."""

    structure: str
    basis: Basis
    rate: Array
    order: int
    size: int
    is_complex: bool

    rounding = None

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Which of the distinct eigenvalues each mode has, and those, in the order of the modes."""
        if len(self.rate) == 1:
            return np.zeros(self.size, np.intc), self.rate
        order = self.rate.argsort()
        ascending = self.rate[order]
        is_new = np.append(True, ascending[1:] != ascending[:-1])
        firsts = np.minimum.reduceat(order, is_new.nonzero()[0])
        is_first, rows = np.zeros(len(order), bool), np.empty(len(order), np.intc)
        is_first[firsts] = True
        rows[order] = (is_first.cumsum() - 1)[firsts][is_new.cumsum() - 1]
        return rows, self.rate[is_first]

    @cached_property
    def damping(self) -> float:
        """That of the mode that decays fastest."""
        return -float(self.rate.real.min())

    @cached_property
    def frequency(self) -> float:
        """That of the mode that swings fastest."""
        return largest(self.rate.imag)

    @cached_property
    def mixes_components(self) -> bool:
        return not isinstance(self.basis, PlainBasis | PackedBasis)

    @cached_property
    def keeps_norms(self) -> bool:
        """Whether the norm of the modes is about that of the state."""
        return not isinstance(self.basis, ObliqueBasis)

    def states(self, coefficients: Array) -> Array:
        return self.basis.inverse(coefficients[..., None, :])

    def coordinates(self, states: Array) -> Array:
        modes = self.basis.forward(states)[..., 0, :]
        return np.ascontiguousarray(modes, complex if self.rate.dtype.kind == "c" else None)

    def norm(self, coefficients: Array) -> float:
        return self.basis.norm(coefficients[..., None, :])

    def release(self) -> None:
        pass


@dataclass(eq=False, slots=True)
class Forcing:
    """``weight`` times the polynomial that has these ``values`` so long before the end of a step.

    The values are shared with the neighbouring steps, so a step adds only a few vectors.
    """

    lags: Sequence[float]
    values: list[Array]
    weight: float = 1.0
    zeros: int = 0
    """It vanishes at so many further lags."""


@dataclass(eq=False, slots=True)
class Piece:
    """``value`` is y at the ``share`` of a step that leaves from ``start``."""

    model: AdamsModel
    step: float
    sigma: float
    value: Array
    start: Array
    forcings: list[Forcing]
    share: float = 1.0
    exact_value: Array | None = None
    past: Any = None
    """What further steps need. It is dropped once they have been taken."""

    is_interpolant = True

    @property
    def motion(self) -> Array | None:
        return None if self.model.mixes_components else self.value - self.start

    def values_at(self, shares: Array) -> Array:
        rows, rates = self.model.spectrum
        return kernels().forced_values(rows, rates, self.forcings, self.step, self.start, shares)

    def forcing_at(self, shares: Array, count: int = 1) -> Array:
        """The first ``count`` derivatives of N, of which N itself is the first."""
        powers = kernels().powers_of(self.forcings, self.step, self.start)
        weights = np.vander(shares, len(powers), increasing=True) @ _derivatives(count, len(powers))
        weights *= np.float64(self.step) ** -np.arange(count)[:, None, None]
        return mix(weights.reshape(-1, len(powers)), powers).reshape(count, len(shares), -1)

    def means_after(self, elapsed: Array, orders: Orders) -> Array:
        shares, is_later = self.share + elapsed / self.step, elapsed != 0
        if orders == (0,) and is_later.all():
            return self.values_at(shares)[:, None]
        found = [self.value[None].repeat(len(shares), axis=0)]
        if is_later.any():
            found[0][is_later] = self.values_at(shares[is_later])
        for forcing in self.forcing_at(shares, orders[-1]) if orders[-1] else ():
            found.append(self.model.rate * found[-1] + forcing)
        return np.stack([found[k] for k in orders], axis=1)

    def means_of(
        self, pieces: Sequence["Piece"], places: Array, elapsed: Array, orders: Orders
    ) -> Array:
        if orders == (0,) and not elapsed.any():
            return np.array([pieces[place].value for place in places.tolist()])[:, None]
        if len(pieces) == 1:
            return pieces[0].means_after(elapsed, orders)
        means = np.empty((len(places), len(orders), len(self.value)), self.value.dtype)
        order = np.argsort(places, kind="stable")
        for piece, some in zip(pieces, np.split(order, np.flatnonzero(np.diff(places[order])) + 1)):
            means[some] = piece.means_after(elapsed[some], orders)
        return means

    def mean_of(self, orders: Orders) -> Array:
        return self.value[None] if orders == (0,) else self.means_after(np.zeros(1), orders)[0]

    def predicted(self, dt: float, like: "Piece") -> "Piece":
        """It keeps only the derivatives that a solution shows, and not the past of the step."""
        shares = np.array([(like.share if like is self else 0.0) + dt / like.step])
        value, orders = like.values_at(shares)[0], np.arange(self.model.order)
        derivatives = like.forcing_at(shares, len(orders))[:, 0]
        nodes = -orders / len(orders)
        taylor = (like.step * nodes[:, None]) ** orders / np.cumprod(np.maximum(orders, 1))
        forcing = Forcing((like.step * (1 - nodes)).tolist(), list(mix(taylor, derivatives)))
        return Piece(like.model, like.step, like.sigma, value, value, [forcing], 0.0)

    def extrapolation_variance(self, elapsed: float, orders: Orders) -> Array:
        """The square of what the oldest value of N adds, which is the first to mislead."""
        whole, *others = self.forcings
        fewer = Forcing(whole.lags, whole.values[:-1])
        rough = replace(
            self, forcings=[fewer if fewer.values else replace(whole, weight=0.0), *others]
        )
        own, other = (each.means_after(np.array([elapsed]), orders)[0] for each in (self, rough))
        return abs2(self.model.states(own - other))

    def shifted(self, derivatives: Array) -> "Piece":
        """By a constant, which is the first row."""
        return replace(self, value=self.value + self.model.coordinates(derivatives[0]))

    def for_mean_only(self) -> "Piece":
        return self

    def has_finite_variance(self) -> bool:
        return False  # It has none at all.


@cache
def _derivatives(count: int, powers: int) -> Array:
    """Matrices that map the coefficients of a polynomial to those of its first derivatives."""
    first = np.diag(np.arange(1.0, powers), 1)
    return np.array([np.linalg.matrix_power(first, k) for k in range(count)])
