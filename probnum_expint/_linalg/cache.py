"""A bounded store for the transitions of recently used step sizes."""

from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

_MAX_ENTRIES = 48
_MAX_BYTES = 2**27


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=_Sized)


class RecentCache(Generic[T]):
    """Keeps the latest entry always, and earlier ones while they are few and small.

    Threads need no lock: each change is one operation on a dict, and a race only builds twice.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        value = self._entries.pop(key, None)
        if value is None:
            value = build()
            room = min(_MAX_ENTRIES - 1, _MAX_BYTES // max(value.nbytes, 1))
            for stale in list(self._entries)[::-1][room:]:
                self._entries.pop(stale, None)
        self._entries[key] = value
        return value

    def clear(self) -> None:
        self._entries.clear()
