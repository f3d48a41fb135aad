"""Time per step against probdiffeq's dense IOUP solver: 64-bit, compile time left out.

Both sides use order 2 and a global calibration. probdiffeq only filters; we are timed without
and with smoothing. Cells say how many times faster we are.
Needs the [benchmark] extra.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from common import duration, print_table, rounded, solve_and_read, timed
from probdiffeq import ivpsolve, probdiffeq

from probnum_expint import SemilinearField, problems

jax.config.update("jax_enable_x64", True)

STEP, THEIR_STEPS = 0.01, 5
OPTIONS = dict(adaptive=False, step=STEP, diffusion_model="constant")


def reaction(y):
    return y * (1 - y)


def advection(y):
    squares = jnp.pad(y**2, 1)
    return len(y) / 4 * (squares[:-2] - squares[2:])


def advection_diffusion(n=250):
    ivp = problems.reaction_diffusion(n, tmax=1.0)
    upwind = n * scipy.sparse.diags([1.0, -1.0], [-1, 0], shape=(n, n))
    field = SemilinearField((ivp.f.L + upwind).toarray(), ivp.f.N, ivp.f.dN)
    return dataclasses.replace(ivp, f=field, df=None)


def their_seconds_per_step(ivp, nonlinearity):
    L = jnp.asarray(scipy.sparse.csr_array(ivp.f.L).toarray())
    ode = probdiffeq.ode(
        lambda y, /, *, t: L @ y + nonlinearity(y), jacobian=probdiffeq.jacobian_materialize()
    )
    model = probdiffeq.state_space_model_dense()
    solver = probdiffeq.solver_mle(
        constraint=model.constraint_ode_ts1(ode), strategy=probdiffeq.strategy_filter()
    )

    @jax.jit
    def solve(y0, grid):
        derivatives, _ = probdiffeq.jetexpand_ode_unroll(num=2)(ode, (y0,), t=0.0)
        prior = model.prior_ornstein_uhlenbeck_integrated(lambda y: L @ y, derivatives)
        states = ivpsolve.solve_fixed_grid(solver=solver)(prior, grid=grid).u
        return states.mean[0], states.std[0]

    arguments = jnp.asarray(ivp.y0), STEP * jnp.arange(THEIR_STEPS + 1)
    compiled = solve.lower(*arguments).compile()
    seconds, (means, _) = timed(lambda: jax.block_until_ready(compiled(*arguments)), budget=5)
    short = dataclasses.replace(ivp, tmax=STEP * THEIR_STEPS)
    ours = solve_and_read(short, linearization="EK1", **OPTIONS).states.mean[-1]
    return seconds / THEIR_STEPS, np.abs(ours - means[-1]).max()


def rows():
    for name, ivp, nonlinearity, methods in [
        ("Burgers, d = 250", problems.burgers(), advection, ["expint", "expint-rosenbrock"]),
        (
            "reaction-diffusion, d = 100",
            problems.reaction_diffusion(),
            reaction,
            ["expint-rosenbrock"],
        ),
        ("advection-diffusion, d = 250", advection_diffusion(), reaction, ["expint"]),
    ]:
        theirs, difference = their_seconds_per_step(ivp, nonlinearity)
        for method in methods:
            steps = 100 if method == "expint" else 10
            part = dataclasses.replace(ivp, tmax=steps * STEP)
            cells = []
            for smooths in (False, True):
                solve = functools.partial(
                    solve_and_read, part, method, dense_output=smooths, **OPTIONS
                )
                seconds, solution = timed(solve, budget=3)
                cells.append(
                    f"**{rounded(theirs * steps / seconds)}** ({duration(seconds / steps)})"
                )
            label = f"{method} ({solution.stats.structure})"
            yield name, label, duration(theirs), *cells, f"{difference:.0e}"


if __name__ == "__main__":
    header = ["problem", "method", "probdiffeq", "filter", "filter and smoother", "means differ by"]
    print_table(header, rows())
