"""Periodic PDEs: the time of algo_order="auto" with its bars over that of ETDRK4, at equal error.

Each solver runs over a range of tolerances or step counts, and its time at an error is
interpolated. Our times include set-up and the final mean and deviation. Arguments select problems
by name. With --grid, N is given on the grid and not on the modes. With --peers, rkstiff and exponax
run too.
"""

import copy
import sys
import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
from common import cost_at, duration, print_table, retime, rounded, runs_near

from probnum_expint import probsolve_ivp
from tests.support.problems import spectral

PROBLEMS = {
    "Kuramoto-Sivashinsky": spectral.kuramoto_sivashinsky,
    "KdV": spectral.kdv,
    "Schroedinger": spectral.breather,
    "Cahn-Hilliard": spectral.cahn_hilliard,
    "Ginzburg-Landau": spectral.ginzburg_landau,
    "Navier-Stokes": spectral.navier_stokes,
    "Swift-Hohenberg": spectral.swift_hohenberg,
    "Gray-Scott": spectral.gray_scott,
}
ERRORS = [1e-4, 1e-6]
TOLERANCES = np.logspace(-2, -12, 21)
STEPS = (8 * 2 ** np.arange(0, 14, 0.5)).astype(int).tolist()


def ours(ivp, tolerance):
    options = dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance)
    solution = probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, **options)
    final = solution[-1]
    assert final.std.shape == final.mean.shape
    return final.mean, solution.stats.f_evaluations


def etdrk4(pde, steps):
    return pde.etdrk4(steps), 4 * steps


def with_rkstiff(pde, tolerance):
    from rkstiff.etd35 import ETD35
    from rkstiff.solveras import SolverConfig

    def slope(modes):
        return pde.on_modes(0.0, modes.reshape(pde.rates.shape)).ravel()

    solver = ETD35(pde.rates.ravel(), slope, SolverConfig(epsilon=tolerance))
    modes = solver.evolve(pde.forward(pde.y0).ravel(), 0.0, pde.tmax, store_data=False)
    return pde.inverse(modes.reshape(pde.rates.shape)).ravel(), np.nan


def with_exponax(pde):
    """Its ETDRK4 on our N, which is traced with JAX's transforms. Compilation is not timed."""
    import jax
    from exponax.etdrk import ETDRK4

    jax.config.update("jax_enable_x64", True)
    traced = copy.copy(pde)
    traced.forward, traced.inverse = (
        getattr(jax.numpy.fft, f.__name__) for f in (pde.forward, pde.inverse)
    )

    @jax.jit
    def solve(y0, steps):
        method = ETDRK4(
            pde.tmax / steps, jax.numpy.asarray(pde.rates + 0j), partial(traced.on_modes, 0.0)
        )
        modes = jax.lax.fori_loop(0, steps, lambda _, v: method.step_fourier(v), traced.forward(y0))
        return traced.inverse(modes).ravel()

    solve(pde.y0, 1)
    return lambda steps: (np.asarray(solve(pde.y0, steps)), np.nan)


def compare(name, ratios):
    pde = PROBLEMS[name]()
    truth, ivp = pde.reference([pde.tmax])[-1], pde.ivp(spectral="--grid" not in sys.argv)
    solvers = [(partial(etdrk4, pde), STEPS), (partial(ours, ivp), TOLERANCES)]
    if "--peers" in sys.argv:
        solvers += [(partial(with_rkstiff, pde), TOLERANCES), (with_exponax(pde), STEPS)]
    with np.errstate(all="ignore"):
        runs = [runs_near(solve, settings, truth, ERRORS) for solve, settings in solvers]
        retime([run for each in runs for run in each])
    for error in ERRORS:
        theirs, *others = (cost_at(each, error) for each in runs)
        ratios[error].append(others[0] / theirs)
        counts = (f"{cost_at(each, error, 'evaluations'):.0f}" for each in runs[:2])
        cells = (rounded(seconds / theirs) for seconds in others)
        yield name, len(truth), f"{error:.0e}", duration(theirs), " / ".join(counts), *cells


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = [name for name in sys.argv[1:] if not name.startswith("--")] or list(PROBLEMS)
    header = ["problem", "unknowns", "error", "ETDRK4", "calls of N, its and ours", "ours over it"]
    header += ["rkstiff over it", "exponax over it"] * ("--peers" in sys.argv)
    ratios = {error: [] for error in ERRORS}
    print_table(header, (row for name in names for row in compare(name, ratios)))
    for error, found in ratios.items():
        print(f"{error:.0e}: geometric mean {geometric_mean(found):.2f}, worst {max(found):.2f}")
