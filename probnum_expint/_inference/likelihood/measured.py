"""Data under measured error bars: a linear model in xi, the floor's latents and the white ones.

Either of the last two alone has a sparse precision. The more numerous, the inner latents, are
eliminated first. The outer ones follow as dense columns, and are usually just xi.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from ..._guards import memory
from ..._linalg.arrays import TINY, Array, abs2
from ..._posterior.floor import BANDWIDTH, find
from ..._posterior.measured import MeasuredPosterior, Parts
from ..._posterior.moments import ascending_batches
from ..data.design import Design
from .latents import BandedForm, CovarianceForm, InformationForm, Nested, floor_effects

_MOST_PAIRS = 250_000, 100  # So many pairs may share a sensor: in all, or per component.
_MOST_VALUES = 4000
_NEGLIGIBLE = 1e-12  # A latent is dropped if it adds less to the variance, in units of the noise.
_LEAST_NOISE = 1e-6  # In units of the floor. With less noise, rounding would hide its prior.
_BATCH_ENTRIES = 2**22


class MeasuredCovariance:
    """A vector of latents holds xi, the floor's latents, and the white ones that matter."""

    def __init__(self, posterior: MeasuredPosterior, design: Design) -> None:
        self._posterior, self._is_used = posterior, design.weights > 0
        seen, is_complex = np.unique(design.matrix.indices), posterior.trajectory.model.is_complex
        if posterior.measurement.floor == "white":
            _route_for(design.matrix[:, seen], design, is_complex)  # It refuses before any work.
        self.predictions, direction, effects, numbers, white = self._observed(design, seen)
        floors = np.abs(effects).max(axis=(1, 2), initial=0)
        self._damping = 1 / np.clip(_LEAST_NOISE * floors, 1, 1 / TINY)
        direction = self._damping * direction
        design = replace(design, weights=design.weights.copy())
        design.weights[self._is_used] *= self._damping
        of_floor, self._latents = floor_effects(self._damping[:, None, None] * effects, numbers)
        self._floor = slice(1, 1 + len(self._latents))

        if posterior.measurement.floor != "white":
            # The white part is mostly just rounding, far below the noise.
            shares = (design.weights**2 @ abs(design.matrix[:, seen]).power(2)) * white
            is_felt = ~(shares.sum(axis=0) < _NEGLIGIBLE)
            seen, white = seen[is_felt], white[:, is_felt]
        self._felt, self._white = seen, slice(self._floor.stop, self._floor.stop + len(seen))
        sensors, count = design.matrix[:, seen], min(len(seen), len(self._latents))
        what = f"The likelihood of {design.count} values that feel rounding or an unmeasured error"
        entries = 4 * count * (design.count + self._white.stop)
        memory.require(entries, is_complex, what, "Use fewer values")

        self._inner: BandedForm | InformationForm | CovarianceForm
        if len(seen) <= len(self._latents):
            self._inner, self._inner_part = BandedForm(of_floor, BANDWIDTH), self._floor
            outer, columns = self._white, _white_effects(sensors, design, white, direction.dtype)
        else:
            route = _route_for(sensors, design, is_complex)
            self._inner = route(_white_effects(sensors, design, white, direction.dtype))
            self._inner_part, outer, columns = self._white, self._floor, of_floor
        self._outer = np.r_[0, outer]
        self._columns = np.column_stack([direction, columns.toarray()])
        self._nested = Nested(self._inner, self._columns)

    def _observed(self, design: Design, seen: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Returns predictions, the effects of xi and of the floor, and the white variances."""
        distinct, places = np.unique(design.times, return_inverse=True)
        found = []
        for batch in ascending_batches(distinct, self._posterior.trajectory.batch_size):
            means, errors, floor, white = self._posterior.parts(distinct[batch], (0,))
            columns = floor._replace(errors=design.observe(floor.errors)).columns()
            observed = design.observe(means), design.observe(errors)
            found.append((*observed, columns, *floor.mixing(), white[:, seen]))
        joined = (np.concatenate(each)[places] for each in zip(*found))
        means, errors, columns, numbers, shares, white = joined
        rows, sensors = np.nonzero(self._is_used)
        weights = design.weights[rows, sensors]
        effects = (weights[:, None] * columns[rows, :, sensors])[..., None] * shares[rows]
        return means, weights * errors[rows, sensors], effects, numbers[rows], white

    def _used(self, residuals: Array) -> Array:
        return self._damping[:, None] * residuals[self._is_used]

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        log_determinant = self._nested.log_determinant - 2 * float(np.log(self._damping).sum())
        return self._nested.whiten(self._used(residuals)), log_determinant

    @cached_property
    def _loadings(self) -> Array:
        """A root of the outer latents' covariance. Each column includes how the inner respond."""
        unit = np.eye(len(self._outer))
        root = scipy.linalg.solve_triangular(self._nested.root, unit, check_finite=False)
        loadings = np.zeros((self._white.stop, len(root)), root.dtype)
        loadings[self._outer] = root
        loadings[self._inner_part] = -self._inner.estimate(self._columns) @ root
        return loadings

    def _deviations(self, parts: Parts, latents: Array) -> Array:
        """Returns the deviations of y, as ``(k, times, d)``, for k columns of latents."""
        found = latents[0, :, None, None] * parts.errors
        parts.floor.add_to(found, self._latents, latents[self._floor].T)
        white = np.sqrt(parts.white[:, self._felt])
        found[..., self._felt] += latents[self._white].T[:, None] * white
        return found

    def shifts(self, times: Array, residuals: Array) -> Array:
        latents = self._loadings @ self._nested.split(self._used(residuals))[1]
        latents[self._inner_part] += self._inner.estimate(self._used(residuals))
        return self._deviations(self._posterior.parts(times, (0,)), latents)

    def _among_eta(self, parts: Parts) -> Array:
        """Returns the covariance of each time's three eta, given the data and outer latents."""
        numbers, shares = parts.floor.mixing()
        places, is_felt = find(numbers, self._latents)
        row, column = np.s_[..., None, None], np.s_[:, None, None]
        found = ((numbers[row] == numbers[column]) & ~is_felt[row]).astype(float)
        if isinstance(self._inner, BandedForm) and len(self._latents):
            first, second = places[row], places[column]
            upper = self._inner.band[np.minimum(first, second), abs(first - second)]
            among_felt = np.where(first <= second, upper, upper.conj())
            found = found + is_felt[row] * is_felt[column] * among_felt
        return np.einsum("tia,tiajb,tjb->tij", shares, found, shares)

    def variances(self, times: Array) -> Array:
        batches = ascending_batches(times, self._posterior.trajectory.batch_size)
        parts = (self._posterior.parts(times[batch], (0,)) for batch in batches)
        return np.concatenate([self._variances(each) for each in parts])

    def _variances(self, parts: Parts) -> Array:
        found, columns = parts.white.copy(), parts.floor.columns()
        found[:, self._felt] *= 0 if isinstance(self._inner, BandedForm) else self._inner.variances
        of_floor = (columns * (self._among_eta(parts) @ columns.conj())).sum(axis=1)
        found += np.maximum(of_floor.real, 0)
        size = _BATCH_ENTRIES // found.size + 1
        for start in range(0, len(self._outer), size):
            loadings = self._loadings[:, start : start + size]
            found += abs2(self._deviations(parts, loadings)).sum(axis=0)
        return found

    def covariance(self, t: float) -> Array:
        parts = self._posterior.parts(np.array([t]), (0,))
        outer, (columns,) = self._deviations(parts, self._loadings)[:, 0], parts.floor.columns()
        white, found = np.sqrt(parts.white[0]), np.eye(outer.shape[1], dtype=outer.dtype)
        felt = np.ix_(self._felt, self._felt)
        found[felt] = 0 if isinstance(self._inner, BandedForm) else self._inner.covariance()
        found *= white[:, None] * white
        found += columns.T @ self._among_eta(parts)[0] @ columns.conj()
        found += outer.T @ outer.conj()
        return found


def _white_effects(
    sensors: csr_array, design: Design, variances: Array, dtype: np.dtype
) -> csr_array:
    rows, columns = np.nonzero(design.weights)
    effects, weights = sensors[columns].astype(dtype), design.weights[rows, columns]
    owners = np.repeat(np.arange(len(rows)), np.diff(effects.indptr))
    effects.data *= weights[owners] * np.sqrt(variances[rows[owners], effects.indices])
    return effects


def _route_for(
    sensors: csr_array, design: Design, is_complex: bool
) -> type[InformationForm | CovarianceForm]:
    size, lengths = sensors.shape[1], np.diff(sensors.indptr)
    pairs = min(int((lengths.astype(float) ** 2).sum()), size**2)
    what = f"The likelihood of {design.count} values by sensors that see {size} components"
    remedy = "Use fewer times, or sensors that each see at most a few hundred components"
    if pairs <= max(_MOST_PAIRS[0], _MOST_PAIRS[1] * size):
        memory.require(6 * len(design.times) * sensors.nnz, is_complex, what, remedy)
        return InformationForm
    if design.count > _MOST_VALUES:
        raise ValueError(f"{what} has a cubic cost, and is limited to {_MOST_VALUES}. {remedy}.")
    memory.require(design.count * (5 * size + 4 * design.count), is_complex, what, remedy)
    return CovarianceForm
