"""A history of innovations. All else in a step follows from the state before it and a few scalars.

So most states are recorded without their long arrays, and replayed from a checkpoint when read.
"""

from dataclasses import replace

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.cache import RecentCache
from ...._states.mean import Orders
from ...._states.steps import Step
from . import algebra
from .model import SplitGaussian, SplitModel

# From so many unknowns on, a replay is cheap beside the reading, or cheaper than fresh memory.
_SMALLEST_IF_FRUGAL, _SMALLEST = 1000, 2**14
_RECENT_STATES = 2
# A transition is as large as a state, so their cache must not outgrow the history.
_FEWEST_TRANSITIONS, _STEPS_PER_TRANSITION = 2, 16


def history_for(model: SplitModel, interval: int, is_frugal: bool) -> "SplitHistory | None":
    size, _, count = model.rate.shape
    if size > count:  # The transitions of large blocks are too costly to repeat.
        return None
    pays = model.size >= _SMALLEST_IF_FRUGAL if is_frugal else size == 1 and model.size >= _SMALLEST
    return SplitHistory(interval, is_frugal) if pays else None


class SplitHistory:
    def __init__(self, interval: int, is_frugal: bool) -> None:
        self._interval, self._is_frugal, self._count = interval, is_frugal, 0
        self._recent: RecentCache[SplitGaussian] = RecentCache()
        self._recent.room = _RECENT_STATES
        # This pairs the latest state with its stand-in.
        self._latest: tuple[SplitGaussian, SplitGaussian] | None = None

    def kept(self, step: Step, is_location: bool) -> Step:
        start, end, self._count = step.start, step.end, self._count + 1
        if self._latest is not None and start is self._latest[0]:
            start = self._latest[1]
        if not (type(end) is SplitGaussian and isinstance(start, SplitGaussian)):
            return replace(step, start=start)

        stand_in = end
        if self._count % self._interval:
            stand_in = ReplayedGaussian(replace(step, start=start), self._recent, self._count)
            self._recent.get(self._count, lambda: end)
            if is_location and not self._is_frugal:
                stand_in.keep_value(end)
        if self._is_frugal:
            end.model.allow_transitions(_FEWEST_TRANSITIONS + self._count // _STEPS_PER_TRANSITION)
        self._latest = end, stand_in
        return replace(step, start=start, end=stand_in)


class ReplayedGaussian(SplitGaussian):
    """``mean``, ``y_factor`` and ``bridge`` are rebuilt on access."""

    def __init__(self, step: Step, recent: RecentCache[SplitGaussian], key: int) -> None:
        start, end, innovation = step.start, step.end, step.innovation
        assert isinstance(start, SplitGaussian) and isinstance(end, SplitGaussian)
        assert innovation is not None
        self.model, self.step, self.sigma = end.model, end.step, end.sigma
        self.z_factor = end.z_factor
        self._start, self._innovation, self._recent, self._key = start, innovation, recent, key
        self._value: SplitGaussian | None = None

    def keep_value(self, end: SplitGaussian) -> None:
        """Keeps enough of ``end`` that the smoothed y can be read without a replay."""
        self._value = self._with(end.mean[:1].copy(), end.z_factor, end.y_factor, np.empty(0))

    def mean_of(self, orders: Orders, latent_mean: Array | None = None) -> Array:
        source = self._whole() if orders[-1] or self._value is None else self._value
        return source.mean_of(orders, latent_mean)

    def __getattr__(self, name: str) -> Array:
        if name not in ("mean", "y_factor", "bridge"):
            raise AttributeError(name)
        return getattr(self._whole(), name)

    def _whole(self) -> SplitGaussian:
        return self._recent.get(self._key, self._replayed)

    def _replayed(self) -> SplitGaussian:
        start = self._start._whole() if isinstance(self._start, ReplayedGaussian) else self._start
        model, ratio = self.model, self.step / start.step
        transition, kernels = model.transition(self.step), algebra.for_rate(model.rate, True)
        with np.errstate(all="ignore"):
            found = start.conditioned(kernels, transition, self.step, self.sigma, 0.0)
            predicted = kernels.predict(transition.table, start.mean, ratio)
            residual = found.seen[0] * self._innovation[0]
            mean = kernels.correct(predicted, found.gain, found.seen, residual)[0]
        return self._with(mean, self.z_factor, found.y_factor, found.bridge)
