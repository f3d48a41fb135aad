"""What a solution needs from its error bars, and what measured ones need from a solve."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._guards import memory
from .._linalg.arrays import Array
from .._states import Coordinates, Draw, Mean, Orders

DrawFor = Callable[[slice], Draw]
"""The source of random numbers for a range of samples."""


class MeanTrajectory(Protocol):
    """The mean of a solve at any time: all that measured error bars need of it."""

    @property
    def times(self) -> Array: ...

    @property
    def gaussians(self) -> Sequence[Mean]:
        """The states at ``times``."""

    @property
    def model(self) -> Coordinates: ...

    @property
    def batch_size(self) -> int:
        """How many times to read at once."""

    @property
    def changes_of_model(self) -> Array:
        """The indices of the states at which a callback changed the coordinates."""

    @property
    def roundings(self) -> Array | None:
        """``model.rounding`` of each state, ``(len(times), d)``, if it is tracked."""

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        """``(len(times), len(orders), ...)`` in the model's own coordinates.

        There is at least one time. They ascend, and no change of model lies between them.
        """

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        """Like the filtered means, but within a step they know the data at that step's end."""

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        """What the prior adds after the last time, ``(len(orders), d)``; None up to there."""


class Marginal(NamedTuple):
    """Some derivatives at one time, coordinate by coordinate. All but the mean comes on demand."""

    mean: Array
    variance: Callable[[], Array]
    covariance: Callable[[], Array]
    root: Callable[[], Array]
    deviations: Callable[[int, DrawFor], Array]
    """So many samples minus the mean."""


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
