"""The resolutions that a solve is compared with, and their solves."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft

from .discretization import Discretization, Equation
from .resolution import Attempt, Budget, Resolution, attempt, described
from .space.axis import Axis
from .space.grid import Domain, Grid, Levels

RATIO = 1.5
# From so many cells in all and on each axis, the companions save time by being smaller.
_LARGE, _LONG_AXIS = 128**2, 64
_LARGE_RATIO, _LARGE_SPECTRAL_RATIO = 2.0, 1.25
_SHORT_AXIS = 32  # Below it, any number of cells has a fast enough transform.
FEWEST_CELLS, _COARSEST, FEWEST_LEVEL = 9, 4, 2
# A solve at another resolution is given up after so many steps, plus this many for each shown one.
_SPARE_STEPS, _STEPS_PER_STEP = 2000, 20


def is_spectral(domain: Domain) -> bool:
    return isinstance(domain, Grid) and domain.spectral


def is_large(domain: Domain) -> bool:
    cells = domain.cells if isinstance(domain, Grid) else (0,)
    return math.prod(cells) >= _LARGE and min(cells) >= _LONG_AXIS


def scaled(domain: Domain, factor: float) -> Domain:
    """Finer by at least this factor."""
    if isinstance(domain, Levels):
        levels = math.ceil(math.log(factor, domain.ratio) - 1e-9)
        return replace(domain, level=domain.level + levels)
    starts = (math.ceil(count * factor - 1e-9) for count in domain.cells)
    return domain._with([next(filter(_is_fast, itertools.count(start))) for start in starts])


def _is_fast(cells: int) -> bool:
    """The number is even, since an N on Fourier modes may count on that."""
    return cells % 2 == 0 and scipy.fft.next_fast_len(cells) == cells


def _coarser(grid: Grid, ratio: float, like: Grid) -> Grid:
    """With nearly the proportions of ``like``, since the errors along the axes may cancel."""

    def nearest(axis: Axis, factor: float) -> int:
        aim = axis.cells / factor
        near = range(
            max(round(aim - aim**0.5 - 1), _COARSEST), min(round(aim + aim**0.5 + 2), axis.cells)
        )
        suited = (n for n in near if _is_fast(n) or (n < _SHORT_AXIS and not axis.is_periodic))
        return min(suited, key=lambda cells: abs(cells - aim), default=round(aim))

    def misfit(cells: list[int]) -> float:
        off_ratio = abs(np.log(np.divide(grid.cells, cells) / ratio).mean())
        return float(np.ptp(np.log(np.divide(like.cells, cells))) + off_ratio / 4)

    factors = ratio * np.linspace(0.9, 1.1, 5)
    return grid._with(min(([nearest(axis, x) for axis in grid._axes] for x in factors), key=misfit))


def companions(domain: Domain) -> list[Domain]:
    if isinstance(domain, Levels):
        if domain.level < FEWEST_LEVEL:
            raise ValueError(
                f"level is {domain.level}, which leaves too few levels for the two coarser solves "
                f"that measure the error. Use a level of at least {FEWEST_LEVEL}."
            )
        return [replace(domain, level=domain.level - k) for k in (1, 2)]
    if domain.spectral:
        return [scaled(domain, _LARGE_SPECTRAL_RATIO if is_large(domain) else RATIO)]
    if min(domain.cells) < FEWEST_CELLS:
        raise ValueError(
            f"cells is {domain.cells}, which leaves too few cells for the two coarser solves that "
            f"measure the error. Use at least {FEWEST_CELLS} cells on each axis."
        )
    middle = _coarser(domain, _LARGE_RATIO if is_large(domain) else RATIO, domain)
    return [middle, _coarser(middle, RATIO, domain)]


@dataclass
class Solver:
    equation: Equation
    shows_progress: bool
    share: float = 1.0
    """That of the tolerances which the steps in time get."""
    best: list[Resolution] = field(default_factory=list)
    """What an interrupted solve has to show."""

    def attempt(self, problem: Discretization, budget: Budget) -> Attempt:
        try:
            found = attempt(problem, self.equation.span, self.share, budget, self.shows_progress)
        except (KeyboardInterrupt, MemoryError) as error:
            if not self.best and (ode := getattr(error, "partial_solution", None)) is not None:
                self.best = [Resolution(problem.domain, problem.u0.shape, ode, problem.observer)]
            raise
        self.best = self.best or [found.resolution]
        return found

    def beside(self, shown: Attempt, problem: Discretization) -> Attempt:
        """A companion's solve. If the shown one has failed, it ends where that did."""
        budget = Budget(_SPARE_STEPS + _STEPS_PER_STEP * shown.resolution.ode.stats.steps)
        if shown.failure is None:
            return self.attempt(problem, budget)
        start, end = self.equation.span[0], shown.resolution.until
        if end == start:
            raise shown.failure
        options = dict(problem.options)
        if options.get("save_at") is not None:
            options["save_at"] = shown.resolution.ode.locations
        options["jumps"] = [jump for jump in options.get("jumps") or () if jump[0] <= end]
        return attempt(replace(problem, options=options), (start, end), self.share, budget, False)

    def hierarchy(self, domain: Domain) -> list[Attempt]:
        """A solve and its companions."""
        first, *others = self.problems(domain)
        shown = self.attempt(first, Budget())
        return [shown, *(self.beside(shown, other) for other in others)]

    def problems(self, domain: Domain) -> list[Discretization]:
        """The model is checked at all resolutions before the first solve."""
        first, *others = (self.equation.on(each) for each in (domain, *companions(domain)))
        for other in others:
            _require_alike(first, other, self.equation.span[0])
        return [first, *others]


def _require_alike(first: Discretization, other: Discretization, t0: float) -> None:
    both = f"{described(first.domain)} and {described(other.domain)}"
    if isinstance(first.domain, Grid):
        if first.u0.shape[: -len(first.domain.shape)] != other.u0.shape[: -len(first.domain.shape)]:
            raise ValueError(f"The model gave different fields on {both}. Give the same ones.")
        first.field._on_grid(t0, first.u0.flatten())
        try:
            other.field._on_grid(t0, other.u0.flatten())
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"The model's N works on {described(first.domain)}, but not on "
                f"{described(other.domain)}, so it seems to ignore its grid. Take all points and "
                f"operators from its argument. It raised: {error}"
            ) from error
        return
    if first.u0.size <= other.u0.size:
        raise ValueError(
            f"The model gave {first.u0.size} and {other.u0.size} unknowns on {both}, so it seems "
            "to ignore its level. Give a finer mesh for a higher level."
        )
    shapes = [np.shape(each.observer(t0, each.u0)) for each in (first, other) if each.observer]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f'The option "observe" gave the shapes {shapes[0]} and {shapes[1]} on {both}. It must '
            "give the same quantities on every level, such as the values at fixed points."
        )


def resolutions(attempts: list[Attempt]) -> list[Resolution]:
    return [each.resolution for each in attempts]
