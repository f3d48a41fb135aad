"""SciPy's result, filled from a solution."""

import numpy as np

from ..._guards.checks import slack_of
from ..._linalg.arrays import Array
from ..._solution.ivp_result import DenseMean, IvpResult
from ..._solution.solution import ExponentialSolution

_MESSAGES = {
    0: "The solver successfully reached the end of the integration interval.",
    1: "A termination event occurred.",
}  # SciPy's, since programs compare them


def result_of(
    posterior: ExponentialSolution, t_eval: Array | None, failure: str | None
) -> IvpResult:
    steps, logs, stats = posterior.locations, posterior._result.events, posterior.stats
    steps = steps if len(steps) else posterior._time_sign * posterior._result.trajectory.times[:1]
    sign, slack = posterior._time_sign, slack_of(steps[0], steps[-1])
    t = steps if t_eval is None else t_eval[sign * (t_eval - steps[-1]) <= slack]
    try:
        states = posterior(t)
        y, y_std = states.mean.T.copy(), states.std.T.copy()
    except FloatingPointError:
        if failure is None:
            raise
        y = posterior._means(t).T  # The solution has blown up, and no digit is certain.
        y_std = np.abs(y)
    status = -1 if failure else int(any(log.is_terminal for log in logs))
    result = _result(t, y, y_std, DenseMean(posterior, y[:, :0], steps), status, failure)
    result.update(nfev=stats.f_evaluations, njev=stats.jacobian_evaluations, posterior=posterior)
    result.update(t_events=posterior.t_events, t_events_std=posterior.t_events_std)
    result.y_events = [rows if len(rows) else rows.ravel() for rows in posterior.y_events]
    return result


def constant_result(span: Array, y0: Array, t_eval: Array | None, events: int) -> IvpResult:
    """Where there is no time to pass, or nothing to change."""
    t = span if t_eval is None else t_eval
    y = np.tile(y0, (len(t), 1)).T
    result = _result(t, y, np.zeros(y.shape), DenseMean(None, y0, span), 0, None)
    for name in ("t_events", "t_events_std", "y_events"):
        result[name] = [np.zeros(0) for _ in range(events)]
    return result


def _result(
    t: Array, y: Array, y_std: Array, sol: DenseMean, status: int, failure: str | None
) -> IvpResult:
    message = failure or _MESSAGES[status]
    result = IvpResult(message=message, success=status >= 0, status=status)
    result.update(t=t, y=y, y_std=y_std)
    if not len(t):
        result.update(t=[], y=[], y_std=[])  # SciPy does the same.
    result.update(sol=sol, nfev=0, njev=0, nlu=0, posterior=None)
    return result
