"""What the stepper of the filters asks of each covariance structure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ..._linalg.arrays import Array
from ..._problem.field import Field
from ..._states.gaussian import Gaussian
from ..._states.steps import GivenState, Step
from ..._stepping.protocol import History


@dataclass
class Needs:
    """What a solve asks of a filter that approximates."""

    tolerance: Callable[[Array, Array], float]
    """Given y and some units, it returns the error in those units that all components may have."""
    has_local_variance: bool
    field: Field


class FilterTrial(Protocol):
    """A ``Trial`` of a filter. It has evaluated f at the predicted y, which is ``value``."""

    t: float
    h: float
    value: Array
    misfit: float
    """The size of the residual, in a norm that costs no transform."""

    @property
    def values_at(self) -> None:
        return None

    def error(self) -> Array: ...

    def defect(self) -> Array:
        """Returns ``h (f - y')`` at the prediction."""

    def rate_drift(self) -> float:
        """Returns how far the Jacobian at the end is from the step's rate, or zero if unknown."""
        return 0.0

    def iterate(self) -> float:
        """Evaluate f again at the corrected y, and have the update use that value instead.

        Gives the rate of contraction: the size of the second correction over that of the first.
        """

    def step(self) -> Step[Gaussian]: ...

    def correction(self) -> Array:
        """Returns how far the update moves each component of y."""


class Filter(Protocol):
    """Takes the steps of one scheme on one problem. It accepts only states of its own kind."""

    mixes_components: bool = False
    """Whether its coordinates are those of a transform."""

    def initial(self, t: float, y: Array, step: float, reach: float) -> Gaussian: ...

    def given(self, state: GivenState, step: float, sigma: float, before: Any) -> Gaussian: ...

    def restarted(self, old: Any, t: float, step: float, reach: float) -> Gaussian: ...

    def relinearized(self, start: Any, t: float, h: float) -> Gaussian:
        """Returns the same state, with the Jacobian there as the rate of the next steps."""
        return start

    def attempt(self, start: Any, t: float, h: float) -> FilterTrial: ...

    def history(self, interval: int, is_frugal: bool) -> History | None:
        return None
