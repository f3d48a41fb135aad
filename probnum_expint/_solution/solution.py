"""The solution of a solve, and the error of a failed one."""

from functools import cached_property
from typing import Any

import numpy as np
from probnum.diffeq import odefilter

from .._guards import memory
from .._linalg.arrays import Array
from .._posterior.measured import MeasuredPosterior
from .._posterior.moments import require_finite
from .._posterior.result import SolverStats
from .._posterior.reversed import ReversedPosterior
from . import storage
from .marginals import Marginals
from .views import FilteredStates, ResultView, SmoothedStates, Times, full_states


class _StatesOfSolution(np.ndarray):
    """Its random variables cannot be pickled, so ``np.savez`` stores the solution for them."""

    solution: object = None

    def __reduce__(self) -> Any:
        if self.solution is None:
            return np.asarray(self).__reduce__()
        whole = np.empty(1, object)
        whole[0] = self.solution
        return whole.reshape(()).__reduce__()


class ExponentialSolution(ResultView, odefilter.ODEFilterSolution):
    """The posterior over the solution, with the interface of probnum's ``ODEFilterSolution``.

    Solvers build it, and threads may share it. It holds none of the problem's functions, unless a
    large linear part or Jacobian is known only by products. Reading raises if that has changed.
    """

    def __init__(self, kalman_posterior: FilteredStates | SmoothedStates) -> None:
        if not isinstance(kalman_posterior, FilteredStates | SmoothedStates):
            raise TypeError(
                f"kalman_posterior is a {type(kalman_posterior).__name__}. Pass that of an "
                "ExponentialSolution, or use probnum's ODEFilterSolution."
            )
        super().__init__(kalman_posterior._result, kalman_posterior._is_smoothed, orders=(0,))
        self.kalman_posterior = kalman_posterior

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        states = np.fromiter(self, object, len(self)).view(_StatesOfSolution)
        states.solution = self
        return states

    @property
    def stats(self) -> SolverStats:
        """The work that the solve took, and the choices that it made."""
        return self._result.stats

    @property
    def t_events(self) -> list[Array]:
        """For each event function, the times of its roots."""
        return [self._time_sign * log.times for log in self._result.events]

    @property
    def t_events_std(self) -> list[Array]:
        """The measured standard deviations of ``t_events``."""
        return [log.stds.copy() for log in self._result.events]

    @property
    def y_events(self) -> list[Array]:
        """For each event function, a row with the state at each root, before any reset."""
        return [log.states.copy() for log in self._result.events]

    @cached_property
    def derivatives(self) -> Marginals:
        result, posterior = self._result, self._posterior
        if self._time_sign < 0:
            posterior = ReversedPosterior(posterior, result.prior.size)
        times = result.snapped(result.locations)
        return Marginals(posterior, self._key, result.trajectory.model, times, (1,))

    def error_estimate(self, t: Times | None = None) -> Array:
        """The measured error, mean minus truth, at a time or times; by default at ``locations``."""
        result = self._result
        if result.measurement is None:
            reason = "it could not be" if result.stats.unmeasured_from is not None else "none was"
            raise ValueError(
                f"This solution has no measured error: {reason} measured. Solve with "
                'calibration="global", and with no callback that replaces the state.'
            )
        times = self._known_times(t)
        if (times > result.measurement.until).any():
            raise ValueError(
                f"t={times.max()} lies beyond t={result.measurement.until}, up to which the "
                "error was measured. Ask for earlier times."
            )
        measured = MeasuredPosterior(result.trajectory, result.measurement, self._is_smoothed)
        errors = measured.errors(times)[1][:, 0]
        require_finite(errors)
        return errors if t is None or np.iterable(t) else errors[0]

    @property
    def filtering_solution(self) -> "ExponentialSolution":
        if isinstance(self.kalman_posterior, FilteredStates):
            return self
        filtering = ExponentialSolution(self.kalman_posterior.filtering_posterior)
        return filtering if self._time_sign > 0 else filtering._reversed()

    def _reversed(self) -> "ExponentialSolution":
        """Turns this solution of a problem in the time -t into that in t."""
        self._time_sign = -1
        return self

    def _means(self, times: Array) -> Array:
        return self._posterior.means(self._known_times(times), (0,))

    @cached_property
    def proj_to_y(self) -> Array:
        return self._projection(0)

    @cached_property
    def proj_to_dy(self) -> Array:
        return self._projection(1)

    def _projection(self, derivative: int) -> Array:
        prior = self._result.prior
        entries, remedy = (prior.order + 2) * prior.size**2, "Slice the full state instead"
        memory.require(entries, False, "The projection matrix", remedy)
        return self.kalman_posterior.transition.proj2coord(derivative)

    def __repr__(self) -> str:
        return f"<ExponentialSolution with shape {self.states.shape}, {self.stats}>"

    def __getstate__(self) -> dict[str, Any]:
        views = {"is_smoothed": self._is_smoothed, "time_sign": self._time_sign}
        return storage.dump(self._result) | views

    def __setstate__(self, state: dict[str, Any]) -> None:
        ExponentialSolution.__init__(
            self, full_states(storage.restore(state), state["is_smoothed"])
        )
        self._time_sign = state.get("time_sign", 1)


class SolverError(RuntimeError):
    """A solve stopped before ``tmax``.

    ``t`` is the time of the last good step, and ``partial_solution`` the solution up to it.
    """

    def __init__(self, message: str, t: float, partial_solution: ExponentialSolution) -> None:
        super().__init__(message)
        self.t, self.partial_solution = t, partial_solution

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.t, self.partial_solution)
