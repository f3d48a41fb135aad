"""Stiff ODEs against compiled probdiffeq, at equal final error. Needs the [benchmark] extra.

Its solver is the adaptive dense EK1 filter of order 4, in 64 bits, with f compiled into it and the
compile time left out. Ours calls f in Python. Cells say how many times faster we are with
calibration="local" and, in brackets, with the default. Arguments select problems by name.
"""

import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from common import cost_at, duration, print_table, retime, rounded, runs_near
from probdiffeq import ivpsolve, probdiffeq

from tests.support.problems.standard import CASES, pollu_reactions

jax.config.update("jax_enable_x64", True)

TOLERANCES = np.logspace(-2, -12, 21)
USUAL = {3: [1e-4], 4: [1e-7]}  # For each order, the errors at which it is advised.


def ours(case, order, calibration, tolerance):
    solution = case.solve(tolerance, algo_order=order, calibration=calibration, max_steps=40_000)
    final = solution[-1]
    assert final.std.shape == final.mean.shape
    return final.mean, solution.stats.f_evaluations


def pollu(y):
    constants, (first, second), changes = pollu_reactions()
    padded = jnp.append(y, 1.0)
    return changes @ (constants * padded[first] * padded[second])


def quadratic(ivp):
    """Mass action is recovered from the Jacobian, which is affine in y."""
    zero = 0.0 * ivp.y0
    constant, linear = ivp.f(0, zero), ivp.df(0, zero)
    halves = np.array([ivp.df(0, unit) - linear for unit in np.eye(len(zero))]) / 2
    return lambda y: constant + (linear + jnp.tensordot(y, halves, 1)) @ y


FIELDS = {
    "Robertson": quadratic,
    "HIRES": quadratic,
    "Van der Pol": lambda ivp: lambda y: jnp.array([y[1], 1e3 * (1 - y[0] ** 2) * y[1] - y[0]]),
    "POLLU": lambda ivp: pollu,
}
# With its usual error estimate, probdiffeq crawls or diverges on this problem.
ESTIMATES = {"Robertson": probdiffeq.error_residual_std}


def compiled(ivp, field, estimate):
    ode = probdiffeq.ode(lambda y, /, *, t: field(y), jacobian=probdiffeq.jacobian_materialize())
    model = probdiffeq.state_space_model_dense()
    constraint = model.constraint_ode_ts1(ode)
    solver = probdiffeq.solver_dynamic(constraint=constraint, strategy=probdiffeq.strategy_filter())
    error = estimate(constraint=constraint)

    control = ivpsolve.control_proportional_integral()
    solve = ivpsolve.solve_adaptive_terminal_values(solver, error, control)

    @jax.jit
    def final(y0, tolerance):
        derivatives, _ = probdiffeq.jetexpand_ode_unroll(num=4)(ode, (y0,), t=0.0)
        prior = model.prior_wiener_integrated(derivatives)
        state = solve(prior, t0=0.0, t1=ivp.tmax, atol=tolerance / 1e3, rtol=tolerance, dt0=1e-6).u
        return state.mean[0], state.std[0]

    final(ivp.y0, TOLERANCES[4])
    return lambda tolerance: (np.asarray(final(ivp.y0, tolerance)[0]), None)


def rows(name):
    case = CASES[name]()
    truth = case.reference(np.array([case.ivp.tmax]))[-1]
    theirs = compiled(
        case.ivp, FIELDS[name](case.ivp), ESTIMATES.get(name, probdiffeq.error_state_std)
    )
    for order, (error,) in USUAL.items():
        runs = [runs_near(theirs, TOLERANCES, truth, [error])]
        for kind in ("local", "global"):
            runs.append(runs_near(partial(ours, case, order, kind), TOLERANCES, truth, [error]))
        retime([run for each in runs for run in each])
        peer, local, default = (cost_at(each, error) for each in runs)
        cell = f"**{rounded(peer / local)}** ({rounded(peer / default)})"
        yield name, f"{error:.0e}", duration(peer), cell


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    header = ["problem", "relative error", "probdiffeq", "times faster"]
    print_table(header, (row for name in sys.argv[1:] or FIELDS for row in rows(name)))
