"""The solution of a PDE, with the errors of both the steps and the grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._guards import checks
from .._linalg.arrays import Array, abs2, all_finite, rms
from .._posterior.result import SolverStats
from .._posterior.spread import observed
from .._solution import storage
from .._solution.observed import Observed
from .._solution.views import Times
from .._solver.warnings import warn
from .error.comparison import Comparison, UnlikeShapes, View
from .error.richardson import SpaceError
from .error.trust import ResolutionWarning, check_times
from .resolution import Resolution, described
from .signatures import require_function
from .space.grid import Domain, Grid
from .space.interpolation import interpolated, parse_points
from .space.walls import at_time

if TYPE_CHECKING:
    import xarray

_BATCH_ENTRIES = 2**19


class PDESolution:
    """The posterior over the solution of a PDE. Its deviations include the error of the grid.

    Results are shaped like u0, or under ``Levels`` like the observed quantities. A list of times
    adds a leading axis, and the default times are ``locations``.
    """

    def __init__(self, resolutions: list[Resolution]) -> None:
        self._resolutions, self._shown = resolutions, resolutions[0]
        self._view = None if isinstance(self.grid, Grid) else Resolution.shown

    @property
    def grid(self) -> Domain:
        """The ``Grid`` or ``Levels`` of the mean."""
        return self._shown.domain

    @property
    def locations(self) -> Array:
        """The times of the steps, or those of ``save_at``."""
        return self._shown.ode.locations

    @property
    def stats(self) -> SolverStats:
        """The work and the choices of the solve on ``grid``."""
        return self._shown.ode.stats

    def __call__(self, t: Times | None = None, points: ArrayLike | None = None) -> Observed:
        """The marginals, with ``mean``, ``std`` and ``var``, on the grid or at ``points``.

        These are an array for each axis, as in ``grid.points``, or a row for each point.
        """
        times, shown = self._times(t), self._shown
        if points is None:
            return _for(t, self._marginals(times, self._view))
        if not isinstance(grid := self.grid, Grid):
            raise ValueError(
                'A solution on Levels takes no points. Put them into the option "observe".'
            )
        places = parse_points(points, grid)
        found = shown.ode.observe(
            lambda _, y: interpolated(y.reshape(shown.shape), grid, places), times
        )
        variance = self._with_space(found, times, None, lambda each: each.at(places).variance)
        return _for(t, Observed(found.mean, variance))

    def observe(
        self, g: Callable[[float, Array, Any], ArrayLike], t: Times | None = None
    ) -> Observed:
        """The marginals of ``g(t, u, grid)``, a number or an array.

        g is called at each resolution, so that the errors of its own integrals and derivatives
        count. It should therefore take all points and operators from its ``grid``.
        """
        require_function(g, "g", "t", "u", "grid")

        def view(resolution: Resolution, t: float, u: Array) -> Array:
            try:
                found = at_time(t, g, t, resolution.shown(t, u).copy(), resolution.domain)
            except (ValueError, IndexError) as error:
                if resolution is self._shown:
                    raise
                raise _NeedsOwnGrid(f"on {described(resolution.domain)} ({error})") from error
            return checks.numeric_array(found, "The result of g")

        times = self._times(t)
        try:
            with np.errstate(all="ignore"):
                return _for(t, self._marginals(times, view))
        except UnlikeShapes:
            pass  # It is a part of a field, such as a line.
        except _NeedsOwnGrid as failure:
            message = (
                f"g failed {failure}, so its bars lack the error of its own integrals and "
                "derivatives. Take all points and operators from its argument grid."
            )
            warn(ResolutionWarning(message))
        return _for(t, self._on_own_grid(times, view))

    def error_estimate(self, t: Times | None = None, part: str | None = None) -> Array:
        """The estimate of mean minus truth. A ``part`` is ``"time"`` or ``"space"``."""
        part = None if part is None else checks.choice(part, "part", ["time", "space"])
        times = self._times(t)
        if part != "time" and (times > self._until).any():
            raise ValueError(
                f"t={times.max()} lies beyond t={self._until}, up to which the error of the grid "
                "was measured. Ask for earlier times."
            )
        resolutions = self._resolutions[:1] if part == "time" else self._resolutions
        batches = (Comparison(resolutions, times[s], self._view) for s in self._batches(times))
        found = np.concatenate(
            [
                (part != "space") * each.time_error + (0 if part == "time" else each.error)
                for each in batches
            ]
        )
        return found if t is None or np.iterable(t) else found[0]

    def sample(
        self, rng: np.random.Generator | int, t: Times | None = None, size: int | Sequence[int] = ()
    ) -> Array:
        """Joint samples, of the shape ``size + sol(t).mean.shape``."""
        times, shown = self._times(t), self._shown
        rng = np.random.default_rng(rng) if isinstance(rng, int | np.integer) else rng
        paths = shown.ode.sample(rng, times, size)
        leading, paths = paths.shape[:-2], paths.reshape(-1, len(times), *shown.shape)
        if self._view is not None:
            paths = np.array([list(map(shown.shown, times.tolist(), path)) for path in paths])
        xi, eta = rng.standard_normal((2, len(paths), *[1] * (paths.ndim - 1)))
        zeta = rng.standard_normal((len(paths), 1, *paths.shape[2:]))
        for some in self._batches(times):
            error, doubt, white = self._space_error(times[some])
            paths[:, some] += xi * error + eta * doubt + zeta * np.sqrt(white)
        paths = paths if t is None or np.iterable(t) else paths[:, 0]
        return paths.reshape((*leading, *paths.shape[1:]))

    def to_xarray(self, t: Times | None = None) -> "xarray.Dataset":
        """A dataset of ``mean`` and ``std``, over ``t``, ``field``, ``x``, ``y`` and ``z``."""
        try:
            import xarray
        except ImportError:
            raise ImportError(
                "to_xarray needs xarray. Install it with `pip install xarray`, or install this "
                "package with its [xarray] extra."
            ) from None
        times = self._times(t)
        found = self(times)
        lines = [axis.points for axis in self.grid._axes] if isinstance(self.grid, Grid) else []
        counts = found.shape[1 : len(found.shape) - len(lines)]
        names = [
            "field" if lines else "quantity",
            *(f"quantity_{k}" for k in range(1, len(counts))),
        ]
        axes = {"t": times} | dict(zip(names, map(np.arange, counts))) | dict(zip("xyz", lines))
        values = {"mean": (list(axes), found.mean), "std": (list(axes), found.std)}
        dataset = xarray.Dataset(values, axes)
        return dataset if t is None or np.iterable(t) else dataset.isel(t=0)

    @property
    def _until(self) -> float:
        """A solve at another resolution may have failed before the end, or not have begun."""
        return min(x.until for x in self._resolutions) if self._resolutions[1:] else -math.inf

    def _times(self, t: Times | None) -> Array:
        times = self.locations if t is None else checks.times(t, "t")
        start, end = self._shown.start, self._shown.until
        checks.times_within(times, "t", start, end)
        if not len(times):
            raise ValueError("t is empty. Ask for at least one time.")
        return self._shown.ode._known_times(times.clip(start, end))

    def _batches(self, times: Array) -> Iterator[slice]:
        size = _BATCH_ENTRIES // math.prod(self._shown.shape) + 1
        return (slice(first, first + size) for first in range(0, len(times), size))

    def _marginals(self, times: Array, view: View | None) -> Observed:
        shown = self._shown
        if view is None:
            states, shape = shown.ode(times), (len(times), *shown.shape)
            found = Observed(states.mean.reshape(shape).copy(), states.var.reshape(shape))
        else:
            found = shown.ode.observe(lambda t, y: view(shown, t, y.reshape(shown.shape)), times)
        variance = self._with_space(found, times, view, lambda each: each.space_error().variance)
        return Observed(found.mean, variance)

    def _with_space(
        self, found: Observed, times: Array, view: View | None, read: Callable[[Comparison], Array]
    ) -> Array:
        """Adds the variances in space to those in time."""
        variance, is_measured = np.array(found.var), times <= self._until
        variance[~is_measured] += _unmeasured(found.mean[~is_measured])
        for some in self._batches(places := np.flatnonzero(is_measured)):
            variance[places[some]] += read(Comparison(self._resolutions, times[places[some]], view))
        if not all_finite(variance):
            raise ValueError(
                "The observed values are NaN or infinite at another resolution, so their error is "
                "unknown. Make the function finite there, or use more cells."
            )
        return variance

    def _space_error(self, times: Array) -> SpaceError:
        is_measured = times <= self._until
        if is_measured.all():
            return Comparison(self._resolutions, times, self._view).space_error()
        mean = Comparison([self._shown], times, self._view).mean
        found = SpaceError(0 * mean, 0 * mean, _unmeasured(mean))
        if is_measured.any():
            for whole, part in zip(found, self._space_error(times[is_measured])):
                whole[is_measured] = part
        return found

    def _on_own_grid(self, times: Array, view: View) -> Observed:
        """Follows the error of the fields through a function that knows only their grid."""
        shown = self._shown
        if self._view is not None:
            raise ValueError("g must give one shape on all levels. Make it a function of u alone.")
        found = shown.ode.observe(lambda t, y: view(shown, t, y.reshape(shown.shape)), times)
        for k, t in enumerate(times.tolist()):
            (mean,), _ = shown.states(times[k : k + 1])
            (error,), (doubt,), (white,) = self._space_error(times[k : k + 1])
            found.var[k] += observed(partial(view, shown, t), mean, [error, doubt], white)[1]
        return found

    def __repr__(self) -> str:
        text = f"PDESolution on {described(self.grid)}, {self.stats.steps} steps"
        if self._resolutions[1:] and len(times := check_times(self._resolutions, 8)):
            steps = self.locations[self.locations <= times[-1]]
            times = np.union1d(times, steps[:: len(steps) // 8 + 1][1:])
            found = Comparison(self._resolutions, times, self._view)
            space, time = (max(map(rms, x[:, None])) for x in (found.error, found.time_error))
            remedy = "refine the grid" if space > time else "tighten atol and rtol"
            text += f"; rms error up to {space:.0e} in space and {time:.0e} in time: {remedy} first"
        return f"<{text}>"

    def __getstate__(self) -> dict[str, Any]:
        stored = [each.stored() for each in self._resolutions]
        return {"format_version": storage.FORMAT_VERSION, "resolutions": stored}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PDESolution.__init__(self, [Resolution.restored(each) for each in state["resolutions"]])


class _NeedsOwnGrid(Exception):
    """The user's g fails at another resolution than the shown one."""


def _for(t: Times | None, found: Observed) -> Observed:
    return found if t is None or np.iterable(t) else found[0]


def _unmeasured(mean: Array) -> Array:
    """Where the error is unknown, no digit is certain."""
    squares = abs2(mean)
    return squares + squares.mean(axis=tuple(range(1, mean.ndim)), keepdims=True)
