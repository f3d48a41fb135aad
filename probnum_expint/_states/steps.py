"""A filter and its steps. They are generic in the state, which is a ``Gaussian`` by default."""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from .._linalg.arrays import Array
from .._linalg.rotation import Rotation
from .gaussian import Gaussian
from .mean import Mean

if TYPE_CHECKING:  # defaults need Python 3.13 at run time, but type checkers bring these stubs
    import typing_extensions

    _Out = typing_extensions.TypeVar("_Out", bound=Mean, covariant=True, default=Gaussian)
    _Own = typing_extensions.TypeVar("_Own", bound=Mean, contravariant=True, default=Any)
else:
    _Out, _Own = TypeVar("_Out", covariant=True), TypeVar("_Own", contravariant=True)


class GivenState(NamedTuple):
    """Unscaled derivatives ``(q + 1, d)``, and their covariance factor unless they are certain."""

    mean: Array
    factor: Array | None = None


@dataclass
class Needs:
    """What a solve asks of a filter that approximates."""

    tolerance: Callable[[Array, Array], float]
    """Near a value, the error in given units that all components may have at once."""
    has_local_variance: bool
    tolerances: Callable[[Array], Array]
    """Near a value, the local error that each component may have."""


@dataclass(eq=False)
class Step(Generic[_Out]):
    """One accepted step. Without smoothing, the rotation and the innovation are dropped."""

    start: _Out
    end: _Out
    rotation: Rotation | None
    innovation: Array | None


if TYPE_CHECKING:  # a generic NamedTuple needs Python 3.11 at run time

    class Update(NamedTuple, Generic[_Out]):
        step: Step[_Out]
        innovation_norm: float

else:
    Update = namedtuple("Update", ["step", "innovation_norm"])


class Trial(Protocol[_Out]):
    """A step of length ``h`` to ``t``, evaluated but with no covariance touched yet."""

    t: float
    h: float

    @property
    def value(self) -> Array:
        """The predicted y."""

    @property
    def misfit(self) -> float:
        """The size of the residual, in a norm that costs no transform."""

    def error(self) -> Array:
        """The local error estimate of each component of y."""

    def defect(self) -> Array:
        """``h (f - y')`` at the prediction."""

    def rate_drift(self) -> float:
        """How far the Jacobian at the end is from the rate of the step; zero if unknown."""

    def iterate(self) -> float:
        """Evaluate f again at the corrected y, and have the update use that value instead.

        Gives the rate of contraction: the size of the second correction over that of the first.
        """

    def update(self) -> Update[_Out]:
        """Condition on the ODE. The result is kept, so asking again is free."""

    def correction(self) -> Array:
        """How far the update moves each component of y."""


class DenseTrial(Protocol):
    """A trial that knows y within its step, and so can be probed there at little cost."""

    is_linear: bool
    """Whether f was linear at all points that the step has seen."""
    has_dear_factors: bool
    """Whether another step size would cost more in factorizations than a step does."""

    def values_at(self, shares: Array) -> Array: ...

    def errors_at(self, shares: Array) -> Array:
        """The local error of each component, as the defect at each share of the step tells it."""

    def damped(self, vector: Array) -> Array:
        """Without most of its stiff modes."""


class Filter(Protocol[_Out, _Own]):
    """The steps of one scheme on one problem.

    It takes back only states of its own kind, which ``selection`` checks and then hides.
    """

    def initial(self, t: float, y: Array, step: float, reach: float) -> _Out:
        """y and its derivatives without uncertainty, from values of f within ``reach`` of t."""

    def given(self, state: GivenState, step: float, sigma: float, before: Mean | None) -> _Out:
        """A state from outside, in place of ``before`` if there is one."""

    def restarted(self, old: _Own, t: float, step: float, reach: float) -> _Out:
        """The same y on the same latent, with the derivatives that f gives it at ``t``."""

    def relinearized(self, start: _Own, t: float, h: float) -> _Out:
        """The same state, with the Jacobian there as the rate of the steps that leave it."""

    def attempt(self, start: _Own, t: float, h: float) -> Trial[_Out]:
        """Predict over ``h``, and evaluate the ODE at the step's end ``t``."""
