"""Pictures of posteriors and fits. Drawing needs matplotlib; importing this module does not."""

from collections.abc import Hashable, Sequence
from statistics import NormalDist
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from probnum.diffeq.odefilter import ODEFilterSolution

from ._guards import checks
from ._inference.fitting.curves import Curve, curves_of
from ._inference.fitting.result import FitResult
from ._linalg.arrays import Array
from ._pde.solution import PDESolution
from ._pde.space.grid import Grid
from ._solution.views import ResultView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_fit", "plot_solution", "plot_spacetime"]

_MOST_DEFAULT_COMPONENTS, _FEWEST_TIMES = 8, 200
_LONG_STEP = 0.05  # A share of the span.
_PANELS_IN_A_ROW, _MOST_PANELS = 4, 24


def plot_solution(
    solution: ResultView | ODEFilterSolution | PDESolution,
    t: ArrayLike | None = None,
    *,
    components: int | Sequence[int] | None = None,
    level: float = 0.95,
    samples: int = 0,
    rng: np.random.Generator | int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw means over time with pointwise credible bands and samples; returns the axes.

    ``t`` defaults to the solution's locations, with more times within long adaptive
    steps. ``components`` defaults to at most eight, evenly spread.
    Of a complex solution the real part is drawn. Those of a PDE are counted in C order.
    """
    pyplot = _pyplot()
    width = _half_width(level)
    times, mean, deviation = _moments(solution, t)
    if np.iscomplexobj(mean):
        mean, deviation = mean.real, deviation / np.sqrt(2)
    size = mean.shape[1]
    spread = np.linspace(0, size - 1, min(size, _MOST_DEFAULT_COMPONENTS)).round().astype(int)
    chosen = spread if components is None else np.atleast_1d(components)
    indices = [checks.whole_number(index, "components", -size, size - 1) for index in chosen]
    paths = None
    if checks.whole_number(samples, "samples", 0):
        rng = np.random.default_rng() if rng is None else rng
        paths = solution.sample(rng, times, samples).real.reshape(samples, *mean.shape)

    ax = ax or pyplot.subplots(layout="constrained")[1]
    low, high = mean - width * deviation, mean + width * deviation
    for i in indices:
        colour = ax.plot(times, mean[:, i], label=f"y[{i}]")[0].get_color()
        ax.fill_between(times, low[:, i], high[:, i], color=colour, alpha=0.25, linewidth=0)
        if paths is not None:
            ax.plot(times, paths[:, :, i].T, color=colour, alpha=0.4, linewidth=0.6)
    ax.set_xlabel("t")
    ax.legend()
    return ax


def plot_spacetime(
    solution: ResultView | ODEFilterSolution | PDESolution,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    field: int = 0,
    axes: "Sequence[Axes] | None" = None,
) -> "Sequence[Axes]":
    """Draw maps of the mean and the standard deviation over (x, t); returns the two axes.

    ``x`` holds the position of each component. Of a complex mean the modulus is drawn.
    Of a PDE on a grid, one ``field`` is drawn. With two axes it is drawn over these, at the last of
    the times, and with three in the middle of the third.
    """
    pyplot, label = _pyplot(), "t"
    if isinstance(solution, PDESolution) and isinstance(solution.grid, Grid):
        own, rows, mean, deviation = _field_map(solution, solution.grid, t, field)
        x, label = own if x is None else x, "t" if len(solution.grid.shape) == 1 else "y"
    else:
        checks.whole_number(field, "field", 0, 0)
        rows, mean, deviation = _moments(solution, t)
    positions = np.arange(mean.shape[1]) if x is None else checks.real_array(x, "x")
    if positions.shape != mean.shape[1:]:
        raise ValueError(
            f"x has shape {positions.shape}. Give one position for each of the "
            f"{mean.shape[1]} components."
        )
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")[1]
    first = ("|mean|", np.abs(mean)) if np.iscomplexobj(mean) else ("mean", mean)
    panels = [(*first, "viridis"), ("standard deviation", deviation, "magma")]
    for ax, (title, values, colours) in zip(axes, panels):
        mesh = ax.pcolormesh(
            positions, rows, values, cmap=colours, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax)
        ax.set(title=title, xlabel="component" if x is None else "x")
    axes[0].set_ylabel(label)
    return axes


def _field_map(
    solution: PDESolution, grid: Grid, t: ArrayLike | None, field: int
) -> tuple[Array, Array, Array, Array]:
    """Returns the positions of the columns and of the rows, the means and the deviations."""
    times = _times(solution, t)
    x, *others = (axis.points for axis in grid._axes)
    found = solution(times[-1:] if others else times)
    values = np.array([found.mean, found.std]).reshape(2, len(found), -1, *grid.shape)
    values = values[:, :, checks.whole_number(field, "field", 0, values.shape[2] - 1)]
    if others:
        planes = values.reshape(2, *grid.shape[:2], -1)
        values = planes[..., planes.shape[-1] // 2].swapaxes(1, 2)
    return x, others[0] if others else times, values[0], values[1].real


def plot_fit(result: FitResult, experiment: Hashable = None, *, level: float = 0.95) -> Array:
    """Draw the data, the fit with its band, and below them the residuals in units of the noise.

    There is a panel for each observable of each experiment, or of the given one. The band holds
    the uncertainty of the parameters and the solver, not the noise. Returns the axes, with the
    fits in the first row and the residuals in the second.
    """
    pyplot, width = _pyplot(), _half_width(level)
    if not isinstance(result, FitResult):
        raise TypeError(f"result is a {type(result).__name__}. Pass what inference.fit returned.")
    panels = curves_of(result, experiment)
    if len(panels) > _MOST_PANELS:  # The experiments then share each observable's panel.
        shared: dict[str, list[Curve]] = {}
        for curve in (curve for panel in panels for curve in panel):
            shared.setdefault(curve.observable, []).append(curve._replace(experiment=""))
        panels = list(shared.values())
    columns = min(len(panels), _PANELS_IN_A_ROW)
    rows = -(-len(panels) // columns)
    size = max(3.6 * columns, 5.5), 3.8 * rows
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    axes = np.empty((2, len(panels)), object)
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        upper = figure.add_subplot(grid[2 * row, column])
        lower = figure.add_subplot(grid[2 * row + 1, column], sharex=upper)
        axes[:, index] = upper, lower
        _draw_fit(upper, lower, panel, width)
    return axes


def _draw_fit(upper: "Axes", lower: "Axes", curves: list[Curve], width: float) -> None:
    for curve in curves:
        low, mean, high = curve.mean + width * np.outer([-1, 0, 1], curve.deviation)
        if curve.is_log:
            low, mean, high = np.exp(np.clip([low, mean, high], -700, 700))
            upper.set_yscale("log")
        colour = upper.plot(curve.times, mean)[0].get_color()
        below = curve.is_censored
        upper.plot(curve.t[~below], curve.values[~below], "o", color=colour, markersize=3.5)
        if below.any():  # They stand at their limit.
            upper.plot(curve.t[below], curve.values[below], "v", color=colour, fillstyle="none")
        lower.plot(curve.t, curve.residuals, "o", color=colour, markersize=3.5)
        limits = upper.dataLim.frozen()  # The band of a poor fit would dwarf the data.
        upper.fill_between(curve.times, low, high, color=colour, alpha=0.25, linewidth=0)
        if not np.nanmax(high - low, initial=0) < 3 * limits.height:
            upper.dataLim.set(limits)
    lower.axhline(0, color="0.5", linewidth=0.8)
    upper.set_title(": ".join(filter(None, (curves[0].experiment, curves[0].observable))))
    upper.tick_params(labelbottom=False)
    lower.set(xlabel="t", ylabel="residual")


def _half_width(level: float) -> float:
    """Returns the half width of a credible band, in standard deviations."""
    if not 0 < checks.real_number(level, "level") < 1:
        raise ValueError(f"level is {level}. Pass a probability between 0 and 1, such as 0.95.")
    return NormalDist().inv_cdf((1 + level) / 2)


def _times(solution: ResultView | ODEFilterSolution | PDESolution, t: ArrayLike | None) -> Array:
    if t is not None:
        return np.unique(checks.times(t, "t"))
    times, view = (
        solution.locations,
        solution._shown.ode if isinstance(solution, PDESolution) else solution,
    )
    if not isinstance(view, ResultView):
        return times
    # Measured steps can be so long that a straight line between them would leave the band.
    result, added = view._result, view._before_jumps()
    has_all_steps = view._is_smoothed and len(times) == len(result.trajectory.times) > 1
    is_measured = isinstance(view, ODEFilterSolution) and result.measurement is not None
    if has_all_steps and is_measured and np.diff(times).max() > _LONG_STEP * np.ptp(times):
        added = np.append(added, np.linspace(times[0], times[-1], _FEWEST_TIMES))
    return np.union1d(times, added) if len(added) else times


def _moments(
    solution: ResultView | ODEFilterSolution | PDESolution, t: ArrayLike | None
) -> tuple[Array, Array, Array]:
    times = _times(solution, t)
    is_plain = t is None and not isinstance(solution, ResultView | PDESolution)
    found = solution.states if is_plain else solution(times)  # type: ignore[union-attr]
    return times, found.mean.reshape(len(times), -1), found.std.reshape(len(times), -1)


def _pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`, or install "
            "this package with its [plot] extra."
        ) from None
    return pyplot
