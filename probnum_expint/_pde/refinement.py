"""Finer grids and shorter steps, until the whole error meets the tolerances."""

import math
import sys
from dataclasses import replace

import numpy as np

from .._guards import memory
from .._linalg.arrays import largest
from .error.judgement import ACCEPTED, Round
from .error.trust import ROUGH_START
from .hierarchy import FEWEST_CELLS, FEWEST_LEVEL, RATIO, Solver, is_spectral, resolutions, scaled
from .resolution import Attempt, Budget, described, width_of
from .space.grid import Domain, Grid
from .space.interpolation import transferred

_AIM_IN_SPACE, _AIM_IN_TIME, _MOST_IN_TIME = 0.4, 0.1, 0.25  # These are in tolerances.
_FIRST_SHARE = 0.03  # The steps start with this share of the tolerances.
_LEAST_TOLERANCE, _LEAST_GROWTH = 1e-14, 1.25
_PATIENCE = 3  # So many rounds in a row may bring no gain.
_CHEAP_CELLS = 200  # Up to here, a solve costs the same on any grid.
_WELL_SHOWN, _BLOWN_UP = 0.01, 3  # These are relative to u0.
# The vectors that a solve keeps for each step, and those that it works with, as in factors.
_ADAMS_VECTORS, _OTHER_VECTORS = (10, 170), (30, 1000)


class _DeadEnd(Exception):
    """Its message says why no better solve can be had."""


def refined(solver: Solver, domain: Domain) -> tuple[list[Attempt], list[str]]:
    """Returns the best solves, and what is to be said against them."""
    solver.share = _FIRST_SHARE
    attempts = _first(solver, _fit_for_start(solver, domain))
    if attempts[0].failure is not None:
        return attempts, []
    best, fruitless, reason = _judged(attempts, solver), 0, "finer solves brought no gain"
    while (best.total > ACCEPTED or best.doubts) and fruitless < _PATIENCE:
        try:
            before, was_rough = best.total, ROUGH_START in best.doubts
            best = _judged(_next(best, solver), solver)
        except (_DeadEnd, MemoryError) as end:
            reason = str(end) if isinstance(end, _DeadEnd) else "a finer solve ran out of memory"
            break
        # An estimate that meets the tolerances, but is in doubt, gains nothing by shrinking.
        if max(best.total, before) <= ACCEPTED:
            break
        if was_rough and ROUGH_START in best.doubts:
            reason = "no grid resolves u0"
            break
        fruitless = 0 if best.total < before / _LEAST_GROWTH else fruitless + 1
    if best.total <= (1 if best.doubts else ACCEPTED):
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
    """A solve may fail only because its grid is too coarse."""
    start, reached, tried = solver.equation.span[0], math.nan, domain
    for _ in range(_PATIENCE):
        first, *others = solver.problems(tried)
        # Aliasing makes a spectral solve blow up, and following that to its end takes long.
        size = _BLOWN_UP * (1 + largest(first.u0)) if is_spectral(domain) else math.inf
        shown = solver.attempt(first, Budget(size=size))
        if shown.failure is None:
            return [shown, *(solver.beside(shown, other) for other in others)]
        # If the time of the failure stays, the equation is to blame and not the grid.
        before, reached = reached, shown.resolution.until - start
        if math.isclose(before, reached, rel_tol=0.1):
            return solver.hierarchy(domain)
        tried = scaled(tried, 2)
    return solver.hierarchy(tried)


def _judged(attempts: list[Attempt], solver: Solver) -> Round:
    judged, solver.best = Round.of(attempts, solver.equation), resolutions(attempts)
    if solver.shows_progress:
        print(judged, file=sys.stderr)
    return judged


def _next(latest: Round, solver: Solver) -> list[Attempt]:
    """Earlier solves serve as companions wherever they can."""
    (shown, other, *_), domain = latest.attempts, latest.domain
    time = latest.finer_time if is_spectral(domain) and latest.space > ACCEPTED else latest.time
    # The steps of an unresolved solution say little about those of a resolved one.
    if time > max(_MOST_IN_TIME, latest.space if latest.doubts else 0):
        _tighten(solver, shown, time)
        # Unless the steps are accurate enough, the estimate in space means little.
        if latest.time > latest.space:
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
        growth = blind / RATIO if latest.doubts else RATIO
    elif latest.doubts:
        growth = blind
    else:
        growth = max(latest.space / _AIM_IN_SPACE, 1) ** (1 / latest.order)
        # Far strides would leave the estimate with companions that are too coarse.
        growth **= 1 / max(math.ceil(math.log(growth, blind**2)), 1)
    least = RATIO if is_spectral(fine.domain) else _LEAST_GROWTH

    size, is_complex = math.prod(fine.shape), fine.ode._result.trajectory.model.is_complex
    kept = [len(each.ode._result.trajectory.times) for each in (fine, coarse)]
    per_step, at_work = _ADAMS_VECTORS if fine.ode.stats.method == "adams" else _OTHER_VECTORS
    held = per_step * kept[0] * (size + math.prod(coarse.shape))
    while True:
        domain = scaled(fine.domain, max(growth, least))
        ratio = fine.width / width_of(domain)
        # The steps are taken to grow as they did between the latest resolutions.
        steps = kept[0] * ratio ** np.clip(math.log(kept[0] / kept[1]) / stride, 0, 2)
        vectors = per_step * steps + at_work
        if memory.allows(size * ratio**dimension * vectors + held, is_complex):
            return domain
        if growth <= least:
            raise _DeadEnd(
                "a finer solve would exceed the memory limit (set_memory_limit raises it, and "
                "save_at with dense_output=False needs less)"
            )
        growth /= _LEAST_GROWTH
