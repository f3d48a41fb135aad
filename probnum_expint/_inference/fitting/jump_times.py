"""Notices data at the time of a jump that were in truth taken just before it."""

import copy
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._guards import same_time
from ..._linalg.arrays import Array
from ..._problem.events import parse_jumps
from ..data.observations import Observations
from ..sensitivities.forward_model import FAILURES, Setup
from .objective import Objective
from .problem import FitProblem
from .trust_region import Search

_FAR_BETTER = 5.0  # This is a gain in the log likelihood.
_MOST_STEPS = 10
_NOTICEABLE = 0.1  # In units of the noise. A smaller jump of a prediction does not count.


def misplaced_values(objective: Objective) -> Iterator[str]:
    """The fit may have bent its parameters towards such values, so it is taken further with them
    moved: with those that the estimate prefers before the jump, and with all."""
    problem, point = objective.problem, objective.start
    series = [[s.data for s in each.readings.series] for each in problem.experiments]
    marks = [[_at_jumps(data, run.setup) for data in own] for own, run in zip(series, point.runs)]
    if not any(mark.any() for own in marks for mark in own):
        return
    with suppress(*FAILURES):
        other = _moved(objective, series, marks)
        pairs = list(zip(point.residuals, other.start.residuals))
        jump = [np.abs(a.predicted - b.predicted) > _NOTICEABLE * a.noise for a, b in pairs]
        better = [each & (np.abs(b.scaled) < np.abs(a.scaled)) for each, (a, b) in zip(jump, pairs)]
        is_same = all(map(np.array_equal, jump, better))
        for chosen in [better] + [jump] * (not is_same):
            if not any(each.any() for each in chosen):
                continue
            marks = [_by_row(own, each) for own, each in zip(series, chosen)]
            other = _moved(objective, series, marks)
            best = Search(point.theta).minimize(other, other.start, _MOST_STEPS).point
            gain = other.log_likelihood(best) - objective.log_likelihood(point)
            if (
                gain + problem.space.penalty(point.theta) - problem.space.penalty(best.theta)
                > _FAR_BETTER
            ):
                rows = (d.t[m] for own, some in zip(series, marks) for d, m in zip(own, some))
                times = np.unique(np.concatenate(list(rows)))
                listed = ", ".join(f"{t:g}" for t in times[:6]) + ", ..." * (len(times) > 6)
                yield (
                    f"The values at t={listed} are compared with the state after the jump there, "
                    f"but fit far better before it, by {gain:.3g} in the log likelihood. If they "
                    "were taken just before it, mark them with before=True."
                )
                return


def _at_jumps(data: Observations, setup: Setup) -> Array:
    t0, tmax = float(setup.ivp.t0), float(setup.ivp.tmax)
    jumps = np.unique([t for t, _ in parse_jumps(setup.options.get("jumps"), t0, tmax)])
    return np.isin(same_time.snapped(data.t, jumps, t0), jumps) & np.logical_not(data.before)


def _by_row(series: list[Observations], chosen: Array) -> list[Array]:
    """From a mark for each value to one for each time of each series."""
    found, first = [], 0
    for data in series:
        rows = np.nonzero(~np.isnan(data.values))[0]
        found.append(np.isin(np.arange(len(data.t)), rows[chosen[first : first + len(rows)]]))
        first += len(rows)
    return found


def _moved(
    objective: Objective, series: list[list[Observations]], marks: list[list[Array]]
) -> Objective:
    problem, data = objective.problem, {}
    for each, own, some in zip(problem.experiments, series, marks):
        data[each.key] = [*map(copy.copy, own)]
        for moved, mark in zip(data[each.key], some):
            moved.before = moved.before | mark
    call = problem.call._replace(data=data if problem.is_keyed else data[None])
    other = FitProblem(call, objective.start.theta)
    for new, old in zip(other.experiments, problem.experiments):
        new.model.tighten(old.model.tolerance)
        new.model.step_limit, new.model.atol_share = old.model.step_limit, old.model.atol_share
    return Objective(other, objective.start.theta, True)
