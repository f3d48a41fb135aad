"""The states and steps of a solve. Subclasses know how to read the mean between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from .._linalg.arrays import Array
from .._states.mean import Coordinates, Orders, State
from .._states.steps import Step

if TYPE_CHECKING:
    import typing_extensions

    _State = typing_extensions.TypeVar("_State", bound=State, covariant=True, default=State)
else:
    _State = TypeVar("_State", covariant=True)

SAME_TIME = 1e-25  # As a share of the step. Powers of smaller shares would underflow.


@dataclass(eq=False)
class Record(Generic[_State]):
    """The states at ``times``, and the steps between them where these were kept.

    A jump shows as a state that is not the end of the step before it.
    """

    times: Array
    states: list[_State]
    steps: list[Step[_State] | None]
    inflation: float = 1.0
    """The factor on all local standard deviations that calibrates a constant diffusion."""
    step_log: Array | None = None
    """Rows of time, length and sigma, if the steps were not kept."""
    checkpoint_interval: int = 1
    """A smoother keeps the latents of every so many times."""

    @property
    def model(self) -> Coordinates:
        return self.states[0].model

    @property
    def switched_at(self) -> float | None:
        """The last time at which one method took over from another."""
        return None

    @property
    def batch_size(self) -> int:
        """How many times to read at once."""
        return 2**17 // self.model.size + 1

    @cached_property
    def roundings(self) -> Array | None:
        """The variance that rounding has left in each state, if it is tracked."""
        return None

    def means_at(self, times: Array, is_smoothed: bool, orders: Orders) -> Array:
        """``(len(times), len(orders), ...)`` in the model's own coordinates, at ascending times."""
        raise NotImplementedError

    def sharpened_means_at(self, times: Array, orders: Orders) -> Array:
        """Like the means without smoothing, but within a step they know that step's end."""
        return self.means_at(times, False, orders)

    def extrapolation_variance(self, t: float, orders: Orders) -> Array | None:
        """What the prior adds after the last time, ``(len(orders), d)``. None up to there."""
        raise NotImplementedError

    def converted(self, model: Coordinates, means: Array) -> Array:
        """Derivatives in the coordinates of one of the states, in those of ``self.model``."""
        return means

    @cached_property
    def changes_of_model(self) -> Array:
        """The indices of the states at which a callback changed the coordinates."""
        return np.zeros(0, int)

    def require_known(self, times: Array) -> None:
        if (times < self.times[0]).any():
            raise NotImplementedError(
                f"t={times.min()} lies left of t0={self.times[0]}, where the solution is not "
                "defined. Ask for later times, or solve from an earlier t0."
            )
        is_known = self.knows(times).all()
        if not (is_known or self.steps):
            raise ValueError(f"t must be {self.times[0]}: this solution holds only that time.")
        if not is_known:
            raise ValueError(
                "t includes times that were not saved. With save_at and dense_output=False only "
                "the saved times are kept: add these to save_at, or pass dense_output=True."
            )

    def knows(self, times: Array) -> Array:
        """Whether each of these times, none of them before the first, can be read."""
        indices = self.times.searchsorted(times, side="right") - 1
        return (self.times[indices] == times) | (~self._is_forgotten[indices] & bool(self.steps))

    @cached_property
    def _is_forgotten(self) -> Array:
        """Whether the step after each time was not kept."""
        is_forgotten = np.zeros(len(self.times), bool)
        is_forgotten[: len(self.steps)] = [step is None for step in self.steps]
        return is_forgotten

    def step(self, index: int) -> Step[_State]:
        step = self.steps[index]
        assert step is not None
        return step

    def is_continued(self, index: int) -> bool:
        """Whether the next state is the end of step ``index``, with no jump."""
        return self.states[index + 1] is self.step(index).end

    def diffusions(self) -> tuple[Array, Array]:
        """The ends of the steps, from t0 on, and the squared diffusion of each step."""
        log = self.step_log
        if log is None:
            log = np.array([(t, g.step, g.sigma) for t, g in zip(self.times, self.states)])
        times, steps, sigmas = log.T
        with np.errstate(all="ignore"):
            powers = (2 * self.model.order + 1) * np.log(steps[1:])
            return times, np.exp(2 * np.log(self.inflation * sigmas[1:]) - powers)
