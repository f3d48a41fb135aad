"""Hands the state at each time of ``save_at`` to the user's ``on_save``, once and in order."""

from collections.abc import Callable

import numpy as np
from probnum import randvars

from .._components.normals import make_storable, random_variable
from .._linalg.arrays import Array, norm
from .._posterior.protocols import Marginal
from .._posterior.result import Result
from .._problem.calls import in_present_error_state
from .._stepping.integration import Integration
from .._stepping.options import Options
from .companions import Companions

OnSave = Callable[[float, randvars.RandomVariable], object]

_DISAGREEMENT = 3  # Two solves disagree if they differ by so many deviations.


class Stream:
    def __init__(self, on_save: OnSave, options: Options) -> None:
        if not callable(on_save):
            raise TypeError(f"on_save is {on_save!r}. Pass a function on_save(t, state).")
        if options.save_at is None:
            raise ValueError("on_save is called at the times of save_at. Pass save_at too.")
        self._on_save, self._as_user = on_save, in_present_error_state()
        self._times = options.save_at
        self._read_at = options.snapped(self._times)
        self._given = self._passed = 0
        self._latest: tuple[Array, float] | None = None
        self.error: BaseException | None = None
        """What ``on_save`` raised."""

    def start_over(self) -> None:
        self._passed = 0

    def give(self, integration: Integration, companions: Companions | None) -> None:
        """Gives the times that the latest step has passed, unless an earlier pass gave them."""
        first, t = self._passed, integration.reached
        if first == len(self._times) or self._read_at[first] > t:
            return
        self._passed = int(self._read_at.searchsorted(t, side="right"))
        times = np.unique(self._read_at[first : self._passed])
        with np.errstate(all="ignore"):
            result = integration.at_saved(times)
            result = companions.at_saved(result, times) if companions else result
        posterior = result.posterior(is_smoothed=False)
        for place in range(max(first, self._given - 1), self._passed):
            marginal = posterior.marginal(float(self._read_at[place]), (0,))
            if place < self._given:
                self._compare(marginal, integration.cautions)
            else:
                self._call(marginal)

    def give_all(self, result: Result, is_smoothed: bool) -> None:
        posterior = result.posterior(is_smoothed)
        for t in self._read_at[self._read_at <= result.end].tolist():
            self._call(posterior.marginal(t, (0,)))

    def _call(self, marginal: Marginal) -> None:
        t = float(self._times[self._given])
        state = random_variable(marginal, len(marginal.mean), id(self))
        make_storable(state)
        self._given += 1
        self._latest = marginal.mean.copy(), _size_of_bars(marginal)
        try:
            self._as_user(self._on_save, t, state)
        except BaseException as error:
            self.error = error
            raise

    def _compare(self, marginal: Marginal, cautions: list[str]) -> None:
        assert self._latest is not None
        mean, bars = self._latest
        allowed = _DISAGREEMENT * (bars + _size_of_bars(marginal)) + 1e-12 * norm(mean)
        if norm(mean - marginal.mean) > allowed:
            cautions.append(
                f"The solve started over after t={self._times[self._given - 1]}, and the states "
                "that on_save got until then are off by more than their error bars. Take these "
                "from the solution."
            )


def _size_of_bars(marginal: Marginal) -> float:
    """Only a solve with measured error bars is compared, since others may be dear to read."""
    return np.inf if marginal.spread is None else float(marginal.variance().sum()) ** 0.5
