"""Means and variances of many Gaussians at once."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._linalg.arrays import Array, all_finite
from .protocols import Gaussian, Model, Orders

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


def values(gaussians: Sequence[Gaussian]) -> Array:
    """The means of y, finite or not, of Gaussians that share a model."""
    return gaussians[0].model.moments(gaussians, (0,))[0][:, 0]


def require_finite(*arrays: Array) -> None:
    if not all(map(all_finite, arrays)):
        raise FloatingPointError(
            "The posterior overflows at the requested times or derivatives. "
            "Ask for times closer to the solved span, or rescale the problem."
        )


def _batches(gaussians: Iterable[Gaussian]) -> Iterator[list[Gaussian]]:
    """Runs with one model: long enough to share a transform, short enough for the cache."""
    batch: list[Gaussian] = []
    for gaussian in gaussians:
        model = gaussian.model
        entries = model.size * model.noise_rows
        if batch and (model is not batch[0].model or len(batch) * entries > _BATCH_ENTRIES):
            yield batch
            batch = []
        batch.append(gaussian)
    if batch:
        yield batch
