"""The signal that a step cannot be taken."""

from collections.abc import Callable


class StepFailure(RuntimeError):
    """A step met NaN or infinity; the message says where."""

    repeat: Callable[[], object] | None = None
    """Calls f where it failed, and lets its exception or its warning reach the user."""


class Raised(StepFailure):
    """f raised an exception that may only mean that y is outside its domain."""


OVERFLOW = "the solution or its variance overflowed"
