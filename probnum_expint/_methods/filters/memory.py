"""Whether a covariance of the whole state stays within the memory limit."""

from ..._guards import memory

_WORKING_COPIES = 16  # One step holds so many copies of the full covariance.


def dense_entries(size: int, order: int) -> int:
    """Returns how many numbers a step in split form holds if its rate is a dense matrix."""
    return (45 + 8 * order) * size**2


def full_covariance_fits(size: int, order: int) -> bool:
    return memory.allows(_WORKING_COPIES * (size * (order + 1)) ** 2, is_complex=False)


def require_full_covariance(size: int, order: int, is_complex: bool) -> None:
    what = f"A step of the general filter on {size} unknowns at order {order}"
    memory.require(_WORKING_COPIES * (size * (order + 1)) ** 2, is_complex, what)
