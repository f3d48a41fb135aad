"""Means and variances of many Gaussians at once."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._filters.protocols import Gaussian, Model, Orders
from .._linalg.arrays import Array, all_finite

_BATCH_ENTRIES = 2**17


def moments(
    gaussians: Iterable[Gaussian], count: int, model: Model, orders: Orders
) -> tuple[Array, Array]:
    """Means and variances ``(count, d * len(orders))``, in probnum's coordinate-wise order."""
    shape = (count, model.size, len(orders))
    means, variances = np.empty(shape, complex if model.is_complex else float), np.empty(shape)
    done = 0
    with np.errstate(all="ignore"):
        for batch in _batches(gaussians):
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


def batch_size(model: Model) -> int:
    return _BATCH_ENTRIES // (model.size * model.noise_rows) + 1


def _batches(gaussians: Iterable[Gaussian]) -> Iterator[list[Gaussian]]:
    """Runs with one kind of model: long enough to share a transform, short enough for the cache."""
    batch: list[Gaussian] = []
    for gaussian in gaussians:
        model = gaussian.model
        if batch and (type(model) is not type(batch[0].model) or len(batch) >= batch_size(model)):
            yield batch
            batch = []
        batch.append(gaussian)
    if batch:
        yield batch
