"""``probsolve_ivp`` with the exponential methods."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Literal, ParamSpec, TypeVar

from numpy.typing import ArrayLike
from probnum import randvars
from probnum.diffeq import odefilter
from probnum.problems import InitialValueProblem

from .._guards import checks
from .._linalg.arrays import Array, Matrix
from .._problem.field import OperatorLike
from .._solver.stream import OnSave
from . import arguments, assembly, patching

P = ParamSpec("P")
R = TypeVar("R")
EventFunction = Callable[[float, Array], float]


def _listing_valid_keywords(function: Callable[P, R]) -> Callable[P, R]:
    valid = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in valid:
                raise TypeError(
                    f"probsolve_ivp() got an unexpected keyword argument {name!r}. "
                    f"The valid ones are: {', '.join(valid)}."
                )
        return function(*args, **kwargs)

    return checked


@_listing_valid_keywords
def probsolve_ivp(
    f: Callable[[float, Array], ArrayLike],
    t0: float,
    tmax: float,
    y0: ArrayLike | randvars.RandomVariable,
    df: Callable[[float, Array], OperatorLike] | None = None,
    method: str = "EK0",
    dense_output: bool = True,
    algo_order: int | Literal["auto"] = 2,
    adaptive: bool = True,
    atol: ArrayLike = 1e-2,
    rtol: ArrayLike = 1e-2,
    step: float | None = None,
    diffusion_model: str = "dynamic",
    time_stops: ArrayLike | None = None,
    *,
    linear_part: OperatorLike | None = None,
    linearization: str | None = None,
    quadrature_nodes: int | None = None,
    init_routine: odefilter.init_routines.InitializationRoutine | None = None,
    save_at: ArrayLike | None = None,
    max_steps: int | None = None,
    progress: bool = False,
    calibration: str | None = None,
    error_control: str | None = None,
    max_step: float | None = None,
    iterations: int | None = None,
    mass_matrix: ArrayLike | Matrix | None = None,
    jac_sparsity: ArrayLike | Matrix | None = None,
    events: EventFunction | Iterable[EventFunction] | None = None,
    jumps: Iterable[tuple[float, Callable[[float, Array], ArrayLike]]] | None = None,
    on_save: OnSave | None = None,
) -> odefilter.ODEFilterSolution:
    """Solve ``y' = f(t, y)`` with a probabilistic exponential integrator, or probnum's EK0 or EK1.

    Parameters
    ----------
    f
        The whole vector field ``f(t, y)``, or a ``SemilinearField(L, N)``.
    t0, tmax, y0
        The span and the initial value, a scalar or 1-D, real or complex. The uncertainty of a
        ``Normal`` is carried into the error bars, at two more solves for each of its directions.
        A marginal such as ``sol[-1]`` goes on from an earlier solve, with its error.
    df
        The Jacobian of f: dense, sparse or an operator. This package's methods do not need it.
    method
        ``"expint"``: with a linear part or a linear f, an exponential integrator. Otherwise a stiff
        f mostly gets Radau collocation, which is faster there. With ``algo_order="auto"``, a linear
        part and an f that is not stiff get exponential Adams. ``sol.stats.method`` says what ran.
        Fixed steps always give the paper's method, which is Rosenbrock without a linear part.
        ``"expint-rosenbrock"``: the paper's Rosenbrock method, with EK1.
        ``"EKL"``: the Wiener prior, linearized with the linear part.
        ``"EK0"``, ``"EK1"``: probnum's own solvers, which take no keyword-only argument.
    dense_output
        Whether to smooth. Joint samples need it.
    algo_order
        The number of derivatives in the prior, from 1 to 8, or ``"auto"`` for the fastest.
    adaptive, atol, rtol, step
        Adaptive steps to these tolerances (scalars or vectors) with ``step`` as the first one,
        or fixed steps of length ``step``.
    diffusion_model
        ``"dynamic"`` calibrates each step, ``"constant"`` the solve as a whole.
    time_stops
        Times that the steps must land on. f may jump there.
    linear_part
        L in ``f = L y + N``: a scalar, a vector (the diagonal), a dense or sparse matrix, a probnum
        linear operator, one from ``probnum_expint.operators``, or any object with ``shape`` and
        ``matvec``, such as those of SciPy and PyLops.
    linearization
        ``"EKL"``, ``"EK1"`` or ``"EK0"``, in place of the method's default. Without a linear
        part, ``"EKL"`` is split Rosenbrock, the default of ``"expint"`` with adaptive steps.
    quadrature_nodes
        Gauss-Legendre nodes for the process noise, as in the paper. By default it is exact.
    init_routine
        One of probnum's initialization routines, in place of accurate initial derivatives.
    save_at
        Return only these times. They do not change the steps. With ``dense_output=False``,
        nothing else is kept in memory.
    max_steps
        The most accepted steps; by default a million.
    progress
        Whether to show a progress bar, which needs tqdm.
    calibration
        ``"global"``, the default with adaptive steps: error bars that are measured by a second
        pass with halved steps. ``"local"``, the default with fixed steps: the filter's
        covariance, which is the paper's posterior. The steps and the mean are the same, unless
        ``"global"`` runs Adams or collocation.
    error_control
        ``"local"``, the default: the tolerances bound the error of each step. ``"global"``: the
        solve is tightened and repeated until the measured error meets them at all times.
    max_step
        The longest step. Without it, an input that lasts under 2% of the span can be missed.
    iterations
        Evaluations of f in an EKL update, 1 or 2. By default 1 with fixed steps; adaptive steps
        take the second wherever it lets them be longer.
    mass_matrix
        A constant M, dense or sparse, to solve ``M y' = f(t, y)``. The linear part and ``df`` are
        those of f. A singular M states a DAE, which must have index 1 and needs ``"expint"`` with
        adaptive steps.
    jac_sparsity
        A matrix that is nonzero wherever the Jacobian of f may be. It saves the search for that
        pattern, and is mended, with a warning, if it lacks entries.
    events
        A function ``g(t, y)`` or a list of them, whose roots go to ``sol.t_events``. Each may have
        the attributes ``direction`` (+1 or -1, for rising or falling roots alone), ``terminal``
        (True, or the count of roots at which to stop) and ``reset`` (a function of t and y that
        gives the state to go on from).
    jumps
        Pairs ``(time, change)``, as for doses: ``change(t, y)`` gives the new state.
    on_save
        A function ``(t, state)``, called during the solve at each time of ``save_at``. The state
        is a marginal with its error bars.

    Returns
    -------
    An ``ExponentialSolution``, or probnum's ``ODEFilterSolution`` for its own methods.

    Raises
    ------
    SolverError
        If the solve fails. Its ``partial_solution`` holds the result so far. So does that of a
        ``KeyboardInterrupt``, a ``MemoryError`` and any exception from ``on_save``.

    Warns
    -----
    LargeErrorWarning
        If the measured error is as large as a tenth of the solution.
    CalibrationWarning
        If the error could not be measured or may be missed, a Gaussian does not describe the
        effect of an uncertain y0, or ``jac_sparsity`` lacks entries.
    InconsistentInitialValueWarning
        If y0 had to be corrected to meet the constraints of a DAE.
    """
    method = checks.choice(method, "method", [*arguments.METHODS, *patching.host_methods()])
    shared = dense_output, algo_order, adaptive, atol, rtol, step, diffusion_model, time_stops
    given = arguments.Arguments(
        method,
        *shared,
        linear_part=linear_part,
        linearization=linearization,
        quadrature_nodes=quadrature_nodes,
        init_routine=init_routine,
        save_at=save_at,
        max_steps=max_steps,
        calibration=calibration,
        error_control=error_control,
        max_step=max_step,
        iterations=iterations,
        mass_matrix=mass_matrix,
        jac_sparsity=jac_sparsity,
        events=events,
        jumps=jumps,
        on_save=on_save,
    )
    if method in arguments.METHODS:
        shows_progress = checks.flag(progress, "progress")
        return assembly.solve(InitialValueProblem(f, t0, tmax, y0, df), given, shows_progress)
    if ours := given.unknown_to_probnum() + ["progress"] * bool(progress):
        raise ValueError(
            f"method={method!r} is probnum's own solver and does not take {', '.join(ours)}. "
            f"Leave that out, or choose a method from {', '.join(map(repr, arguments.METHODS))}."
        )
    if isinstance(y0, randvars.RandomVariable):
        raise TypeError(
            f"y0 is a random variable, which method={method!r}, probnum's own solver, cannot "
            'carry. Pass method="expint".'
        )
    return patching.host_probsolve_ivp(f, t0, tmax, y0, df, method, *shared)


def register() -> None:
    """Add the methods to ``probnum.diffeq.probsolve_ivp``. Importing the package does this."""
    patching.apply(probsolve_ivp)


def unregister() -> None:
    """Undo every change to probnum. Under NumPy 2 it then stops working until ``register()``."""
    patching.revert()


DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(probsolve_ivp).parameters.items()
    if parameter.default is not parameter.empty
}
"""The other ways into a solve start from these."""
