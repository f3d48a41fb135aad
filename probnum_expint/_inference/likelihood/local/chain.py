"""The local posterior minus its mean, as a Markov chain that runs forwards over any times.

Its state is y and some latents. A link mixes the latents with fresh noise into new latents and into
inputs, which move y. In split form one small matrix does that for all coordinates alike.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.rotation import rotate
from ...._posterior.smoother import joint_factor
from ...._posterior.trajectory import Trajectory
from ...._states.chain import Effect
from ...._states.covariance import Deviation, Latent


class Link(NamedTuple):
    t: float | None  # This is the time at the end of the link, or None if nobody asked for it.
    mixing: Array  # It maps (old latents, fresh noise) to (inputs, new latents).
    old: int
    inputs: int
    effect: Effect | None  # It is None if the inputs are y itself.


@dataclass
class _ForwardTransition:
    """At the start of a step, ``xi = root a`` for a standard normal latent a.

    ``onwards`` maps (a, fresh noise) to the next such latent, and to the noise w of the step.
    """

    root: Array
    onwards: Array
    kept: int


class Chain:
    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory = trajectory

        transitions = [_ForwardTransition(np.eye(trajectory.states[-1].columns), np.zeros(0), 0)]
        for index in reversed(range(len(trajectory.steps))):
            step, root = trajectory.step(index), transitions[-1].root
            later = Latent(np.zeros(len(root)), root) if trajectory.is_continued(index) else None
            joint, old = joint_factor(step, later, rows=None), step.start.columns
            kept, size = len(root) if later else 0, joint.shape[1]
            root, orthogonal = np.zeros((0, 0)), np.eye(size)
            if old:
                root, rotation = rotate(joint[:old])
                orthogonal = rotation.rows(size)
            onwards = np.concatenate([orthogonal[:kept], joint[old:] @ orthogonal])
            transitions.append(_ForwardTransition(root, onwards, kept))
        self._transitions = transitions[::-1]

    def snapped(self, times: Array) -> Array:
        """Moves each time that is within rounding of a step onto that step."""
        places = map(self._trajectory.locate, times.tolist())
        steps = self._trajectory.times
        return np.array([t if since else steps[i] for t, (i, since) in zip(times, places)])

    def links(self, times: Array) -> Iterator[Link]:
        """Yields the links up to the last of these times, which must be snapped."""
        trajectory, wanted = self._trajectory, np.unique(times)
        asked, bounds = set(wanted.tolist()), np.append(trajectory.times, math.inf).tolist()
        latents = 0
        for index, (start, end) in enumerate(itertools.pairwise(bounds)):
            is_continued = index and trajectory.is_continued(index - 1)
            found = [] if is_continued else [self._start(index, latents)]
            if start < wanted[-1]:
                inside = wanted[wanted.searchsorted(start, "right") : wanted.searchsorted(end)]
                found += self._across(index, inside.tolist(), end if end <= wanted[-1] else None)
            for link in found:
                latents = len(link.mixing) - link.inputs
                yield link if link.t in asked else link._replace(t=None)
            if end > wanted[-1]:
                return

    def _start(self, index: int, old: int) -> Link:
        """Returns a link that starts the chain anew at a state, independently of the past."""
        root = self._transitions[index].root
        inputs, effect = self._trajectory.states[index].first_link(root)
        mixing = np.pad(np.concatenate([inputs, np.eye(len(root))]), [(0, 0), (old, 0)])
        return Link(float(self._trajectory.times[index]), mixing, old, len(inputs), effect)

    def _across(self, index: int, inside: list[float], end: float | None) -> Iterator[Link]:
        """Within a step, the latents are the ``front`` (zeta, or all of a general state), the
        next step's latent, and the noise that is yet to come."""
        trajectory, transition = self._trajectory, self._transitions[index]
        is_last, now = index == len(trajectory.steps), float(trajectory.times[index])
        start = trajectory.states[index] if is_last else trajectory.step(index).start
        like = start if is_last else trajectory.step(index).end
        rows, scale = like.model.noise_rows, start.step
        front, old = start.front_factor @ transition.root, len(transition.root)
        rest = np.zeros((0, old)) if is_last else transition.onwards
        front = np.pad(front, [(0, 0)] * (front.ndim - 1) + [(0, rest.shape[1] - old)])
        shape = front.shape[:-1]
        for t in inside:
            noise = np.eye(rows, rest.shape[1] + rows, rest.shape[1])
            front, rest = (np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, rows)]) for x in (front, rest))
            if not is_last:
                late, is_whole = float(trajectory.times[index + 1]) - t, t == inside[0]
                split = like.split_noise(t - now, late, is_whole)
                noise, left = np.split(split @ np.concatenate([rest[transition.kept :], noise]), 2)
                rest = np.concatenate([rest[: transition.kept], left])
            (inputs, effect), front = like.inner_link(Deviation(front, scale), t - now, noise)
            mixing = np.concatenate([inputs, front.reshape(-1, front.shape[-1]), rest])
            yield Link(t, mixing, old, len(inputs), effect)
            old, scale, now = len(mixing) - len(inputs), t - now, t
            front, rest = np.split(np.eye(old), [math.prod(shape)])
            front = front.reshape(*shape, old)
        if end is not None and trajectory.is_continued(index):
            following, noise = rest[: transition.kept], rest[transition.kept :]
            dt, root = end - now if inside else like.step, self._transitions[index + 1].root
            inputs, effect = like.last_link(Deviation(front, scale), dt, noise, root, following)
            yield Link(end, np.concatenate([inputs, following]), old, len(inputs), effect)
