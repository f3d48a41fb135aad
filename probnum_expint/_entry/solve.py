"""``probsolve_ivp`` with the exponential methods."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from numpy.typing import ArrayLike
from probnum import problems
from probnum.diffeq import odefilter

from .._components.prior import diffuse_process
from .._components.semilinear import agreed_linear_part, parse_linear_part
from .._guards import checks
from .._linalg.arrays import Array
from .._solver import driver
from .._solver.given_states import state_by_routine
from .._solver.parts import problem_of
from .._stepping.integration import Integration
from .._stepping.options import Options
from .._stepping.stops import Stops
from . import arguments, patching

P = ParamSpec("P")
R = TypeVar("R")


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
    f: Callable[[float, Array], Any],
    t0: float,
    tmax: float,
    y0: ArrayLike,
    df: Callable[[float, Array], Any] | None = None,
    method: str = "EK0",
    dense_output: bool = True,
    algo_order: int = 2,
    adaptive: bool = True,
    atol: ArrayLike = 1e-2,
    rtol: ArrayLike = 1e-2,
    step: float | None = None,
    diffusion_model: str = "dynamic",
    time_stops: ArrayLike | None = None,
    *,
    linear_part: Any = None,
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
    mass_matrix: Any = None,
) -> odefilter.ODEFilterSolution:
    """Solve ``y' = f(t, y)`` with a probabilistic exponential integrator, or probnum's EK0 or EK1.

    Parameters
    ----------
    f
        The whole vector field ``f(t, y)``, or a ``SemilinearField(L, N)``.
    t0, tmax, y0
        The span and the initial value, a scalar or 1-D, real or complex.
    df
        The Jacobian of f: dense, sparse or an operator. This package's methods do not need it.
    method
        ``"expint"``: the exponential integrator for the linear part, or Rosenbrock without one.
        ``"expint-rosenbrock"``: the paper's Rosenbrock method, with EK1.
        ``"EKL"``: the Wiener prior, linearized with the linear part.
        ``"EK0"``, ``"EK1"``: probnum's own solvers, which take no keyword-only argument.
    dense_output
        Whether to smooth. Joint samples need it.
    algo_order
        The number of derivatives in the prior, from 1 to 8.
    adaptive, atol, rtol, step
        Adaptive steps to these tolerances (scalars or vectors) with ``step`` as the first one,
        or fixed steps of length ``step``.
    diffusion_model
        ``"dynamic"`` calibrates each step, ``"constant"`` the solve as a whole.
    time_stops
        Times that the steps must land on. f may jump there.
    linear_part
        L in ``f = L y + N``: a scalar, a vector (the diagonal), a dense or sparse matrix, a SciPy
        or probnum linear operator, or one from ``probnum_expint.operators``.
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
        covariance, which is the paper's posterior. The steps and the mean are the same.
    error_control
        ``"local"``, the default: the tolerances bound the error of each step. ``"global"``: the
        solve is tightened and repeated until the measured error meets them at all times.
    max_step
        The longest step. Without it, an input that lasts under 2% of the span can be missed.
    iterations
        Evaluations of f in an EKL update, 1 or 2. By default 1 with fixed steps; adaptive steps
        take the second wherever it lets them be longer.
    mass_matrix
        A constant, nonsingular M, dense or sparse, to solve ``M y' = f(t, y)``. The linear part
        and ``df`` are those of f.

    Returns
    -------
    An ``ExponentialSolution``, or probnum's ``ODEFilterSolution`` for its own methods.

    Raises
    ------
    SolverError
        If the solve fails. Its ``partial_solution`` holds the result so far.

    Warns
    -----
    LargeErrorWarning
        If the measured error is as large as a tenth of the solution.
    CalibrationWarning
        If the error could not be measured.
    """
    method = checks.choice(method, "method", [*arguments.METHODS, *patching.host_methods()])
    if method not in arguments.METHODS:
        _refuse_for_host_method(
            method,
            linear_part=linear_part,
            linearization=linearization,
            quadrature_nodes=quadrature_nodes,
            init_routine=init_routine,
            save_at=save_at,
            max_steps=max_steps,
            progress=progress or None,
            calibration=calibration,
            error_control=error_control,
            max_step=max_step,
            iterations=iterations,
            mass_matrix=mass_matrix,
        )
        shared = dense_output, algo_order, adaptive, atol, rtol, step, diffusion_model, time_stops
        return patching.host_probsolve_ivp(f, t0, tmax, y0, df, method, *shared)

    t0, tmax = checks.time_span(t0, tmax)
    ivp = problems.InitialValueProblem(f, t0, tmax, checks.initial_value(y0), df)
    given = None if linear_part is None else parse_linear_part(linear_part, "linear_part")
    linear = agreed_linear_part(f, ivp.dimension, given)
    scheme = arguments.scheme_for(
        method,
        ivp.dimension,
        linear,
        linearization,
        algo_order,
        quadrature_nodes,
        diffusion_model,
        iterations,
        checks.flag(adaptive, "adaptive"),
    ).with_mass(mass_matrix)
    new_control = arguments.control_for(scheme, adaptive, step, atol, rtol)
    initial_state = None
    if init_routine is not None:
        checks.instance(init_routine, "init_routine", odefilter.init_routines.InitializationRoutine)
        initial_state = state_by_routine(init_routine, ivp, diffuse_process(scheme.prior, t0))
    options = Options(
        stops=Stops(time_stops, "time_stops", tmax),
        is_smoothed=checks.flag(dense_output, "dense_output"),
        save_at=None if save_at is None else checks.times_within(save_at, "save_at", t0, tmax),
        hits_every_stop=False,
        max_steps=None if max_steps is None else checks.whole_number(max_steps, "max_steps", 1),
        calibration=arguments.scope(calibration, "calibration", is_global=bool(adaptive)),
        error_control=arguments.scope(error_control, "error_control", is_global=False),
        max_step=checks.step_limit(max_step, "max_step"),
        initial_state=initial_state,
    )
    shows_progress, problem = checks.flag(progress, "progress"), problem_of(ivp, scheme)
    integration = Integration(problem, scheme, new_control(problem), options)
    return driver.solve(
        integration, driver.run_unobserved, lambda: new_control(problem), shows_progress
    )


def _refuse_for_host_method(method: str, **keywords: object) -> None:
    given = [name for name, value in keywords.items() if value is not None]
    if given:
        raise ValueError(
            f"method={method!r} is probnum's own solver and does not take {', '.join(given)}. "
            f"Leave that out, or choose a method from {', '.join(map(repr, arguments.METHODS))}."
        )


def register() -> None:
    """Add the methods to ``probnum.diffeq.probsolve_ivp``. Importing the package does this."""
    patching.apply(probsolve_ivp)


def unregister() -> None:
    """Undo every change to probnum. Under NumPy 2 it then stops working until ``register()``."""
    patching.revert()
