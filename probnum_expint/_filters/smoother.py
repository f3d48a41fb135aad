"""The backward pass: the latents of a step, given all later data."""

import numpy as np

from .._linalg.arrays import mix
from .._linalg.rotation import triangularize
from .protocols import Latent, Step


def latent_before(step: Step, later: Latent | None) -> Latent | None:
    """The latent xi at the start of ``step``, from that at its end."""
    if not step.start.columns:
        return None
    mean, factor = _backward(step, later, step.start.columns)
    return Latent(mean, triangularize(factor))


def latent_within(step: Step, later: Latent | None, early: float, late: float) -> Latent:
    """The latent (xi, w) of the prediction to the time that parts ``step`` into these lengths."""
    mean, factor = _backward(step, later, rows=None)
    old, model = step.start.columns, step.end.model
    split = model.split_noise(step.end, early, late, is_whole=True)[: model.noise_rows]
    from_step, fresh = split[:, : len(mean) - old], split[:, len(mean) - old :]
    factor = np.block(
        [[factor[:old], np.zeros((old, fresh.shape[1]))], [from_step @ factor[old:], fresh]]
    )
    return Latent(np.concatenate([mean[:old], mix(from_step, mean[old:])]), factor)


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
