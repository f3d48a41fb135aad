"""A store of recent results whose owner says how many it may hold."""

from collections.abc import Callable, Hashable

from .cache import RecentCache, T


class SmallCache(RecentCache[T]):
    def __init__(self, room: int) -> None:
        super().__init__()
        self.room = room

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        value = super().get(key, build)
        for stale in list(self._entries)[: -self.room]:
            self._entries.pop(stale, None)
        return value
