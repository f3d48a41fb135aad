"""Finer grids and shorter steps, until the whole error meets the tolerances."""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from .._guards import memory
from .._linalg.arrays import Array, largest
from .error.comparison import Comparison
from .error.richardson import sizes
from .error.trust import ROUGH_START, check_times, doubts_about
from .hierarchy import FEWEST_CELLS, FEWEST_LEVEL, RATIO, Solver, is_spectral, resolutions, scaled
from .resolution import Attempt, Budget, Resolution, described, width_of
from .space.grid import Domain, Grid
from .space.interpolation import transferred

# These errors are in tolerances.
_ACCEPTED, _AIM_IN_SPACE, _AIM_IN_TIME, _MOST_IN_TIME = 0.7, 0.4, 0.1, 0.25
_FIRST_SHARE, _LEAST_TOLERANCE = 0.03, 1e-14
_LEAST_GROWTH = 1.25
_NEAR_ZERO = 0.1  # Where a field passes through zero, rtol applies to this share of its size.
_PATIENCE = 3  # So many rounds in a row may bring no gain.
_CHECKED_TIMES, _MOST_TIMES, _BATCH_ENTRIES = 8, 60, 2**20
_EARLY = 4.0 ** np.arange(-6, 0)  # Shares of the time up to the first check.
_REGULAR = 0.8  # A share of the nominal order.
_CHEAP_CELLS, _WELL_SHOWN = 200, 0.01
_BLOWN_UP = 100
_VECTORS_OF_A_STEP, _VECTORS_AT_WORK = 10, 170


class _DeadEnd(Exception):
    """Its message says why no better solve can be had."""


@dataclass(eq=False)
class Round:
    """A solve with its companions, and its largest errors in tolerances."""

    attempts: list[Attempt]
    doubts: list[str]
    time: float = 0.0
    space: float = 0.0
    total: float = 0.0
    order: float = math.inf
    """That of the grid's error, where this is largest."""
    finer_time: float = 0.0
    """The error in time of a spectral grid's companion, which would be shown next."""

    def add(self, found: Comparison | None) -> None:
        if found is None:
            return
        tolerances = _tolerances(found, self.attempts[0])
        time, space = (np.abs(x) / tolerances for x in (found.time_error, found.error))
        if is_spectral(self.domain):
            finer = transferred(found.readings[1][1], *found.grids[::-1])
            self.finer_time = max(self.finer_time, (np.abs(finer) / tolerances).max())
        elif space.max() > self.space:
            by_field = found.by_field(space)
            self.order = found.differences.order[
                np.unravel_index(by_field.argmax(), by_field.shape)[:2]
            ]
        self.time, self.space = max(self.time, time.max()), max(self.space, space.max())
        self.total = max(self.total, (time + space).max())

    @property
    def domain(self) -> Domain:
        return self.attempts[0].resolution.domain

    def __str__(self) -> str:
        errors = f"{self.space:.2g} tolerances in space and {self.time:.2g} in time"
        return f"{described(self.domain)}: an error of {errors}{', in doubt' * bool(self.doubts)}"


def refined(solver: Solver, domain: Domain) -> tuple[list[Attempt], list[str]]:
    """Returns the best solves, and what is to be said against them."""
    solver.share = _FIRST_SHARE
    attempts = _first(solver, _fit_for_start(solver, domain))
    if attempts[0].failure is not None:
        return attempts, []
    best, fruitless, reason = _judged(attempts, solver), 0, "finer solves brought no gain"
    while (best.total > _ACCEPTED or best.doubts) and fruitless < _PATIENCE:
        try:
            before, was_rough = best.total, ROUGH_START in best.doubts
            best = _judged(_next(best, solver), solver)
        except (_DeadEnd, MemoryError) as end:
            reason = str(end) if isinstance(end, _DeadEnd) else "a finer solve ran out of memory"
            break
        # An estimate that meets the tolerances, but is in doubt, gains nothing by shrinking.
        if max(best.total, before) <= _ACCEPTED:
            break
        if was_rough and ROUGH_START in best.doubts:
            reason = "no grid resolves u0"
            break
        fruitless = 0 if best.total < before / _LEAST_GROWTH else fruitless + 1
    if best.total <= (1 if best.doubts else _ACCEPTED):
        return best.attempts, best.doubts
    message = (
        f"refine stopped at {described(best.domain)}, because {reason}. The largest error is about "
        f"{best.total:.2g} times the tolerance, mostly from "
        f"{'the steps in time' if best.time > best.space else 'the grid'}. Loosen atol and rtol."
    )
    return best.attempts, [message, *best.doubts]


