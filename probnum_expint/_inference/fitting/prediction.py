"""The solution at the estimate, widened to first order by the uncertainty of the parameters."""

from functools import cache

import numpy as np

from ..._linalg.arrays import Array, abs2
from ..._posterior.protocols import DrawFor, Marginal
from ..._states.mean import Orders
from ..data.readings import Series
from ..sensitivities.differences import Differences
from ..sensitivities.linear_states import LinearStates
from .problem import FitProblem


class Prediction:
    """A posterior that knows just the given times. ``root`` is of the parameters' covariance."""

    def __init__(self, problem: FitProblem, place: int, times: Array, root: Array) -> None:
        experiment, self._space, theta = problem.experiments[place], problem.space, problem.start
        forward, (t0, tmax) = experiment.model, experiment.model.span
        if times.min(initial=t0) < t0:
            raise ValueError(f"t={times.min()} lies before t0={t0}. Ask for later times.")
        self._times, self._root = np.unique(times) if len(times) else np.array([t0]), root
        self._varied = np.flatnonzero(root.any(axis=1)).tolist()
        forward.begin_prediction(experiment.readings.times)
        until = float(self._times[-1]) if self._times[-1] > tmax else None
        with np.errstate(all="ignore"):
            run = forward.solve(theta, self._times, until, is_trial=False)
            forward.prepare_replay(run, is_coarse=False)
            slopes = experiment.slopes.of(run, self._varied)
            slopes |= experiment.slopes.overlooked(run, sorted({*self._varied} - {*slopes}))
        experiment.function.restore(theta)  # A matrix-free posterior calls f when it is read.
        self._values = experiment.values_for_data
        self._linear = LinearStates(theta, run.states, slopes)
        self._solver, self.model = run.solution._posterior, run.solution._result.trajectory.model
        self._snapped = run.solution._result.snapped
        self._columns = np.zeros((root.shape[1], *run.states.shape), run.states.dtype)
        for index, slope in slopes.items():
            self._columns += root[index, :, None, None] * slope

    def means(self, times: Array, orders: Orders) -> Array:
        return self._solver.means(self._snapped(times), orders)

    def moments(self, times: Array, orders: Orders) -> tuple[Array, Array]:
        means, variances = self._solver.moments(self._snapped(times), orders)
        return means, variances + abs2(self._columns).sum(axis=0)[self._times.searchsorted(times)]

    def marginal(self, t: float, orders: Orders) -> Marginal:
        own = self._solver.marginal(self._snapped(np.array([t])).item(), orders)
        rows = self._columns[:, self._times.searchsorted(t)]

        def deviations(count: int, draw_for: DrawFor) -> Array:
            noise = draw_for(slice(0, count))(-(-len(rows) // self.model.size)).swapaxes(0, 1)
            weights = noise.reshape(count, -1)[:, : len(rows)].real
            return (
                own.deviations(count, draw_for)
                + (1 + self.model.is_complex) ** 0.5 * weights @ rows
            )

        return Marginal(
            own.mean,
            cache(lambda: own.variance() + abs2(rows).sum(axis=0)),
            lambda: own.covariance() + rows.T @ rows.conj(),
            lambda: np.column_stack([own.root(), rows.T]),
            deviations,
        )

    def paths(self, times: Array, orders: Orders, count: int, draw_for: DrawFor) -> Array:
        raise NotImplementedError("A prediction has marginals only.")

    def band(self, series: Series, times: Array) -> tuple[Array, Array]:
        """The mean and the deviation of an observable; both of its logarithm if it has ``log``."""
        rows, space = self._times.searchsorted(times), self._space

        def read(states: Array, theta: Array) -> Array:
            found = series.observe(times, states[rows], self._values(theta))
            return (
                np.log(np.where(is_valid, found, 1.0))
                if series.data.log
                else np.where(is_valid, found, 0.0)
            )

        theta, states, _ = self._linear
        with np.errstate(all="ignore"):
            plain = series.observe(times, states[rows], self._values(theta))
            is_valid = np.isfinite(np.log(plain) if series.data.log else plain)
            mean, differences = read(states, theta), Differences(space.lower, space.upper)
            sizes = np.abs(mean).max(initial=0) or 1.0
            slopes = self._linear.derivatives(
                read, mean, np.array(sizes), self._varied, differences, series.precision
            )
            errors = np.sqrt(self._solver.moments(self._snapped(self._times), (0,))[1])
            variance = abs2(slopes @ self._root).sum(-1) + abs2(read(states + errors, theta) - mean)
        return np.where(is_valid, mean, np.nan), np.sqrt(variance)
