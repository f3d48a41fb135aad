"""Work-precision diagrams against classical solvers. Needs the [benchmark] extra.

Writes docs/images/work_precision.png, or the path given as the argument.
"""

import functools
import sys

import matplotlib.pyplot as plt
import scipy.fft
from common import (
    fisher_kpp,
    fisher_kpp_matrix,
    rms,
    solve_and_read,
    solve_classically,
    timed,
)
from rkstiff.etd4 import ETD4

from probnum_expint import problems
from probnum_expint._problem.linear.grid_basis import second_difference_eigenvalues

TOLERANCES = [1e-2, 1e-4, 1e-6, 1e-8]


def etd4(ivp, shape, boundary, diffusion, steps):
    """rkstiff wants a diagonal L, so it too works on sine or cosine modes."""
    kind = dict(type=1, norm="ortho") if boundary == "dirichlet" else dict(type=2, norm="ortho")
    pair = ("dstn", "idstn") if boundary == "dirichlet" else ("dctn", "idctn")
    forward, inverse = (functools.partial(getattr(scipy.fft, name), **kind) for name in pair)
    line = diffusion * shape[0] ** 2 * second_difference_eigenvalues(shape[0], boundary)
    rates = line if len(shape) == 1 else (line[:, None] + line).ravel()

    def nonlinearity(modes):
        y = inverse(modes.reshape(shape)).ravel()
        return forward(ivp.f.N(0.0, y).reshape(shape)).ravel()

    solver, modes = ETD4(rates, nonlinearity), forward(ivp.y0.reshape(shape)).ravel()
    for _ in range(steps):
        modes = solver.step(modes, ivp.tmax / steps)
    return inverse(modes.reshape(shape)).ravel()


def ours(ivp, order, tolerance):
    return solve_and_read(ivp, algo_order=order, atol=tolerance, rtol=tolerance).states.mean[-1]


def draw(ax, title, ivp, grid, matrix=None):
    reference = solve_classically(ivp, "BDF", 1e-13, matrix)
    curves = {
        f"expint, order {q}": [functools.partial(ours, ivp, q, tol) for tol in TOLERANCES]
        for q in (2, 4)
    }
    # LSODA takes only dense or banded Jacobians, which do not suit a 2-D grid.
    for method in ["BDF", "Radau"] + ["LSODA"] * (matrix is None):
        tolerances = TOLERANCES if method == "Radau" else [*TOLERANCES[1:], 1e-10]
        curves[method] = [
            functools.partial(solve_classically, ivp, method, tol, matrix) for tol in tolerances
        ]
    curves["ETD4 (rkstiff)"] = [
        functools.partial(etd4, ivp, *grid, steps) for steps in (8, 32, 128, 512)
    ]
    colours = dict(
        zip(
            ["expint, order 2", "expint, order 4", "BDF", "Radau", "LSODA", "ETD4 (rkstiff)"],
            range(6),
        )
    )
    for label, runs in curves.items():
        seconds, finals = zip(*(timed(run, budget=0.5) for run in runs))
        errors = [rms(final - reference) for final in finals]
        style = "o-" if label.startswith("expint") else ".--"
        ax.loglog(errors, seconds, style, color=f"C{colours[label]}", label=label)
        print(title, label, *(f"{e:.0e}: {s:.2g} s," for e, s in zip(errors, seconds)), flush=True)
    ax.set(title=title, xlabel="rms error at the final time")
    ax.grid(alpha=0.3)


if __name__ == "__main__":
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    draw(axes[0], "Burgers, d = 250", problems.burgers(), ((250,), "dirichlet", 0.075))
    line = problems.reaction_diffusion()
    draw(axes[1], "reaction-diffusion, d = 100", line, ((100,), "neumann", 0.25))
    square = fisher_kpp(256), ((256, 256), "neumann", 0.25), fisher_kpp_matrix(256)
    draw(axes[2], "2-D Fisher-KPP, d = 65,536", *square)
    axes[0].set_ylabel("seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(sys.argv[1] if sys.argv[1:] else "docs/images/work_precision.png", dpi=100)
