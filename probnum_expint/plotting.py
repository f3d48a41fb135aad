"""Pictures of a posterior. Drawing needs matplotlib; importing this module does not."""

from collections.abc import Sequence
from statistics import NormalDist
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from probnum.diffeq.odefilter import ODEFilterSolution

from ._guards import checks
from ._linalg.arrays import Array
from ._solution.views import ResultView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_solution", "plot_spacetime"]

_MOST_DEFAULT_COMPONENTS = 8


def plot_solution(
    solution: ResultView | ODEFilterSolution,
    t: ArrayLike | None = None,
    *,
    components: int | Sequence[int] | None = None,
    level: float = 0.95,
    samples: int = 0,
    rng: np.random.Generator | int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw means over time with pointwise credible bands and samples; returns the axes.

    ``t`` defaults to the solution's locations and ``components`` to at most eight, evenly spread.
    Of a complex solution the real part is drawn.
    """
    pyplot = _pyplot()
    if not 0 < checks.real_number(level, "level") < 1:
        raise ValueError(f"level is {level}. Pass a probability between 0 and 1, such as 0.95.")
    times, mean, deviation = _moments(solution, t)
    if np.iscomplexobj(mean):
        mean, deviation = mean.real, deviation / np.sqrt(2)
    size = mean.shape[1]
    spread = np.linspace(0, size - 1, min(size, _MOST_DEFAULT_COMPONENTS)).round().astype(int)
    chosen = spread if components is None else np.atleast_1d(components)
    indices = [checks.whole_number(index, "components", -size, size - 1) for index in chosen]
    paths = None
    if checks.whole_number(samples, "samples", 0):
        paths = solution.sample(
            np.random.default_rng() if rng is None else rng, times, samples
        ).real

    ax = ax or pyplot.subplots(layout="constrained")[1]
    band = NormalDist().inv_cdf((1 + level) / 2) * deviation
    for i in indices:
        colour = ax.plot(times, mean[:, i], label=f"y[{i}]")[0].get_color()
        ax.fill_between(
            times,
            mean[:, i] - band[:, i],
            mean[:, i] + band[:, i],
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
        if paths is not None:
            ax.plot(times, paths[:, :, i].T, color=colour, alpha=0.4, linewidth=0.6)
    ax.set_xlabel("t")
    ax.legend()
    return ax


def plot_spacetime(
    solution: ResultView | ODEFilterSolution,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    axes: "Sequence[Axes] | None" = None,
) -> "Sequence[Axes]":
    """Draw maps of the mean and the standard deviation over (x, t); returns the two axes.

    ``x`` holds the position of each component. Of a complex mean the modulus is drawn.
    """
    pyplot = _pyplot()
    times, mean, deviation = _moments(solution, t)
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
            positions, times, values, cmap=colours, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax)
        ax.set(title=title, xlabel="component" if x is None else "x")
    axes[0].set_ylabel("t")
    return axes


def _moments(
    solution: ResultView | ODEFilterSolution, t: ArrayLike | None
) -> tuple[Array, Array, Array]:
    times = solution.locations if t is None else np.unique(checks.times(t, "t"))
    states = solution.states if t is None else solution(times)
    return times, states.mean, states.std


def _pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`, or install "
            "this package with its [plot] extra."
        ) from None
    return pyplot
