"""The backward pass: the latents of a step, given all later data.

Means and covariance factors pass separately, since measured error bars need only the means.
"""

import numpy as np

from .._linalg.arrays import Array, mix
from .._linalg.rotation import triangularize
from .._states.covariance import Latent, Smoothable
from .._states.steps import Step


def mean_before(step: Step[Smoothable], later: Array | None) -> Array | None:
    """The mean of the latent xi at the start of ``step``, from that at its end."""
    return _mean(step, later, step.start.columns) if step.start.columns else None


def mean_over(step: Step[Smoothable], later: Array | None) -> Array:
    """The mean of the latent (xi, w) of ``step``."""
    return _mean(step, later, rows=None)


def mean_within(step: Step[Smoothable], later: Array | None, split: Array) -> Array:
    """That of a prediction into ``step``."""
    return early_mean(step, mean_over(step, later), split)


def early_mean(step: Step[Smoothable], whole: Array, split: Array) -> Array:
    """The same from the mean over the ``whole`` step, which many times can share."""
    old = step.start.columns
    return np.concatenate([whole[:old], mix(split[:, : len(whole) - old], whole[old:])])


def latent_before(step: Step[Smoothable], later: Latent | None) -> Latent | None:
    mean = mean_before(step, later.mean if later else None)
    if mean is None:
        return None
    return Latent(mean, triangularize(joint_factor(step, later, step.start.columns)))


def latent_within(step: Step[Smoothable], later: Latent | None, split: Array) -> Latent:
    factor, old = joint_factor(step, later, rows=None), step.start.columns
    from_step, fresh = split[:, : len(factor) - old], split[:, len(factor) - old :]
    factor = np.block(
        [[factor[:old], np.zeros((old, fresh.shape[1]))], [from_step @ factor[old:], fresh]]
    )
    return Latent(mean_within(step, later.mean if later else None, split), factor)


def early_noise(step: Step[Smoothable], early: float, late: float) -> Array:
    """The map from (w, fresh noise) to the noise of the first of two parts of ``step``."""
    return step.end.split_noise(early, late, is_whole=True)[: step.end.model.noise_rows]


def _mean(step: Step[Smoothable], later: Array | None, rows: int | None) -> Array:
    """The first ``rows`` of the latent (xi, w) of a step."""
    assert step.rotation is not None and step.innovation is not None
    known = step.innovation if later is None else np.concatenate([step.innovation, later])
    return step.rotation.times(known, rows)


def joint_factor(step: Step[Smoothable], later: Latent | None, rows: int | None) -> Array:
    """Of the first ``rows`` of (xi, w), on the later latent and then on the rest."""
    assert step.rotation is not None and step.innovation is not None
    unseen = step.rotation.rows(len(step.rotation) if rows is None else rows)
    unseen = unseen[:, len(step.innovation) :]
    if later is None:
        return unseen
    kept = len(later.mean)
    return np.concatenate([unseen[:, :kept] @ later.factor, unseen[:, kept:]], axis=1)
