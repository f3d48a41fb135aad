"""Compares a few data with the local posterior of a large problem, and forms no d x d matrix.

Each value is a linear function of the chain's noise. A pass backwards finds these functions, and
their inner products are the covariance of the data. A pass forwards gives that with y.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...._guards import memory
from ...._linalg.arrays import Array, abs2, mix
from ...._problem.linear.bases import Basis
from ...data.design import Design, adjoint, inverse_root
from .chain import Chain, Link

_MOST_WORK = 1e12  # The work is values^2 * unknowns * (steps + times).
_MOST_VALUES = 4000
_BATCH_ENTRIES = 2**23

Seeds = Callable[[float], tuple[int, Array] | None]
"""For a time, it gives the first function that gains a term there, and the terms as rows."""


class AdjointCovariance:
    """``variances`` and ``covariance`` return the amount by which the data reduce those of y."""

    def __init__(
        self, chain: Chain, design: Design, basis: Basis, is_complex: bool, order: int, steps: int
    ) -> None:
        count, size = design.count, design.matrix.shape[1]
        what = f'With calibration="local", the likelihood of {count} values on {size} unknowns'
        remedy = 'Use calibration="global", whose cost is linear in the data, or fewer values'
        if count > _MOST_VALUES or count**2 * size * (steps + len(design.rows_at)) > _MOST_WORK:
            raise ValueError(f"{what} would take too long. {remedy}.")
        memory.require(count * size * (10 * order + 10), is_complex, what, remedy)
        self._chain, self._design, self._basis = chain, design, basis
        self._dtype, self._size, self._steps = complex if is_complex else float, size, steps
        rows, sensors = np.nonzero(design.weights)
        late_first = np.argsort(-design.times[rows], kind="stable")
        self._places = rows[late_first], sensors[late_first]
        self._times = design.times[self._places[0]]

    def _sensors_at(self, t: float) -> tuple[int, Array] | None:
        chosen = np.flatnonzero(self._times == t)
        if not len(chosen):
            return None
        rows, sensors = (place[chosen] for place in self._places)
        weights = self._design.weights[rows, sensors, None]
        return int(chosen[0]), weights * self._design.matrix[sensors].toarray().conj()

    def _backwards(self, links: list[Link], seeds: Seeds, count: int) -> Iterator[Array]:
        """Yields the coefficients of the functions on the noise of each link, last link first."""
        y = self._basis.forward(np.zeros((count, self._size), self._dtype))
        latents = np.zeros((len(links[-1].mixing) - links[-1].inputs, *y.shape), y.dtype)
        for link in reversed(links):
            assert link.effect is not None
            if link.t is not None and (found := seeds(link.t)) is not None:
                first, end = found[0], found[0] + len(found[1])
                room = [(0, max(end - len(y), 0))] + [(0, 0)] * (y.ndim - 1)
                y, latents = np.pad(y, room), np.pad(latents, [(0, 0), *room])
                y[first:end] += self._basis.forward(found[1].astype(self._dtype))
            stack = link.effect.backwards(y)
            joint = mix(link.mixing.T, np.concatenate([stack[1 : 1 + link.inputs], latents]))
            y, latents = stack[0], joint[: link.old]
            yield np.concatenate([joint[link.old :], stack[1 + link.inputs :]])

    @cached_property
    def _root(self) -> tuple[Array, float]:
        share = np.zeros((len(self._times),) * 2, self._dtype)
        for noises in self._backwards(list(self._chain.links(self._times)), self._sensors_at, 1):
            for noise in noises:
                flat = np.ascontiguousarray(self._basis.weighted(noise)).reshape(len(noise), -1)
                flat = flat.view(float) if self._dtype is float else flat
                share[: len(flat), : len(flat)] += flat.conj() @ flat.T
        root, log_determinant = inverse_root(share)
        return root, float(log_determinant)

    def whiten(self, residuals: Array) -> tuple[Array, float]:
        return self._root[0] @ residuals[self._places], self._root[1]

    def _crossed(self, times: Array, combinations: Array) -> Iterator[Array]:
        """Yields the covariances of y with combinations of data, as ``(k, len(times), d)``."""
        times = self._chain.snapped(times)
        links = list(self._chain.links(np.append(self._times, times)))
        batch = max(1, _BATCH_ENTRIES // (len(links) * self._size))
        for start in range(0, combinations.shape[1], batch):
            part = combinations[:, start : start + batch]

            def seeds(t: float, part: Array = part) -> tuple[int, Array] | None:
                found = self._sensors_at(t)
                return found and (0, part[found[0] : found[0] + len(found[1])].T @ found[1])

            noises, at = list(self._backwards(links, seeds, part.shape[1]))[::-1], {}
            y = self._basis.forward(np.zeros((part.shape[1], self._size), self._dtype))
            latents = y[None][:0]
            for link, noise in zip(links, noises):
                assert link.effect is not None
                fresh = link.mixing.shape[1] - link.old
                joint = mix(link.mixing, np.concatenate([latents, noise[:fresh]]))
                stack = np.concatenate([y[None], joint[: link.inputs], noise[fresh:]])
                y = link.effect.forwards(stack)
                latents, at[link.t] = joint[link.inputs :], y
            yield np.stack([self._basis.inverse(at[t]) for t in times.tolist()], axis=1)

    def shifts(self, times: Array, residuals: Array) -> Array:
        return np.concatenate(list(self._crossed(times, self._root[0] @ self.whiten(residuals)[0])))

    def variances(self, times: Array) -> Array:
        return np.sum([abs2(part).sum(axis=0) for part in self._crossed(times, self._root[0])], 0)

    def covariance(self, t: float) -> Array:
        crossed = np.concatenate(list(self._crossed(np.array([t]), self._root[0])))[:, 0].T
        return crossed @ adjoint(crossed)
