"""The solution at the estimate, widened by the uncertainty of the parameters."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._linalg.arrays import Array, abs2
from ..._posterior.ensemble import GAUSSIAN_AXIS, Ensemble, Terms, WidenedPosterior, points_of
from ..._posterior.observation import observed_at_once
from ..._solver.warnings import CalibrationWarning, warn
from ..._states.mean import Orders
from ..data.readings import Series
from ..sensitivities.differences import Differences
from ..sensitivities.forward_model import FAILURES, ForwardModel, Run
from ..sensitivities.linear_states import LinearStates
from .problem import FitProblem, Simulation

_SLIGHT = 0.5  # A curvature below this share of the deviation adds under a ninth to it.
_NOISE = 3.0  # The errors of the solves may bend them by so many of their deviations.
_ROUNDING = 1e-10


class Prediction(WidenedPosterior):
    """A posterior that knows just the given times. ``root`` is of the parameters' covariance.

    The linear terms come from the slopes of the fit, which are more exact than differences of
    solves and also exist for parameters that the data leave open. If it ``is_curved``, an ensemble
    like that of any uncertain input adds what these miss.
    """

    def __init__(
        self,
        problem: FitProblem,
        simulation: Simulation,
        times: Array,
        root: Array,
        is_curved: bool,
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
            self._members = self._solved(forward, run, [*slopes]) if is_curved else []
        simulation.function.restore(theta)  # A matrix-free posterior calls f when it is read.
        self._function, self._linear = simulation.function, LinearStates(theta, run.states, slopes)
        self.states, self.model = run.states, run.solution._result.trajectory.model
        self.read_at = run.solution._result.snapped(self._times.clip(min=t0))
        self._columns = np.zeros((root.shape[1], *run.states.shape), run.states.dtype)
        for index, slope in slopes.items():
            self._columns += root[index, :, None, None] * slope
        super().__init__(run.solution._posterior, len(self._varied), len(self._times))

    def _solved(
        self, forward: ForwardModel, run: Run, felt: list[int]
    ) -> list[tuple[Array, Array]]:
        """The parameters and the states of each member. Only the ``felt`` ones act on the states.

        A direction that leaves the bounds keeps its linear term alone, as do all if a solve fails.
        """
        space, theta, columns = self._space, run.theta, self._root.T
        reach = GAUSSIAN_AXIS[1] * np.abs(columns)
        is_inside = ((theta - reach >= space.lower) & (theta + reach <= space.upper)).all(axis=1)
        columns = columns[is_inside & columns.any(axis=1)]
        if not len(columns):
            return []
        points = points_of(np.tile(GAUSSIAN_AXIS, (len(columns), 1))) @ columns
        try:
            return [
                (other, forward.solve(other, run.times, run.until, True).states)
                if (other != theta)[felt].any()
                else (other, run.states)
                for other in space.clip(theta + points)
            ]
        except FAILURES:
            return []

    def _curvature(
        self, centre: Array, values: Iterable[Array], linear: Array, own: Callable[[], Array]
    ) -> Array:
        """A deviation to add, given the variances from the slopes and from the solver."""
        if not self._members:
            return np.zeros_like(centre)
        count = len(self._members) // 2
        ensemble = Ensemble([], np.tile(GAUSSIAN_AXIS, (count, 1)))
        with np.errstate(all="ignore"):
            shift, rows = ensemble.terms(centre, values, np.zeros_like(centre))
            slight = _SLIGHT**2 * linear + _NOISE**2 * count * own() + abs2(_ROUNDING * centre)
            # The mean stays that of the estimate, so its shift counts as an error.
            excess = np.nan_to_num(abs2(shift) + abs2(rows[count:]).sum(axis=0) - slight, posinf=0)
            if (abs2(rows[-2]) > slight + _SLIGHT**2 * excess.clip(min=0)).any():
                message = (
                    "The prediction is far from linear in the parameters, so its error bars may "
                    "mislead. Use Monte Carlo: propagate(model, result.parameters, samples=500)."
                )
                warn(CalibrationWarning(message))
        return np.sqrt(excess.clip(min=0)) * np.where(shift.real < 0, -1, 1)

    def add_curvature(self) -> None:
        """Adds that of y to its terms, which may warn."""
        states, linear = (each for _, each in self._members), abs2(self._columns).sum(axis=0)
        found = self._curvature(
            self.states, states, linear, lambda: self.own.moments(self.read_at, (0,))[1]
        )
        self._columns = np.concatenate([self._columns, found[None]])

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
            linear, values = (
                abs2(slopes @ self._root).sum(-1),
                (read(y, p) for p, y in self._members),
            )
            curvature = self._curvature(mean, values, linear, lambda: own)
            self._function.restore(theta)
        return np.where(is_valid, mean, np.nan), np.sqrt(linear + own + abs2(curvature))
