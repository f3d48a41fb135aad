"""Bounded stores for results that were used recently, such as the transitions of step sizes.

Threads need no lock: each change is one operation on a dict, and a race only builds a value twice.
"""

from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar

_MAX_ENTRIES = 48
_MAX_BYTES = 2**27


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T")
_S = TypeVar("_S", bound=_Sized)


def recall(kept: dict[Any, T], most: int, key: Hashable, build: Callable[[], T]) -> T:
    """Looks up ``key`` or builds its value. Old entries are dropped so that ``most`` remain."""
    value = kept.pop(key, None)
    if value is None:
        for stale in list(kept)[::-1][most - 1 :]:
            kept.pop(stale, None)
        value = build()
    kept[key] = value
    return value


class RecentCache(Generic[_S]):
    """Always keeps the latest entry, and keeps earlier ones while they are few and small."""

    room = 0  # Unless it is zero, this is a further limit on the number of entries.

    def __init__(self) -> None:
        self._entries: dict[Hashable, _S] = {}

    def get(self, key: Hashable, build: Callable[[], _S]) -> _S:
        value = self._entries.pop(key, None)
        if value is None:
            value = build()
            others = min(_MAX_ENTRIES - 1, _MAX_BYTES // max(value.nbytes, 1))
            for stale in list(self._entries)[::-1][min(others, (self.room or _MAX_ENTRIES) - 1) :]:
                self._entries.pop(stale, None)
        self._entries[key] = value
        return value

    def clear(self) -> None:
        self._entries.clear()
