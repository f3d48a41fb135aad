"""SciPy's ``solve_ivp``, with error bars."""

import math
import traceback
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.integrate
from numpy.typing import ArrayLike
from probnum import randvars
from probnum.problems import InitialValueProblem
from scipy.optimize import OptimizeResult

from ..._guards import checks
from ..._linalg.arrays import EPS, Array, all_finite
from ..._solution.solution import ExponentialSolution, SolverError
from ..._solver.start import require_numbers_or_normal
from ..._solver.warnings import warn
from .. import arguments, assembly
from ..solve import DEFAULTS
from .bands import unpacking
from .functions import Adapter, UserFunction
from .result import constant_result, result_of

_FINEST_RTOL = 100 * EPS
_REPLACED = {"df": "jac", "save_at": "t_eval"}
_IS_STIFF = dict(RK23=False, RK45=False, DOP853=False, Radau=True, BDF=True, LSODA=None)


def solve_ivp(
    fun: UserFunction,
    t_span: Sequence[float] | Array,
    y0: ArrayLike | randvars.RandomVariable,
    method: str | type[scipy.integrate.OdeSolver] = "expint",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: UserFunction | Iterable[UserFunction] | None = None,
    vectorized: bool = False,
    args: Iterable[object] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Solve ``y' = fun(t, y)`` with the arguments and the result of ``scipy.integrate.solve_ivp``.

    A linear ``fun``, a ``linear_part`` and a problem that is not stiff get exponential Adams. Other
    stiff problems mostly get Radau collocation, which is not an exponential integrator.
    ``result.posterior.stats.method`` says what ran.

    Parameters
    ----------
    fun, t_span, y0, t_eval, dense_output, vectorized, args
        As in SciPy. The span may run backwards, be empty, or be infinite if an event ends it.
        y0 may also be a ``Normal``, or a marginal such as ``result.posterior[-1]``.
    method
        ``"expint"``, or another method of this package. One of SciPy's, by name or by class,
        stands for ``"expint"`` with a hint of whether ``fun`` is stiff.
    events
        As in SciPy. A function may also have a ``reset(t, y)`` that gives the state to go on from.
    **options
        SciPy's ``rtol=1e-3``, ``atol=1e-6``, ``first_step``, ``max_step``, ``jac``, ``lband``,
        ``uband`` and ``jac_sparsity``, and the keywords of :func:`probsolve_ivp`, such as
        ``linear_part``, ``mass_matrix``, ``jumps`` and ``time_stops``. ``algo_order`` defaults to
        ``"auto"``, and ``on_save`` is called at the times of ``t_eval``.

    Returns
    -------
    SciPy's result, with ``status`` -1 and what was computed if the solve failed. It also has
    ``y_std`` and ``t_events_std``, the standard deviations of ``y`` and ``t_events``, and
    ``posterior``, the ``ExponentialSolution``.
    """
    method, scipys = _methods(method)
    is_stiff = _IS_STIFF.get(scipys)
    (t0, tf), start = _span(t_span), _initial_value(y0)
    sign = -1 if tf < t0 else 1
    times = None if t_eval is None else _reported_times(t_eval, t0, tf, sign)
    adapter = Adapter(_unpacked(args), sign)
    f, functions = adapter.field(fun, bool(vectorized)), adapter.events(events)
    # As in SciPy, only LSODA knows bands. They matter only for the layout of jac.
    if scipys == "LSODA" or (is_stiff is None and options.get("jac") is not None):
        bands = options.pop("lband", None), options.pop("uband", None)
        options["jac"] = unpacking(options.get("jac"), *bands, len(start))
    keywords = _keywords(options, adapter, (t0, tf))
    keywords.update(method=method, events=functions)
    if "on_save" in keywords:
        keywords.update(_streamed(keywords, times, sign, bool(dense_output)))
    if t0 == tf or not start.size:
        for _, change in keywords.get("jumps", ()):
            start = np.asarray(change(t0, start))
        result = constant_result(np.array([t0, tf]), start, times, len(functions))
        if isinstance(y0, randvars.RandomVariable) and len(result.t):
            result.y_std += np.reshape(y0.std, (-1, 1))
        for t in result.t if "on_save" in keywords else ():
            keywords["on_save"](
                t, y0 if isinstance(y0, randvars.RandomVariable) else randvars.Constant(start)
            )
    else:
        failure = None
        try:
            posterior = _solve(f, (sign * t0, sign * tf), y0, keywords, is_stiff)
        except BaseException as error:
            if not isinstance(error, SolverError) or _is_from_user(error):
                if sign < 0 and not isinstance(error, SolverError):
                    _reverse_partial_solution(error)
                raise
            posterior = error.partial_solution
            failure = str(error).replace("The error's partial_solution", "posterior")
            failure += " Time runs backwards, so this message gives -t for t." * (sign < 0)
        result = result_of(posterior if sign > 0 else posterior._reversed(), times, failure)
    if not dense_output:
        result.sol = None
    if events is None:
        result.update(t_events=None, t_events_std=None, y_events=None)
    return result


def _methods(method: object) -> tuple[str, str]:
    """The one of ours that runs, and the one of SciPy's that was named, if any."""
    for name in _IS_STIFF:
        if isinstance(method, type) and issubclass(method, getattr(scipy.integrate, name)):
            return "expint", name
    name = checks.choice(method, "method", [*arguments.METHODS, *_IS_STIFF])
    return ("expint", name) if name in _IS_STIFF else (name, "")


def _solve(
    f: UserFunction,
    span: tuple[float, float],
    y0: object,
    keywords: dict[str, Any],
    is_stiff: bool | None,
) -> ExponentialSolution:
    """As ``probsolve_ivp`` does it, which has no keyword for the hint."""
    given = DEFAULTS | keywords
    ivp = InitialValueProblem(f, *span, y0, given.pop("df"))
    shows_progress = checks.flag(given.pop("progress"), "progress")
    return assembly.solve(ivp, arguments.Arguments(**given), shows_progress, is_stiff)


def _streamed(
    keywords: dict[str, Any], t_eval: Array | None, sign: int, is_dense: bool
) -> dict[str, Any]:
    """A stream keeps no steps, unless dense output was asked for."""
    on_save = keywords["on_save"]
    if t_eval is None:
        raise ValueError("on_save is called at the times of t_eval. Pass t_eval too.")
    if sign < 0 and callable(on_save):
        on_save = lambda t, state, given=on_save: given(-t, state)  # noqa: E731
    return dict(on_save=on_save, save_at=sign * t_eval, dense_output=is_dense)


def _reverse_partial_solution(error: BaseException) -> None:
    if isinstance(found := vars(error).get("partial_solution"), ExponentialSolution):
        vars(error).update(partial_solution=found._reversed(), t=-vars(error)["t"])


def _span(t_span: object) -> tuple[float, float]:
    ends = checks.times(t_span, "t_span", allows_infinity=True).tolist()
    if len(ends) != 2 or not math.isfinite(ends[0]):
        raise ValueError(f"t_span is {t_span!r}. Pass a pair (t0, tf) with a finite t0.")
    return ends[0], ends[1]


def _initial_value(y0: object) -> Array:
    require_numbers_or_normal(y0)
    array = checks.numeric_array(
        np.atleast_1d(y0.mean) if isinstance(y0, randvars.RandomVariable) else y0, "y0"
    )
    if array.ndim != 1:
        raise ValueError(f"y0 has shape {array.shape}. Pass a 1-D array, such as [1.0].")
    if not all_finite(array):
        raise ValueError(
            "All components of the initial state `y0` must be finite, but "
            f"y0[{np.isfinite(array).argmin()}] is not."
        )
    return array


def _reported_times(t_eval: ArrayLike, t0: float, tf: float, sign: int) -> Array:
    times = checks.times(t_eval, "t_eval")
    beyond = np.abs(times - times.clip(min(t0, tf), max(t0, tf)))
    if (outside := times[beyond > checks.slack_of(t0, tf)]).size:
        raise ValueError(f"t_eval contains {outside[0]}, outside t_span. Remove that time.")
    if (sign * np.diff(times) <= 0).any():
        raise ValueError("t_eval is not sorted. Order its times from t0 to tf, without repeats.")
    return times


def _unpacked(args: Iterable[object] | None) -> tuple[object, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(f"Supplied 'args' cannot be unpacked. Pass args=({args!r},).") from None


def _keywords(given: dict[str, Any], adapter: Adapter, span: tuple[float, float]) -> dict[str, Any]:
    options: dict[str, Any] = dict(rtol=1e-3, atol=1e-6, algo_order="auto") | given
    df, first_step = adapter.jacobian(options.pop("jac", None)), options.pop("first_step", None)
    for ours, theirs in _REPLACED.items():
        if ours in options:
            raise TypeError(f"solve_ivp does not take {ours}. Pass {theirs}, as in SciPy.")
    if unknown := [name for name in options if name not in DEFAULTS]:
        warn(UserWarning(f"These arguments of solve_ivp have no effect: {', '.join(unknown)}."))
    options = {name: x for name, x in options.items() if name in DEFAULTS and x is not None}
    if first_step is not None:
        options["step"] = checks.positive_number(first_step, "first_step")
        if options["step"] > abs(span[1] - span[0]) > 0:
            raise ValueError(f"first_step={first_step} is longer than t_span. Leave it out.")
    rtol = checks.real_array(options.get("rtol"), "rtol")
    if ((rtol >= 0) & (rtol < _FINEST_RTOL)).any():
        warn(UserWarning(f"At least one element of rtol is raised to {_FINEST_RTOL:.2g}."))
        options["rtol"] = np.where(rtol < 0, rtol, np.maximum(rtol, _FINEST_RTOL))
    if "linear_part" in options:
        options["linear_part"] = adapter.operator(options["linear_part"])
    if "time_stops" in options and adapter.sign < 0:
        options["time_stops"] = -checks.times(options["time_stops"], "time_stops", True)
    if "jumps" in options:
        options["jumps"] = adapter.jumps(options["jumps"], span)
    return options | dict(df=df)


def _is_from_user(error: SolverError) -> bool:
    """From another solve, which one of the user's functions ran."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(not frame.f_globals["__name__"].startswith("probnum") for frame, _ in frames)
