"""What a solution needs from its error bars, and what measured ones need from a solve."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._guards import memory
from .._linalg.arrays import Array
from .._states.covariance import Draw
from .._states.mean import Orders
from .spread import Spread

DrawFor = Callable[[slice], Draw]
"""The source of random numbers for a range of samples."""


class Marginal(NamedTuple):
    """Some derivatives at one time, coordinate by coordinate. All but the mean comes on demand."""

    mean: Array
    variance: Callable[[], Array]
    covariance: Callable[[], Array]
    root: Callable[[], Array]
    deviations: Callable[[int, DrawFor], Array]
    """So many samples minus the mean."""
    spread: Spread | None = None
    """The covariance as a few rows, if it has that form."""
    product: Callable[[Array], Array] | None = None
    """Multiplies each of some rows by the covariance, if that is cheaper than forming it."""
    inputs: int = 0
    """How many uncertain inputs are in the covariance."""


class Posterior(Protocol):
    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        """Means and variances, each ``(len(times), d * len(orders))``."""

    def means(self, times: Array, orders: Orders) -> Array:
        """The means alone."""

    def marginal(self, t: float, orders: Orders) -> Marginal: ...

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        """Joint samples ``(count, len(times), d * len(orders))``."""


def require_covariances(count: int, size: int, is_complex: bool) -> None:
    what = f"Forming {count} full {size} x {size} covariance(s)"
    memory.require((count + 2) * size**2, is_complex, what, "Read .std or .var, draw samples")
