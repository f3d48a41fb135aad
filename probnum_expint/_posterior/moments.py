"""Means and variances of many Gaussians at once."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from .._linalg.arrays import Array, all_finite
from .._states.gaussian import Gaussian
from .._states.mean import Coordinates, Orders
from .record import Record

_BATCH_ENTRIES = 2**17


def moments(
    gaussians: Iterable[Gaussian], count: int, model: Coordinates, orders: Orders
) -> tuple[Array, Array]:
    """Returns means and variances ``(count, d * len(orders))``, ordered as in probnum."""
    shape = (count, model.size, len(orders))
    means, variances = np.empty(shape, complex if model.is_complex else float), np.empty(shape)
    done = 0
    with np.errstate(all="ignore"):
        for batch in _batches(gaussians):
            part = np.s_[done : done + len(batch)]
            found = batch[0].moments(batch, orders)
            means[part], variances[part] = (array.swapaxes(1, 2) for array in found)
            for mean, gaussian in zip(means[part], batch):
                if gaussian.exact_value is not None and orders[0] == 0:
                    mean[:, 0] = gaussian.exact_value
            require_finite(means[part], variances[part])
            done += len(batch)
    flat = (count, model.size * len(orders))
    return means.reshape(flat), variances.reshape(flat)


def means_at(trajectory: Record, times: Array, is_smoothed: bool, orders: Orders) -> Array:
    """Returns only the means of :func:`moments`, which helps where variances are costly."""
    model, first = trajectory.model, trajectory.states[0].exact_value
    means = np.empty((len(times), model.size, len(orders)), complex if model.is_complex else float)
    changes = trajectory.changes_of_model
    with np.errstate(all="ignore"):
        for part in ascending_batches(times, trajectory.batch_size, trajectory.times[changes]):
            some = times[part]
            index = changes[trajectory.times[changes] <= some[0]].max(initial=0)
            found = trajectory.means_at(some, is_smoothed, orders)
            source = trajectory.states[index].model if index else model
            means[part] = source.states(found).swapaxes(1, 2)
    if first is not None and orders[0] == 0:
        means[times == trajectory.times[0], :, 0] = first
    require_finite(means)
    return means.reshape(len(times), model.size * len(orders))


def ascending_batches(
    times: Array, size: int, cuts: Array | None = None
) -> Iterator[slice | Array]:
    """Yields the indices of up to ``size`` times each, in order. A batch starts at each cut."""
    order = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else None
    edges = {*range(0, len(times), size), len(times)}
    if cuts is not None:
        edges.update(times.searchsorted(cuts, sorter=order).tolist())
    for start, stop in pairwise(sorted(edges)):
        yield slice(start, stop) if order is None else order[start:stop]


def require_finite(*arrays: Array) -> None:
    if not all(map(all_finite, arrays)):
        raise FloatingPointError(
            "The posterior overflows at the requested times or derivatives. "
            "Ask for times closer to the solved span, or rescale the problem."
        )


def _batches(gaussians: Iterable[Gaussian]) -> Iterator[list[Gaussian]]:
    """Groups Gaussians of one kind, so that they share a transform and still fit the cache."""
    batch: list[Gaussian] = []
    for gaussian in gaussians:
        model = gaussian.model
        is_full = len(batch) * model.size * model.noise_rows > _BATCH_ENTRIES
        if batch and (is_full or type(model) is not type(batch[0].model)):
            yield batch
            batch = []
        batch.append(gaussian)
    if batch:
        yield batch
