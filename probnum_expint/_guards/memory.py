"""The limit on dense matrices."""

import numbers

_limit = 4.0 * 2**30

LARGEST_FREE_BLOCK = 8  # Blocks up to this size cost a few vectors, and do not count as dense.

USE_STRUCTURE = (
    'Use method="expint" with its default linearization and process noise, which needs no dense '
    "matrices"
)


class MemoryLimitError(MemoryError, ValueError):
    """Dense matrices would exceed the limit; nothing was allocated."""


def set_memory_limit(n_bytes: float) -> float:
    """Set how many bytes of dense matrices one step or one query may need.

    The limit holds for the whole process and starts at 4 GiB. Returns the previous limit.
    """
    global _limit
    if not isinstance(n_bytes, numbers.Real) or not n_bytes > 0:
        raise ValueError(
            f"n_bytes must be a positive number of bytes, got {n_bytes!r}. "
            "Pass float('inf') to lift the limit."
        )
    previous, _limit = _limit, float(n_bytes)
    return previous


def allows(entries: float, is_complex: bool) -> bool:
    return entries * (16 if is_complex else 8) <= _limit


def require(entries: float, is_complex: bool, what: str, remedy: str = USE_STRUCTURE) -> None:
    """Refuse ``what`` if it needs more matrix ``entries`` than the limit allows."""
    if not allows(entries, is_complex):
        needed = entries * (16 if is_complex else 8)
        raise MemoryLimitError(
            f"{what} needs about {needed / 2**30:.3g} GiB of dense matrices, above the memory "
            f"limit of {_limit / 2**30:.3g} GiB. {remedy}, or raise the limit with "
            "probnum_expint.set_memory_limit(n_bytes)."
        )
