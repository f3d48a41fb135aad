"""Global error control: how much tighter to solve next, and when to give up."""

from dataclasses import replace

import numpy as np

from ..._posterior.measured import MeasuredPosterior
from ..._posterior.result import Result
from ..integration import Integration

_MOST_PASSES = 8
_AIM = 0.4  # A repeated solve aims at this error, in tolerances.
_STRONGEST_TIGHTENING = 1e-3  # One pass multiplies the tolerances by no less than this.
_FINEST_RELATIVE_TOLERANCE = 1e-14
_SATURATED = 0.3  # Beyond this share of the solution, the error no longer shrinks in proportion.
# Unless max_steps is given, a repeat may take this many steps, or so many times the first solve's.
_STEPS_ALLOWED, _GROWTH_ALLOWED = 50_000, 30


class GlobalErrorControl:
    def __init__(self, first: Integration, result: Result) -> None:
        self._first = self._latest = first
        self._share, self._passes = 1.0, 1
        allowed = max(_STEPS_ALLOWED, _GROWTH_ALLOWED * result.stats.steps)
        self._max_steps = first.options.max_steps or allowed
        self._best = first, result
        self._best_error = self._latest_error = _worst_error(first, result)

    @property
    def is_met(self) -> bool:
        return self._best_error <= 1

    def next_integration(self) -> Integration | None:
        first, control = self._first, self._first.control
        size = np.full(first.problem.y0.shape, np.abs(first.problem.y0).max() or 1.0)
        finest = _FINEST_RELATIVE_TOLERANCE / float(np.max(control.tolerance(size) / size))
        if self._passes == _MOST_PASSES or self._share <= finest:
            return None
        tightening = max(_AIM / self._latest_error, _STRONGEST_TIGHTENING)
        self._share = max(self._share * tightening, finest)
        self._passes, self._latest_error = self._passes + 1, np.inf
        options = replace(first.options, max_steps=self._max_steps)
        self._latest = Integration(first.method, options, first.policy, self._share)
        return self._latest

    def is_hopeless(self, repeat: Integration) -> bool:
        estimator = repeat.estimator
        assert estimator is not None
        is_saturated = estimator.worst_scaled_error > 1 and estimator.relative_error > _SATURATED
        return is_saturated or estimator.failure is not None

    def completed(self, repeat: Integration, result: Result) -> None:
        self._latest_error = _worst_error(repeat, result)
        if self._latest_error < self._best_error:
            self._best, self._best_error = (repeat, result), self._latest_error

    def best(self) -> tuple[Integration, Result]:
        """Returns the most accurate complete solve. Its statistics count the work of all passes."""
        integration, result = self._best
        work = integration.problem.field.work
        stats = replace(result.stats, passes=self._passes, f_evaluations=work.evaluations)
        stats = replace(stats, jacobian_evaluations=work.jacobian_evaluations)
        return integration, replace(result, stats=stats)

    def failure_message(self) -> str:
        found = f"the measured error is still {self._best_error:.3g} times the tolerance"
        if self._best_error == np.inf:
            found = "the error could not be measured"
        last = self._latest.breakdown
        return (
            f'error_control="global" gave up after {self._passes} solves to '
            f"t={self._first.problem.tmax}: {found}"
            + (f", and the last solve stopped because {last.reason}" if last else "")
            + ". Raise algo_order or max_steps, loosen atol and rtol, or shorten the span if the "
            "problem is chaotic. The error's partial_solution holds the most accurate solve."
        )


def _worst_error(integration: Integration, result: Result) -> float:
    """Returns the largest error in tolerances, over all components and times that can be read."""
    estimator, measurement = integration.estimator, result.measurement
    if estimator is None or measurement is None or estimator.failure is not None:
        return np.inf
    times = result.trajectory.times
    worst = 0.0 if integration.is_smoothed else estimator.worst_scaled_error
    if integration.options.only_at is None:
        # Without smoothing, the error is largest just before a step corrects it.
        shares = np.array([0.25, 0.5, 0.75] if integration.is_smoothed else [0.5, 0.999])
        between = times[:-1, None] + np.diff(times)[:, None] * shares
        times = np.union1d(np.append(times, between), result.locations)
    measured = MeasuredPosterior(result.trajectory, measurement, integration.is_smoothed)
    size = result.trajectory.batch_size
    with np.errstate(all="ignore"):
        for start in range(0, len(times), size):
            for mean, error in zip(*measured.errors(times[start : start + size])):
                ratios = np.abs(error[0]) / integration.control.tolerance(mean[0])
                worst = max(worst, float(np.nan_to_num(ratios, nan=np.inf).max()))
    return worst
