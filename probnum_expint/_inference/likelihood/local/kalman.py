"""Compares data with the local posterior by a Kalman filter, at a cost linear in the times.

This is the likelihood of Fenrir (Tronarp, Bosch and Hennig, 2022). Matrices have a leading axis
of independent groups: the modes of L if the data leave them independent, or else a single group.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...._guards import memory
from ...._linalg.arrays import Array
from ...data.design import Design, adjoint, inverse_root
from .chain import Chain, Link
from .layouts import JointLayout

_MOST_KEPT_ENTRIES = 2**23


class _Update(NamedTuple):
    row: int
    root: Array  # It whitens the innovation.
    seen: Array  # It maps y to the whitened innovation.
    gain: Array
    log_determinant: float


class _FilterStep(NamedTuple):
    t: float | None
    transition: Array
    updates: list[_Update]
    covariance: Array


class KalmanCovariance:
    def __init__(self, chain: Chain, design: Design, layout: JointLayout) -> None:
        self._chain, self._design, self._layout = chain, design, layout
        self._kept: list[_FilterStep] | None = None

    def _transition(self, link: Link) -> tuple[Array, Array]:
        """Returns the matrices by which a link acts on the state (y, latents) and on noise."""
        if link.effect is None:
            size, cut = link.inputs, link.inputs + link.old
            matrix = np.pad(link.mixing, [(0, 0), (size, 0)])[None]
            return matrix[..., :cut], matrix[..., cut:]
        tables = self._layout.tables(link.effect)
        count, size = tables.shape[1:3]
        on_inputs, own = tables[1 : 1 + link.inputs], tables[1 + link.inputs :]
        mixed = np.tensordot(link.mixing[: link.inputs].T, on_inputs, axes=1)
        stacked = np.concatenate([tables[:1], mixed, own])
        on_y = stacked.transpose(1, 2, 0, 3).reshape(count, size, -1)
        latents = np.kron(np.pad(link.mixing[link.inputs :], [(0, 0), (1, len(own))]), np.eye(size))
        matrix = np.concatenate([on_y, np.broadcast_to(latents, (count, *latents.shape))], axis=1)
        cut = size * (1 + link.old)
        return matrix[..., :cut], matrix[..., cut:]

    def _filter_steps(self, times: Array) -> Iterator[_FilterStep]:
        size = self._layout.size
        covariance = np.zeros((1, size, size))
        for link in self._chain.links(np.append(self._design.times, times)):
            transition, noise = self._transition(link)
            if transition.shape[-1] != covariance.shape[-1]:  # The chain starts anew here.
                transition = np.zeros((1, transition.shape[1], covariance.shape[-1]))
            covariance = transition @ covariance @ adjoint(transition) + noise @ adjoint(noise)
            updates = []
            for row in () if link.t is None else self._design.rows_at.get(link.t, ()):
                sensors = self._layout.sensors(row)
                cross = covariance[..., :size] @ adjoint(sensors)
                root, logs = inverse_root(sensors @ cross[:, :size])
                gain = cross @ root
                covariance = covariance - gain @ adjoint(gain)
                updates.append(_Update(row, root, root @ sensors, gain, self._layout.total(logs)))
            yield _FilterStep(link.t, transition, updates, covariance)

    def _filtered(
        self, steps: Iterable[_FilterStep], residuals: Array
    ) -> Iterator[tuple[_FilterStep, Array, list[Array]]]:
        """Yields each step with its filtered mean and its whitened innovations."""
        size = self._layout.size
        mean = np.zeros((1, size, residuals.shape[-1]))
        for step in steps:
            mean, innovations = step.transition @ mean, []
            for update in step.updates:
                data = self._layout.data(residuals[update.row])
                innovations.append(update.root @ data - update.seen @ mean[:, :size])
                mean = mean + update.gain @ innovations[-1]
            yield step, mean, innovations

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        whitened: list[Array] = []
        log_determinant, kept, entries = 0.0, [], 0
        steps = self._kept or self._filter_steps(np.zeros(0))
        for step, _, innovations in self._filtered(steps, residuals):
            whitened += map(self._layout.flat, innovations)
            log_determinant += sum(update.log_determinant for update in step.updates)
            entries += step.covariance.size
            if entries < _MOST_KEPT_ENTRIES:
                kept.append(step)
        self._kept = kept if entries < _MOST_KEPT_ENTRIES else None
        return np.concatenate(whitened), log_determinant

    def _smoothed(self, times: Array, residuals: Array | None) -> list[Array]:
        """Returns the means of y or, without residuals, its covariances. It inverts nothing."""
        times, size = self._chain.snapped(times), self._layout.size
        data = np.zeros((*self._design.weights.shape, 1)) if residuals is None else residuals
        passed, found, entries, wanted = [], {}, 0, set(times.tolist())
        for each in self._filtered(self._filter_steps(times), data):
            entries += 3 * each[0].covariance.size + each[1].size
            memory.require(entries, False, "Conditioning", 'Use calibration="global"')
            passed.append(each)
        states = passed[-1][1].shape[1]
        costate: Array = np.zeros((1, states, states if residuals is None else data.shape[-1]))
        for step, mean, innovations in reversed(passed):
            if step.t in wanted:
                of_y = step.covariance[:, :size]
                if residuals is None:
                    found[step.t] = of_y[..., :size] - of_y @ costate @ adjoint(of_y)
                else:
                    found[step.t] = mean[:, :size] + of_y @ costate
            for update, innovation in zip(step.updates[::-1], innovations[::-1]):
                seen = np.pad(update.seen, [(0, 0), (0, 0), (0, mean.shape[1] - size)])
                if residuals is None:
                    left = np.eye(mean.shape[1]) - update.gain @ seen
                    costate = adjoint(left) @ costate @ left + adjoint(seen) @ seen
                else:
                    unexplained = innovation - adjoint(update.gain) @ costate
                    costate = costate + adjoint(seen) @ unexplained
            costate = adjoint(step.transition) @ costate
            if residuals is None:
                costate = costate @ step.transition
        return [found[t] for t in times.tolist()]

    def shifts(self, times: Array, residuals: Array) -> Array:
        return np.stack(list(map(self._layout.states, self._smoothed(times, residuals))), axis=1)

    def variances(self, times: Array) -> Array:
        return np.array(list(map(self._layout.variances, self._smoothed(times, None))))

    def covariance(self, t: float) -> Array:
        return self._layout.covariance(self._smoothed(np.array([t]), None)[0])
