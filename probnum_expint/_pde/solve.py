"""``solve_pde``."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._guards import checks
from .._solution.solution import SolverError
from .._solver.warnings import warn
from .discretization import Equation, known_options
from .error.comparison import Comparison
from .error.trust import ResolutionWarning, check_times, doubts_about
from .hierarchy import Solver, is_large, is_spectral, resolutions
from .refinement import refined
from .resolution import Attempt
from .signatures import require_function
from .solution import PDESolution
from .space.grid import Grid, Levels

_CHECKED_TIMES = 5
_UNUSED_VALUES = (
    "The grid's values had no effect, since only its own operators apply them, and only at walls. "
    "With a matrix of your own, add their effect to N, and leave values out."
)


def solve_pde(
    model: Callable[[Any], Sequence[Any]],
    t_span: ArrayLike,
    grid: Grid | Levels,
    *,
    atol: ArrayLike = 1e-6,
    rtol: ArrayLike = 1e-3,
    refine: bool = False,
    progress: bool = False,
    **options: Any,
) -> PDESolution:
    """Solve ``u_t = L u + N(t, u)``, with error bars that include the error of the grid.

    Parameters
    ----------
    model
        A function of the grid that returns ``L, N, u0``, and perhaps a dict of options. It is
        called at several resolutions. u0 has the shape of the grid, with a leading axis if there
        are several fields, and ``N(t, u)`` takes and returns that shape. L is made of the grid's
        operators. For several fields it is a list, or a nested list if they are coupled. L or N
        may be None.
    t_span
        The start and the end.
    grid
        A ``Grid``, or ``Levels`` for meshes of your own.
    atol, rtol
        The tolerances of each step in time, for all fields or for each.
    refine
        Whether to go on to finer grids and steps until the whole error meets the tolerances.
    progress
        Whether to show the progress of each solve, which needs tqdm.
    **options
        Keywords of ``probsolve_ivp``, such as ``save_at``, ``dense_output``, ``time_stops``,
        ``max_step`` and ``jumps``. With ``spectral=True``, N takes and returns Fourier modes.

    Raises
    ------
    SolverError
        If the solve fails. Its ``partial_solution`` holds the result so far.

    Warns
    -----
    ResolutionWarning
        If the estimate of the grid's error cannot be trusted, or ``refine`` misses the tolerances.
    """
    require_function(model, "model", "grid")
    if not isinstance(grid, Grid | Levels):
        raise TypeError(f"grid is a {type(grid).__name__}. Pass a Grid, or Levels.")
    if len(ends := checks.times(t_span, "t_span")) != 2:
        raise ValueError(f"t_span is {t_span!r}. Pass a pair (t0, tmax).")
    given = known_options(options, "The keywords") | {"atol": atol, "rtol": rtol}
    equation = Equation(model, checks.time_span(*ends), given)
    solver = Solver(equation, checks.flag(progress, "progress"))
    try:
        attempts, doubts = (refined if checks.flag(refine, "refine") else _once)(solver, grid)
    except (KeyboardInterrupt, MemoryError) as error:
        vars(error).update(partial_solution=PDESolution(solver.best) if solver.best else None)
        vars(error).update(t=solver.best[0].until if solver.best else equation.span[0])
        raise
    solution, failure = PDESolution(resolutions(attempts)), attempts[0].failure
    if failure is not None:
        message = f"{failure} A grid that is too coarse for the solution can cause this too."
        raise SolverError(message, failure.t, solution) from None  # type: ignore[arg-type]
    # The last companion's grid is fresh, so only this solve can have used its values.
    walls = getattr(attempts[-1].resolution.domain, "_walls", None)
    if walls is not None and walls.values != 0 and not walls.were_used:
        warn(UserWarning(_UNUSED_VALUES))
    attempts[0].warn()
    if doubts:
        warn(ResolutionWarning(" ".join(doubts)))
    return solution


def _once(solver: Solver, grid: Grid | Levels) -> tuple[list[Attempt], list[str]]:
    attempts = solver.hierarchy(grid)
    known = resolutions(attempts)
    times = check_times(known, _CHECKED_TIMES)
    # Reading a large grid is dear, and a spectral one has no order of convergence to check.
    if is_large(grid) or is_spectral(grid):
        times = times[(len(times) - 1) % 2 :: 2]
    found = Comparison.of_shown(known, times)
    return attempts, [] if attempts[0].failure else doubts_about(attempts, found, solver.equation)
