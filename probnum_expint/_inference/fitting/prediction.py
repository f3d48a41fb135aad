"""The solution at the estimate, widened to first order by the uncertainty of the parameters."""

import numpy as np

from ..._linalg.arrays import Array, abs2
from ..._posterior.ensemble import Terms, WidenedPosterior
from ..._posterior.observation import observed_at_once
from ..._states.mean import Orders
from ..data.readings import Series
from ..sensitivities.differences import Differences
from ..sensitivities.linear_states import LinearStates
from .problem import FitProblem, Simulation


class Prediction(WidenedPosterior):
    """A posterior that knows just the given times. ``root`` is of the parameters' covariance.

    Its terms come from the slopes of the fit. Unlike solves far out, these stay within the bounds,
    and exist for parameters that the data leave open.
    """

    def __init__(
        self, problem: FitProblem, simulation: Simulation, times: Array, root: Array
    ) -> None:
        self._space, theta = problem.space, problem.start
        forward, (t0, tmax) = simulation.model, simulation.model.span
        if times.min(initial=t0) < np.nextafter(t0, -np.inf):
            raise ValueError(f"t={times.min()} lies before t0={t0}. Ask for later times.")
        self._times, self._root = np.unique(times) if len(times) else np.array([t0]), root
        self._varied = np.flatnonzero(root.any(axis=1)).tolist()
        forward.begin_prediction(simulation.data_times)
        until = float(self._times[-1]) if self._times[-1] > tmax else None
        with np.errstate(all="ignore"):
            run = forward.solve(theta, self._times, until, is_trial=False)
            forward.prepare_replay(run, is_coarse=False)
            slopes = simulation.slopes.of(run, self._varied)
            slopes |= simulation.slopes.overlooked(run, sorted({*self._varied} - {*slopes}))
        simulation.function.restore(theta)  # A matrix-free posterior calls f when it is read.
        self._function, self._linear = simulation.function, LinearStates(theta, run.states, slopes)
        self.states, self.model = run.states, run.solution._result.trajectory.model
        self.read_at = run.solution._result.snapped(self._times.clip(min=t0))
        self._columns = np.zeros((root.shape[1], *run.states.shape), run.states.dtype)
        for index, slope in slopes.items():
            self._columns += root[index, :, None, None] * slope
        super().__init__(run.solution._posterior, len(self._varied), len(self._times))

    def places(self, times: Array) -> Array:
        """Of given times, in ``states`` and in ``read_at``."""
        return self._times.searchsorted(times)

    def terms(self, times: Array, orders: Orders, centre: Array) -> Terms:
        places = self.read_at.searchsorted(times, side="right") - 1
        return Terms(np.zeros_like(centre), self._columns[:, places])

    def band(
        self, series: Series, times: Array, is_log: bool, labels: Array | None = None
    ) -> tuple[Array, Array]:
        """The mean and the deviation of an observable or its logarithm, or NaN where it has none.

        The observable is told that the times are ``labels``, if these are given.
        """
        rows, space = self.places(times), self._space
        labels = times if labels is None else labels

        def observed(states: Array, theta: Array) -> Array:
            if series.matrix is None:  # It may read what the model keeps.
                self._function.restore(theta)
            found = series.observe(labels, states[rows], space.values(theta))
            return np.log(found) if is_log else found

        def read(states: Array, theta: Array) -> Array:
            return np.where(is_valid, observed(states, theta), 0.0)

        theta, states, _ = self._linear
        with np.errstate(all="ignore"):
            is_valid = np.isfinite(observed(states, theta))
            mean, differences = read(states, theta), Differences(space.lower, space.upper)
            sizes = np.abs(mean).max(initial=0) or 1.0
            slopes = self._linear.derivatives(
                read, mean, np.array(sizes), self._varied, differences, series.precision
            )
            own = observed_at_once(self.own, lambda each: read(each, theta), self.read_at, states)
        return np.where(is_valid, mean, np.nan), np.sqrt(abs2(slopes @ self._root).sum(-1) + own)
