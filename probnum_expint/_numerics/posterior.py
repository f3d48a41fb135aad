"""The result of a solve: marginals at any time, filtered or smoothed."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, all_finite, mix
from .markov import Latent, Model, Node, Orders, Step
from .rotation import triangularize

_BATCH_ENTRIES = 2**17
SAME_TIME = 1e-25  # as a share of the step; powers of smaller shares would underflow


@dataclass(eq=False)
class Posterior:
    """Filtered nodes at ``times``, and the steps between them where these were kept.

    A callback's jump shows as a node that is not the end of the step before it. All standard
    deviations are multiplied by ``inflation``, the global calibration.
    """

    times: Array
    nodes: list[Node]
    steps: list[Step | None]
    inflation: float

    def locate(self, t: float) -> tuple[int, float]:
        """The last node at or before ``t``, and the time since."""
        index = int(self.times.searchsorted(t, side="right")) - 1
        elapsed = t - float(self.times[index])
        return index, elapsed if elapsed > SAME_TIME * self.nodes[index].step else 0.0

    def require_known(self, times: Array) -> None:
        if (times < self.times[0]).any():
            raise NotImplementedError(
                f"t={times.min()} lies left of t0={self.times[0]}, where the solution is not "
                "defined. Ask for later times, or solve from an earlier t0."
            )
        indices = self.times.searchsorted(times[~np.isin(times, self.times)]) - 1
        if len(indices) and not self.steps:
            raise ValueError(f"t must be {self.times[0]}: this solution holds only that time.")
        if any(index < len(self.steps) and self.steps[index] is None for index in indices):
            raise ValueError(
                "t includes times that were not saved. With save_at and dense_output=False only "
                "the saved times are kept: add these to save_at, or pass dense_output=True."
            )

    def marginal(self, t: float, is_smoothed: bool) -> Node:
        index, elapsed = self.locate(t)
        node = self.nodes[index]
        with np.errstate(all="ignore"):
            if not elapsed:
                latent = self._smoothed_latents[index] if is_smoothed else None
            elif index == len(self.steps):
                node, latent = node.predicted(elapsed, like=node), None
            else:
                node = node.predicted(elapsed, like=self.step(index).end)
                latent = self._latent_within(index, t) if is_smoothed else None
            if latent is not None:
                node = node.given(latent)
            return node if self.inflation == 1 else node.inflated(self.inflation)

    def step(self, index: int) -> Step:
        step = self.steps[index]
        assert step is not None
        return step

    def is_continued(self, index: int) -> bool:
        """Whether the next node is the end of step ``index``, with no jump."""
        return self.nodes[index + 1] is self.step(index).end

    def detach_collapse(self) -> None:
        """Keep the shrinking steps before a failure from informing earlier times.

        A constant diffusion trusts tiny steps so much that their rounding would ruin the rest.
        """
        lengths = np.diff(self.times)
        for index in np.flatnonzero(lengths < 0.1 * np.maximum.accumulate(lengths)):
            self.nodes[index] = copy.copy(self.nodes[index])

    @cached_property
    def _smoothed_latents(self) -> list[Latent | None]:
        latents: list[Latent | None] = [None] * len(self.nodes)
        for index in reversed(range(len(self.steps))):
            step = self.step(index)
            if step.start.columns:
                later = latents[index + 1] if self.is_continued(index) else None
                mean, factor = _backward(step, later, step.start.columns)
                latents[index] = Latent(mean, triangularize(factor))
        return latents

    def _latent_within(self, index: int, t: float) -> Latent:
        """The smoothed latent (xi, w) of the prediction from node ``index`` to ``t``."""
        step = self.step(index)
        later = self._smoothed_latents[index + 1] if self.is_continued(index) else None
        mean, factor = _backward(step, later, rows=None)
        old, model = step.start.columns, step.end.model
        early, late = t - float(self.times[index]), float(self.times[index + 1]) - t
        split = model.split_noise(step.end, early, late, is_whole=True)[: model.noise_rows]
        from_step, fresh = split[:, : len(mean) - old], split[:, len(mean) - old :]
        factor = np.block(
            [[factor[:old], np.zeros((old, fresh.shape[1]))], [from_step @ factor[old:], fresh]]
        )
        return Latent(np.concatenate([mean[:old], mix(from_step, mean[old:])]), factor)

    def diffusions(self) -> Array:
        """The squared diffusion of each interval between ``times``."""
        order = self.nodes[0].model.order
        sigmas, steps = (
            np.array([getattr(n, k) for n in self.nodes[1:]]) for k in ("sigma", "step")
        )
        with np.errstate(all="ignore"):
            return np.exp(2 * np.log(self.inflation * sigmas) - (2 * order + 1) * np.log(steps))


def _backward(step: Step, later: Latent | None, rows: int | None) -> Latent:
    """The first ``rows`` of the latent (xi, w) of a step, given the latent at its end."""
    assert step.rotation is not None and step.innovation is not None
    rotation = step.rotation.rows(len(step.rotation) if rows is None else rows)
    seen = len(step.innovation)
    mean = mix(rotation[:, :seen], step.innovation)
    if later is None:
        return Latent(mean, rotation[:, seen:])
    kept, rest = rotation[:, seen : seen + len(later.mean)], rotation[:, seen + len(later.mean) :]
    return Latent(mean + mix(kept, later.mean), np.concatenate([kept @ later.factor, rest], axis=1))


def moments(nodes: Iterable[Node], count: int, model: Model, orders: Orders) -> tuple[Array, Array]:
    """Means and variances ``(count, d * len(orders))``, in probnum's coordinate-wise order."""
    shape = (count, model.size, len(orders))
    means, variances = np.empty(shape, complex if model.is_complex else float), np.empty(shape)
    done = 0
    with np.errstate(all="ignore"):
        for batch in _batches(nodes):
            part = np.s_[done : done + len(batch)]
            found = batch[0].model.moments(batch, orders)
            means[part], variances[part] = (array.swapaxes(1, 2) for array in found)
            require_finite(means[part], variances[part])
            done += len(batch)
    flat = (count, model.size * len(orders))
    return means.reshape(flat), variances.reshape(flat)


def require_finite(*arrays: Array) -> None:
    if not all(map(all_finite, arrays)):
        raise FloatingPointError(
            "The posterior overflows at the requested times or derivatives. "
            "Ask for times closer to the solved span, or rescale the problem."
        )


def _batches(nodes: Iterable[Node]) -> Iterator[list[Node]]:
    """Runs of nodes with one model: long enough to share a transform, short enough for cache."""
    batch: list[Node] = []
    for node in nodes:
        model = node.model
        entries = model.size * model.noise_rows
        if batch and (model is not batch[0].model or len(batch) * entries > _BATCH_ENTRIES):
            yield batch
            batch = []
        batch.append(node)
    if batch:
        yield batch
