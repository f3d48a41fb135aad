"""The record of a solve that kept only its means at some times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg.arrays import Array
from .._states.mean import Coordinates, Orders
from .floor import find
from .record import Record

LARGE_STATE = 1000  # A state with more components is saved more sparingly.


class SavedRecord(Record):
    """``outline`` has the states at both ends and where the method changed, and no steps."""

    def __init__(self, outline: Record, saved: "list[SavedMeans]") -> None:
        self.outline, self.saved = outline, saved
        self._saved_times = np.concatenate([np.zeros(0), *(each.times for each in saved)])
        self._firsts = np.cumsum([0, *(len(each.times) for each in saved)])
        times = np.union1d(outline.times, self._saved_times)
        steps = [None] * (len(times) - 1)
        super().__init__(times, outline.states, [*steps], outline.inflation, outline.step_log)

    @property
    def model(self) -> Coordinates:
        return self.outline.model

    @property
    def switched_at(self) -> float | None:
        return self.outline.switched_at

    @cached_property
    def roundings(self) -> Array | None:
        outline, tracked = self.outline, [x for x in self.saved if x.rounding is not None]
        if outline.roundings is None:
            return None
        found = outline.roundings[outline.times.searchsorted(self.times, side="right") - 1]
        for each in tracked:
            inner = each.times[~find(each.times, outline.times)[1]]
            found[self.times.searchsorted(inner)] += each.rounding
        return found

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        places, is_saved = find(times, self._saved_times) if self.saved else (times, times < times)
        if not is_saved.any():
            return self.outline.means_at(times, is_smoothed, orders)
        places = places[is_saved]
        owners = self._firsts.searchsorted(places, side="right") - 1
        groups = np.split(places, np.flatnonzero(np.diff(owners)) + 1)
        pairs = zip(np.unique(owners).tolist(), groups)
        means = np.concatenate([self._read(k, some - self._firsts[k], orders) for k, some in pairs])
        if is_saved.all():
            return means
        found = np.empty((len(times), *means.shape[1:]), means.dtype)
        found[is_saved] = means
        found[~is_saved] = self.outline.means_at(times[~is_saved], is_smoothed, orders)
        return found

    def _read(self, owner: int, places: Array, orders: Orders) -> Array:
        saved = self.saved[owner]
        if orders[-1] >= saved.means.shape[1]:
            raise ValueError(
                f"With on_save and dense_output=False, a state of over {LARGE_STATE} components is "
                "kept without its derivatives. To read them, leave on_save out."
            )
        return self.converted(saved.model, saved.means[places[:, None], list(orders)])

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        return self.outline.extrapolation_variance(t, orders) if t > self.times[-1] else None

    def converted(self, model: Coordinates, means: Array) -> Array:
        return self.outline.converted(model, means)


@dataclass(eq=False, slots=True)
class SavedMeans:
    """Those at some times within one step, as ``(times, derivatives, ...)``."""

    times: Array
    model: Coordinates
    means: Array
    rounding: Array | None