def _fit_for_start(solver: Solver, domain: Domain) -> Domain:
    """Skips grids that cannot even show u0, as far as that is cheap."""
    if not isinstance(domain, Grid):
        return replace(domain, level=max(domain.level, FEWEST_LEVEL))
    grid = domain._with([max(count, FEWEST_CELLS) for count in domain.cells])
    while math.prod(grid.cells) < _CHEAP_CELLS:
        finer = grid._with([2 * count for count in grid.cells])
        rough, u0 = solver.equation.start(grid), solver.equation.start(finer)
        if largest(transferred(rough, grid, finer) - u0) <= _WELL_SHOWN * largest(u0):
            break
        grid = finer
    return grid


def _first(solver: Solver, domain: Domain) -> list[Attempt]:
    """A solve may blow up only because its grid is too coarse, and following that takes long."""
    start, reached = solver.equation.span[0], math.nan
    for _ in range(_PATIENCE):
        first, *others = solver.problems(domain)
        shown = solver.attempt(first, Budget(size=_BLOWN_UP * (1 + largest(first.u0))))
        if shown.failure is None:
            return [shown, *(solver.beside(shown, other) for other in others)]
        # If the time of the failure stays, the equation is to blame and not the grid.
        if math.isclose(reached, reached := shown.resolution.until - start, rel_tol=0.02):
            break
        domain = scaled(domain, 2)
    return solver.hierarchy(domain)


def _judged(attempts: list[Attempt], solver: Solver) -> Round:
    known = resolutions(attempts)
    times = check_times(known, _CHECKED_TIMES)
    found = Comparison.of_shown(known, times)
    judged = Round(attempts, doubts_about(attempts, found, solver.equation))
    if any(each.failure for each in attempts):
        judged.space = judged.total = math.inf
    elif len(times):
        judged.add(found)
        if known[0].has_all_steps:
            judged.add(_early(known, times[0]))
        if judged.total <= _ACCEPTED and not judged.doubts:
            for some in _further_times(known[0], times[0]):
                judged.add(Comparison.of_shown(known, some))
    solver.best = known
    if solver.shows_progress:
        print(judged, file=sys.stderr)
    return judged


def _early(known: list[Resolution], first: float) -> Comparison | None:
    """If u0 does not fit its boundary values, no grid can meet a tolerance at the very start."""
    start = known[0].start
    found = Comparison.of_shown(known, start + (first - start) * _EARLY)
    if len(known) == 2:
        return found
    differences = found.differences
    return found if (differences.observed_order > _REGULAR * differences.nominal).all() else None


