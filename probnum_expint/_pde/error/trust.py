"""The reasons not to trust the estimate of the grid's error."""

import numpy as np

from ..._linalg.arrays import Array
from ..._solver.warnings import LARGE_ERROR
from ..discretization import Equation
from ..resolution import Attempt, Resolution, described
from ..space.grid import Grid
from ..space.walls import at_time
from .comparison import ROUNDING, Comparison
from .richardson import sizes
from .roughness import has_lasting_kink, interpolation_error, is_rough

_EARLY = 1 / 256, 1 / 64, 1 / 20  # Shares of the span. Small features often die out soon.
_LOWEST_ORDER, _EXCESS_ORDER, _LEAST_COSINE = 0.4, 3.0, 0.5
_OFTEN = 0.25  # A share of the times. Errors pass through zero now and then.
_CLEARLY = 3.0  # Only so many times the noise has a shape that means something.
_FADED = 1.5  # An estimate has faded if it falls by this factor.
_NEGLIGIBLE = 1e-3  # A share of the estimated error.
_FAINT = 1e-8  # A share of the field, as of a tail that is cut off at the boundary.
_CLOSER_LOOK, _MOST_POINTS = 4, 2**22
_UNTRUSTED = "so the estimate of the grid's error cannot be trusted"
ROUGH_START = (
    "u0 has a jump, a kink or noise at the scale of the cells, which each grid samples "
    f"differently, {_UNTRUSTED}. Smooth u0 over a fixed width, and resolve that with more cells."
)


class ResolutionWarning(UserWarning):
    """The estimate of the grid's error cannot be trusted, or a tolerance was not reached."""


