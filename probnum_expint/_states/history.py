"""Filters whose steps can be recorded in little memory, and rebuilt when they are read."""

from typing import Protocol, runtime_checkable

from .steps import Step


class History(Protocol):
    def kept(self, step: Step, is_location: bool) -> Step:
        """What to record for the next step. It reads the same, and continues the one before.

        At a location, y is likely to be read.
        """


@runtime_checkable
class Compactable(Protocol):
    def history(self, interval: int, is_frugal: bool) -> History | None:
        """One that keeps every ``interval``-th state whole, or None if it would not pay.

        A frugal one saves memory even where that costs time.
        """
