"""Joins the solves of an ensemble into one result, and judges whether a Gaussian describes it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._linalg.arrays import TINY, Array, abs2
from .._posterior.ensemble import Ensemble, EnsemblePosterior
from .._posterior.result import EventLog, Result
from .._stepping.integration import Integration
from .._stepping.options import Options

# The curvature of the parabolas, and what they miss, may each be a share of the deviation. Since
# that vanishes at a turning point, it counts as at least a share of the component's largest one.
_ALLOWED = np.array([0.5, 0.2])[:, None, None]
_LEAST_DEVIATION = np.array([0.5, 0.1])[:, None, None]
_CHECKED_TIMES = 12  # So many are spread over the steps, and as many evenly.
_OFFSET = 0.382  # This share of a gap keeps the even ones off round times, where doses lie.
_MONTE_CARLO = "Use Monte Carlo: inference.propagate(model, parameters, samples=500)."


def with_ensemble(
    result: Result,
    ensemble: Ensemble,
    members: Sequence[Result],
    is_partial: bool,
    options: Options,
    cautions: list[str],
) -> Result:
    """``members`` are those of the ensemble. What is doubtful goes to ``cautions``."""
    stats, locations = result.stats, result.locations
    evaluations = sum(each.stats.f_evaluations for each in (result, *members))
    jacobians = sum(each.stats.jacobian_evaluations for each in (result, *members))
    stats = replace(stats, f_evaluations=evaluations, jacobian_evaluations=jacobians)
    # From a state of rest, the solve takes too few steps to show how the uncertainty moves.
    if options.save_at is None and len(members[0].locations) > 2 * len(locations):
        locations = np.union1d(locations, members[0].locations.clip(max=result.end))
    if is_partial:
        ends = [each.end for each in members if not each.is_stopped]
        ensemble.until = min(ends, default=math.inf)
    if is_partial or result.is_stopped:
        # The last time that all solves know takes the place of the central one's end.
        known = np.union1d(result.snapped(locations), result.trajectory.times)
        for each in members:
            known = known[each.knows(known) & (known <= ensemble.until)]
        locations = locations[np.isin(result.snapped(locations), known)]
        if not len(locations) or (is_partial and result.snapped(locations)[-1] < known[-1]):
            locations = np.append(locations, known[-1])
    logs = zip(result.events, *(each.events for each in members))
    events = [_event_log(ensemble, own, others, members, cautions) for own, *others in logs]
    return replace(result, locations=locations, stats=stats, events=events, ensemble=ensemble)


def _event_log(
    ensemble: Ensemble,
    own: EventLog,
    others: list[EventLog],
    members: Sequence[Result],
    cautions: list[str],
) -> EventLog:
    """A root that a member lacks lies beyond its end, if anywhere."""
    count = len(own.times)
    if any(len(each.times) != count for each in others):
        cautions.append(
            "The number of roots of an event function varies within the uncertainty of the inputs. "
            "t_events lists those of the central solve, and t_events_std may be too small."
        )
    times = [np.append(log.times, [x.end] * count)[:count] for log, x in zip(others, members)]
    shift, rows = ensemble.terms(own.times, times, np.zeros(count))
    return replace(own, stds=np.sqrt(own.stds**2 + shift**2 + abs2(rows).sum(axis=0)))


def review(result: Result, integration: Integration, cautions: list[str]) -> None:
    """Adds a caution if the solution bends too much within the uncertainty of its inputs."""
    posterior = result.posterior(integration.is_smoothed)
    assert isinstance(posterior, EnsemblePosterior)
    times = _checked_times(result, integration.options)
    if posterior.ensemble.is_sampled or not len(times):
        return
    # The errors of the solves bend the parabolas too, but are dear to read.
    if not _is_bent(posterior, times, integration, counts_errors=False).any():
        return
    for row, component in np.argwhere(_is_bent(posterior, times, integration, True))[:1]:
        cautions.append(
            f"From t={times[row]:.6g} on, y[{component}] is far from linear in the uncertain "
            f"inputs, so a Gaussian with these error bars may mislead. {_MONTE_CARLO}"
        )


def _is_bent(
    posterior: EnsemblePosterior, times: Array, integration: Integration, counts_errors: bool
) -> Array:
    squares, count = np.empty((4, len(times), len(integration.problem.y0))), posterior.inputs
    for part in posterior.batches(times):
        centre = posterior.own.means(times[part], (0,))
        shift, rows = posterior.terms(times[part], (0,), centre, counts_errors)
        rows = abs2(rows)
        squares[:, part] = rows[count:-2].sum(axis=0) + abs2(shift), *rows[-2:], rows.sum(axis=0)
    *bends, noise, deviations = np.sqrt(squares)
    peaks, control = deviations.max(axis=0), integration.control
    allowed = _ALLOWED * np.maximum(deviations, _LEAST_DEVIATION * peaks)
    # A component below its tolerance counts only if it is not far below all others too.
    tolerances = control.tolerance(0 * peaks) if control.has_tolerances else np.inf
    allowed += np.minimum(tolerances, 1e-3 * peaks.max()) + TINY
    if counts_errors:
        variances = posterior.own.moments(times, (0,))[1]
        allowed += 2 * (noise.max(axis=0) + np.sqrt(np.maximum(variances, variances.mean(axis=0))))
    return np.hypot(*(bends / allowed)) > 1


def with_check_times(options: Options, t0: float, tmax: float) -> Options:
    """Prepares a solve that keeps no steps. Early times stand in for the steps of a transient."""
    if options.only_at is None or tmax == math.inf:
        return options
    shares = np.append(_OFFSET / 3.0 ** np.arange(1, 7), np.arange(_CHECKED_TIMES) + _OFFSET)
    return replace(options, check_times=tuple(t0 + (tmax - t0) / _CHECKED_TIMES * shares))


def _checked_times(result: Result, options: Options) -> Array:
    """After a terminal event a member stays where it was, which is no fault of the Gaussian."""
    assert result.ensemble is not None
    end = min(each.end for each in (result, *result.ensemble.members))
    own = np.union1d(result.snapped(result.locations), result.trajectory.times)
    own = own[own <= end]
    gap = (end - own[0]) / _CHECKED_TIMES
    even = np.append(own[0] + gap * (np.arange(_CHECKED_TIMES) + _OFFSET), end)
    if options.events.changes_state and options.only_at is None:
        # Steps gather at a reset. However certain its time is, the state there is never Gaussian.
        own = options.saved_times[options.saved_times <= end]
    else:  # A step nearby is cheaper to read.
        steps = own[own.searchsorted(even).clip(max=len(own) - 1)]
        even = np.where(result.knows(even) & (steps - even > gap / 2), even, steps)
    some = np.linspace(0, len(own) - 1, min(len(own), _CHECKED_TIMES + 1)).astype(int)
    times = np.union1d(np.append(own[some], even), options.check_times)
    times = times[(times <= end) & result.knows(times)]
    for each in result.ensemble.members:
        times = times[each.knows(times)]
    return times