def check_times(resolutions: list[Resolution], count: int) -> Array:
    """Times that all resolutions know. They are spread unevenly, so as to miss no swing."""
    result = min(resolutions, key=lambda each: each.width).ode._result
    start, end = resolutions[0].start, min(each.until for each in resolutions)
    shares = np.append(_EARLY, 1 - (np.arange(count) + np.arange(count) * 0.618 % 1) / count)
    is_dense = all(each.has_all_steps for each in resolutions)
    known = result.trajectory.times if is_dense else result.locations
    if not len(known := known[(known > start) & (known <= end)]):
        return known
    if not is_dense:
        return np.unique(known[np.ceil(shares * len(known)).astype(int) - 1])
    # The finest solve is much cheaper to read at one of its steps.
    times = end - (1 - shares) * (end - start)
    steps = known[np.abs(known - times[:, None]).argmin(axis=1)]
    is_near = np.abs(steps - times) < np.minimum(shares, 1 / count) * (end - start) / 2
    times = np.where(is_near, steps, times)
    if np.array_equal(saved := result.locations, result.trajectory.times):
        return np.unique(times)
    saved = saved[(saved > start) & (saved <= end)]  # These are the times of save_at.
    return np.union1d(times, saved[:: len(saved) // count + 1])


def doubts_about(attempts: list[Attempt], found: Comparison, equation: Equation) -> list[str]:
    """Gives the likeliest cause with its remedy, or nothing."""
    shown = attempts[0].resolution
    finer = "Use a higher level" if not isinstance(shown.domain, Grid) else "Use more cells"
    unresolved = f"The solution is not resolved on {described(shown.domain)}"
    for other in attempts[1:]:
        if other.failure is not None:
            return [
                f"{unresolved}: the solve on {described(other.resolution.domain)}, which measures "
                f"the grid's error, stopped at t={other.failure.t:.6g}. Later error bars are as "
                f"wide as the solution. {finer}."
            ]
    if not len(found.times):
        return []
    if found.grids and _has_rough_start(attempts, found, equation):
        return [ROUGH_START]
    if found.grids and _has_rough_solution(found):
        return [
            f"{unresolved}: it has a front or a kink that is as narrow as a cell, {_UNTRUSTED}. "
            f"Such a front may even be pinned to the grid. {finer}, and smooth any jump in a "
            "coefficient or a source."
        ]
    if found.grids and _misses_boundary_values(found):
        return [
            "The solution does not approach its Dirichlet values, so it may solve another problem "
            "than was meant. An operator gives these values to any array, such as u**2: apply it "
            f"to u itself. If there is a thin boundary layer instead: {finer.lower()}."
        ]
    if (share := _relative_error(found)) >= LARGE_ERROR:
        return [
            f"{unresolved}: the grid's error reaches {min(share, 10):.0%} of the solution's "
            f"variation, and the error bars give only its rough size. {finer}."
        ]
    if len(found.resolutions) > 2 and (symptom := _symptom(found)):
        return [
            f"{unresolved}, or not smooth: {symptom}, {_UNTRUSTED}. {finer}, and smooth any jump "
            "in a coefficient, a source or a boundary value."
        ]
    return []


def _has_rough_start(attempts: list[Attempt], found: Comparison, equation: Equation) -> bool:
    """A feature that is only narrow looks smooth on a finer grid."""
    finest = min(attempts, key=lambda each: each.resolution.width).problem
    grid = finest.domain
    assert isinstance(grid, Grid)
    u0, error = finest.u0.reshape(-1, *grid.shape), sizes(found.differences.error).max(axis=0)
    negligible = _NEGLIGIBLE * error + _FAINT * _peaks(u0[None])[0]
    if not is_rough(u0, grid, negligible):
        return False
    factor = _CLOSER_LOOK if u0.size * _CLOSER_LOOK ** len(grid.shape) < _MOST_POINTS else 2
    grid = grid._with([factor * count for count in grid.cells])
    return is_rough(equation.start(grid).reshape(-1, *grid.shape), grid, negligible / factor)


def _has_rough_solution(found: Comparison) -> bool:
    place = int(found.grids[0].spectral)  # This is the finest grid.
    grid, some = found.grids[place], slice(None, None, -(len(found.times) // 4 + 1))
    u, errors = found.corrected[place][some], found.by_field(found.readings[place][1])[some]
    # A jump in a source causes an error that exceeds the roughness by about the number of cells.
    negligible = sizes(found.differences.error)[some] / (10 * max(grid.cells))
    negligible += _peaks(errors) + ROUNDING * _peaks(u)
    return has_lasting_kink(u, grid, np.median(negligible, axis=0))


def _misses_boundary_values(found: Comparison) -> bool:
    """At the last time. Of several fields, some may have no need of boundary values."""
    grid, u, t = found.grids[0], found.corrected[0][-1], float(found.times[-1])
    if len(u) > 1 or grid._walls.are_zero:
        return False
    least = LARGE_ERROR * np.abs(found.corrected[0] - u.mean()).max() + _FAINT * np.abs(u).max()
    for index, axis in enumerate(grid._axes):
        if "dirichlet" in axis.sides:
            values = at_time(t, grid._walls.sides, index, (), None)
            ends = zip(axis.sides, values, *axis.interpolation(np.array([axis.start, axis.end])))
            for side, value, places, weights in ends:
                gap = np.abs(np.moveaxis(u[0], index, -1)[..., places] @ weights - value)
                if side == "dirichlet" and np.any(value) and np.median(gap) > least:
                    return True
    return False


def _peaks(u: Array) -> Array:
    return np.abs(u).reshape(*u.shape[:2], -1).max(axis=2)


def _relative_error(found: Comparison) -> float:
    """A constant level, such as that of a temperature, does not count as part of a field."""
    u, differences = found.corrected[0], found.differences
    if found.grids:
        u = u - u.mean(axis=(0, *range(2, u.ndim)), keepdims=True)
    errors = (sizes(differences.error) * differences.is_significant).max(axis=0)
    size = sizes(u).max(axis=0 if found.grids else None)  # A quantity may be zero by symmetry.
    return float((errors / np.maximum(size, 1e-300)).max())


def _symptom(found: Comparison) -> str | None:
    differences = found.differences
    order, is_significant = differences.observed_order, differences.is_significant
    if found.grids and (order < _LOWEST_ORDER).any():  # Interpolation alone may cause that.
        unsure = interpolation_error(found.corrected[0], found.grids[0])
        is_significant &= differences.sizes[0] > unsure
    is_slow = is_significant & (order < min(_LOWEST_ORDER, differences.nominal / 2))
    if (is_slow.mean(axis=0) > _OFTEN).any():
        return "its differences to coarser solves hardly shrink with the cells"
    is_erratic = differences.cosine < _LEAST_COSINE
    is_erratic |= order > differences.nominal + _EXCESS_ORDER
    is_erratic &= is_significant & (differences.sizes[0] > _CLEARLY * differences.noise)
    if ((is_slow | is_erratic).mean(axis=0) > _OFTEN).any():
        return "its differences to coarser solves are erratic"
    # What the coarser grids have lost at some time, this one may lose a little later.
    errors = sizes(differences.error)
    least_later = np.minimum.accumulate(errors[::-1])[::-1]
    if found.grids and (is_slow & found.is_damped() & (errors > _FADED * least_later)).any():
        return "all grids damp away a small feature that the true solution may keep"
    return None