def _further_times(shown: Resolution, first: float) -> list[Array]:
    """In batches. The steps crowd where the solution is quick, and its error may peak there."""
    times = shown.ode._result.trajectory.times if shown.has_all_steps else shown.ode.locations
    times = times[times >= first]
    times = times[:: len(times) // _MOST_TIMES + 1]
    return np.array_split(times, len(times) * math.prod(shown.shape) // _BATCH_ENTRIES + 1)[
        : len(times)
    ]


def _tolerances(found: Comparison, shown: Attempt) -> Array:
    atol, rtol = (shown.problem.options[name] for name in ("atol", "rtol"))
    atol, rtol = (
        x.reshape(shown.problem.u0.shape) if x.ndim and found.grids else x.min()
        for x in (atol, rtol)
    )
    u, fields = np.abs(found.mean), found.by_field(found.mean)
    if np.isrealobj(fields):  # Between two of the times, u may pass through zero.
        crosses = found.mean[1:] * found.mean[:-1] < 0
        u[1:][crosses] = u[:-1][crosses] = 0
    size = scipy.ndimage.maximum_filter1d(sizes(fields), 3, axis=0)
    size = np.broadcast_to(size.T, fields.T.shape).T.reshape(u.shape)
    return np.maximum(atol + rtol * u, _NEAR_ZERO * rtol * size + 1e-100)


def _next(latest: Round, solver: Solver) -> list[Attempt]:
    """Earlier solves serve as companions wherever they can."""
    (shown, other, *_), domain = latest.attempts, latest.domain
    time = latest.finer_time if is_spectral(domain) and latest.space > _ACCEPTED else latest.time
    # The steps of an unresolved solution say little about those of a resolved one.
    if time > max(_MOST_IN_TIME, latest.space if latest.doubts else 0):
        _tighten(solver, shown, time)
        # Unless the steps are accurate enough, the estimate in space means little.
        if latest.time > latest.space / 4:
            return _unless_failed(solver.hierarchy(domain))
    finer = _finer(latest)
    if other.failure is not None:
        return _unless_failed(solver.hierarchy(finer))
    if not is_spectral(domain):
        return _unless_failed([solver.beside(shown, solver.equation.on(finer)), shown, other])
    if other.share != solver.share:
        (other,) = _unless_failed([solver.beside(shown, other.problem)])
    return [other, solver.beside(other, solver.equation.on(finer))]


def _unless_failed(attempts: list[Attempt]) -> list[Attempt]:
    if (failure := attempts[0].failure) is not None:
        raise _DeadEnd(f"a more accurate solve failed at t={failure.t:.6g}")
    return attempts


def _tighten(solver: Solver, shown: Attempt, error: float) -> None:
    problem = shown.problem
    atol, rtol = (problem.options[name].max() for name in ("atol", "rtol"))
    least = _LEAST_TOLERANCE / (rtol + atol / (largest(problem.u0) or 1.0))
    if solver.share <= least or not problem.options.get("adaptive", True):
        raise _DeadEnd("the steps in time cannot be made more accurate")
    solver.share = max(solver.share * max(_AIM_IN_TIME / error, 1e-3), least)


def _finer(latest: Round) -> Domain:
    """The next resolution beyond the finest so far, within the memory limit."""
    fine, coarse = sorted(resolutions(latest.attempts), key=lambda each: each.width)[:2]
    stride = math.log(coarse.width / fine.width)
    dimension = math.log(math.prod(fine.shape) / math.prod(coarse.shape)) / stride
    blind = 1 + 2 / max(dimension, 1)  # The more axes there are, the dearer a wrong guess is.
    if is_spectral(fine.domain):
        growth = max(blind / RATIO, RATIO) if latest.doubts else RATIO
    else:
        growth = (
            1.0 if latest.doubts else max(latest.space / _AIM_IN_SPACE, 1) ** (1 / latest.order)
        )
        # Far strides would leave the estimate with companions that are too coarse.
        growth **= 1 / max(math.ceil(math.log(growth, blind**2)), 1)
        growth = max(growth, blind if latest.doubts else _LEAST_GROWTH)

    size, is_complex = math.prod(fine.shape), fine.ode._result.trajectory.model.is_complex
    kept = [len(each.ode._result.trajectory.times) for each in (fine, coarse)]
    held = _VECTORS_OF_A_STEP * kept[0] * (size + math.prod(coarse.shape))
    while True:
        domain = scaled(fine.domain, growth)
        ratio = fine.width / width_of(domain)
        # The steps are taken to grow as they did between the latest resolutions.
        steps = kept[0] * ratio ** np.clip(math.log(kept[0] / kept[1]) / stride, 0, 2)
        vectors = _VECTORS_OF_A_STEP * steps + _VECTORS_AT_WORK
        if memory.allows(size * ratio**dimension * vectors + held, is_complex):
            return domain
        if growth <= (RATIO if is_spectral(domain) else _LEAST_GROWTH):
            raise _DeadEnd(
                "a finer solve would exceed the memory limit (set_memory_limit raises it, and "
                "save_at with dense_output=False needs less)"
            )
        growth = max(growth / _LEAST_GROWTH, RATIO if is_spectral(domain) else _LEAST_GROWTH)
