"""How far the whole error of a solve is from the tolerances."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ..._linalg.arrays import Array
from ..discretization import Equation
from ..hierarchy import is_spectral, resolutions
from ..resolution import Attempt, Resolution, described
from ..space.grid import Domain
from ..space.interpolation import transferred
from .comparison import Comparison
from .richardson import sizes
from .trust import check_times, doubts_about

ACCEPTED = 0.7  # In tolerances. The rest is a margin for the estimate, and for other times.
_NEAR_ZERO = 0.1  # Where a field passes through zero, rtol applies to this share of its size.
_FIRST_TIMES, _MOST_STEPS, _BATCH_ENTRIES = 8, 60, 2**20
_EARLY = 4.0 ** np.arange(-6, 0)  # Shares of the time up to the first check.
_REGULAR = 0.8  # A share of the nominal order.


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

    @classmethod
    def of(cls, attempts: list[Attempt], equation: Equation) -> "Round":
        known = resolutions(attempts)
        found = Comparison.of_shown(known, check_times(known, _FIRST_TIMES))
        judged = cls(attempts, doubts_about(attempts, found, equation))
        if any(each.failure for each in attempts):
            judged.space = judged.total = math.inf
        elif len(found.times):
            judged._add(found)
            if known[0].has_all_steps:
                judged._add_start(known, found.times[0])
            if judged.total <= ACCEPTED and not judged.doubts:
                judged._add_steps(known, found.times[0])
        return judged

    @property
    def domain(self) -> Domain:
        return self.attempts[0].resolution.domain

    def _add_start(self, known: list[Resolution], first: float) -> None:
        """If u0 does not fit its boundary values, no grid meets a tolerance at the very start."""
        found = Comparison.of_shown(known, known[0].start + (first - known[0].start) * _EARLY)
        least = _REGULAR * found.differences.nominal
        if is_spectral(self.domain) or (found.differences.observed_order > least).all():
            self._add(found)

    def _add_steps(self, known: list[Resolution], first: float) -> None:
        """They crowd where the solution is quick, and its error may peak there."""
        shown = known[0]
        times = shown.ode._result.trajectory.times if shown.has_all_steps else shown.ode.locations
        times = times[times >= first]
        times = times[:: len(times) // _MOST_STEPS + 1]
        size = _BATCH_ENTRIES // math.prod(shown.shape) + 2
        for place in range(0, len(times), size):
            self._add(Comparison.of_shown(known, times[place : place + size]))

    def _add(self, found: Comparison) -> None:
        tolerances = self._tolerances(found)
        time, space = (np.abs(x) / tolerances for x in (found.time_error, found.error))
        if is_spectral(self.domain):
            finer = transferred(found.readings[1][1], *found.grids[::-1])
            self.finer_time = max(self.finer_time, (np.abs(finer) / tolerances).max())
        elif space.max() > self.space:
            worst = np.unravel_index(space.argmax(), found.by_field(space).shape)
            self.order = found.differences.order[worst[:2]]
        self.time, self.space = max(self.time, time.max()), max(self.space, space.max())
        self.total = max(self.total, (time + space).max())

    def _tolerances(self, found: Comparison) -> Array:
        problem, u = self.attempts[0].problem, found.by_field(found.mean)
        atol, rtol = (
            x.reshape(u.shape[1:]) if x.ndim and found.grids else x.min()
            for x in (problem.options["atol"], problem.options["rtol"])
        )
        size, crosses = sizes(u).reshape(*u.shape[:2], *[1] * (u.ndim - 2)), np.zeros(u.shape, bool)
        if np.isrealobj(u):  # Between two of the times, u may pass through zero.
            crosses[1:] = u[1:] * u[:-1] < 0
            crosses[:-1] |= crosses[1:].copy()
        size = np.where(crosses, scipy.ndimage.maximum_filter1d(size, 3, axis=0), size)
        tolerances = np.maximum(atol + rtol * np.abs(u) * ~crosses, _NEAR_ZERO * rtol * size)
        return tolerances.reshape(found.mean.shape) + 1e-100

    def __str__(self) -> str:
        errors = f"{self.space:.2g} tolerances in space and {self.time:.2g} in time"
        return f"{described(self.domain)}: an error of {errors}{', in doubt' * bool(self.doubts)}"
