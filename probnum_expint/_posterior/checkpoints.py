"""The values of a backward recursion, of which only some are kept."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Checkpointed(Generic[T]):
    """``self[i] = before(i, self[i + 1])``, from None at ``last``.

    It keeps every ``interval``-th value, and those of the stretch that was read last.
    """

    def __init__(self, before: Callable[[int, T | None], T | None], last: int, interval: int):
        self._before, self._last, self._interval = before, last, interval
        self._kept: dict[int, T | None] = {last: None}
        self._stretch: dict[int, T | None] = {}  # replaced and never changed, as threads share it
        value = None
        for index in reversed(range(last)):
            value = before(index, value)
            if index % interval == 0:
                self._kept[index] = value

    def __getitem__(self, index: int) -> T | None:
        if index in self._kept:
            return self._kept[index]
        stretch = self._stretch
        if index not in stretch:
            self._stretch = stretch = {}  # frees the old one first
            stretch, first = {}, index - index % self._interval
            stop = min(first + self._interval, self._last)
            value = self._kept[stop]
            for earlier in range(stop - 1, first, -1):
                value = stretch[earlier] = self._before(earlier, value)
            self._stretch = stretch
        return stretch[index]
