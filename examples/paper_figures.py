"""Redraw the five figures of Bosch, Hennig and Tronarp, Probabilistic Exponential Integrators."""

import time

import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate
import scipy.linalg
from cli import parse_arguments, save
from probnum import randvars

from probnum_expint import IOUPProcess, SolverError, plotting, problems, probsolve_ivp

SOLVERS = {
    "EK0 & IWP": dict(method="EKL", linearization="EK0"),
    "EKL & IWP": dict(method="EKL"),
    "EK1 & IWP": dict(method="EKL", linearization="EK1"),
    "EKL & IOUP": dict(method="expint"),
    "EK1 & IOUP (Rosenbrock)": dict(method="expint-rosenbrock"),
}
FIXED = dict(adaptive=False, diffusion_model="constant")


def stability(quick):
    L, y0 = np.array([[-0.5, 20.0], [0.0, -20.0]]), np.array([0.0, 1.0])
    times = np.linspace(0, 3, 31 if quick else 301)
    exact = np.array([scipy.linalg.expm(L * t) @ y0 for t in times])
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
    for ax, (name, step) in zip(
        axes, [("EK0 & IWP", 0.01), ("EK1 & IWP", 0.25), ("EKL & IOUP", 0.25)]
    ):
        options = dict(linear_part=L, algo_order=3, step=step, **FIXED, **SOLVERS[name])
        solution = probsolve_ivp(lambda t, y: L @ y, 0, 3, y0, **options)
        ax.plot(times, solution(times).mean, label=["y[0]", "y[1]"])
        ax.plot(times, exact, "k--", linewidth=0.8, label=["exact", None])
        ax.set(title=f"{name}, step {step}", xlabel="t", ylim=(-1, 2))
    axes[-1].legend()
    return figure


def priors(quick):
    L, y0 = np.array([[-0.2, -2 * np.pi], [2 * np.pi, -0.2]]) / 2, np.array([1.0, 1.0])
    times, rng = np.linspace(0, 10, 21 if quick else 301), np.random.default_rng(1)
    initial = np.column_stack([y0, L @ y0]).ravel()
    known = randvars.Normal(initial, np.zeros((4, 4)), cov_cholesky=np.zeros((4, 4)))
    processes = {
        "Wiener (IWP)": IOUPProcess(0 * L),
        "IOUP with the ODE's rate": IOUPProcess(L),
        "IOUP with rate and initial state": IOUPProcess(L, initrv=known),
    }
    exact = [(scipy.linalg.expm(L * t) @ y0)[0] for t in times]
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    for ax, (title, process) in zip(axes, processes.items()):
        states = [process.initrv] + [
            process.transition.forward_rv(process.initrv, 0, dt=t)[0] for t in times[1:]
        ]
        mean, std = np.array([(state.mean[0], state.std[0]) for state in states]).T
        ax.fill_between(times, mean - 2 * std, mean + 2 * std, alpha=0.2, label="two deviations")
        ax.plot(times, process.sample(rng, times, size=5)[:, :, 0].T, "C0", linewidth=0.5)
        ax.plot(times, mean, "C0", linewidth=2, label="mean")
        ax.plot(times, exact, "k--", linewidth=1, label="ODE solution")
        ax.set(title=title, xlabel="t")
    axes[0].legend()
    return figure


def work_precision(ivp, reference, name, steps):
    """Columns of error, step, evaluations and seconds; runs that diverge are left out."""
    rows = []
    for step in steps:
        options = dict(step=step, dense_output=False, save_at=ivp.tmax, **FIXED, **SOLVERS[name])
        begin = time.perf_counter()
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                solution = probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, ivp.df, **options)
        except SolverError:
            continue
        error, stats = np.abs(solution[-1].mean - reference).mean(), solution.stats
        evaluations = stats.f_evaluations + stats.jacobian_evaluations
        if error < 10:
            rows.append((error, step, evaluations, time.perf_counter() - begin))
    return np.reshape(rows, (-1, 4)).T


def logistic(quick):
    steps = 10.0 ** -np.linspace(0, 1 if quick else 2, 3 if quick else 9)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
    for ax, K in zip(axes, (1e1, 1e3, 1e5)):
        ivp = problems.logistic(K)
        for name in list(SOLVERS)[:4]:
            errors, used, _, _ = work_precision(ivp, ivp.solution(ivp.tmax), name, steps)
            ax.loglog(ivp.tmax / used, errors, "o-", markersize=4, label=name)
        ax.set(title=f"logistic, K = {K:g}", xlabel="steps")
    axes[0].set_ylabel("final error")
    axes[-1].legend()
    return figure


def pde(ivp, quick, cost_column, cost_label):
    reference = scipy.integrate.solve_ivp(
        ivp.f, (0, ivp.tmax), ivp.y0, "Radau", jac=ivp.df, rtol=1e-10, atol=1e-12
    ).y[:, -1]
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    papers = dict(method="expint", calibration="local", iterations=1)
    solution = probsolve_ivp(ivp.f, 0, ivp.tmax, ivp.y0, atol=1e-5, rtol=1e-5, **papers)
    x = np.linspace(0, 1, ivp.dimension)
    plotting.plot_spacetime(solution, np.linspace(0, ivp.tmax, 150), x=x, axes=axes[0])
    steps = 10.0 ** -np.linspace(0.5, 1.5 if quick else 2.5, 3 if quick else 5)
    for name in SOLVERS:
        columns = work_precision(ivp, reference, name, steps)
        label = name if columns.size else f"{name} (diverges)"
        for ax, column in zip(axes[1], (1, cost_column)):
            ax.loglog(columns[column], columns[0], "o-", markersize=4, label=label)
    axes[1, 0].set(xlabel="step", ylabel="final error")
    axes[1, 1].set(xlabel=cost_label)
    axes[1, 0].legend()
    return figure


def burgers(quick):
    return pde(problems.burgers(25 if quick else 250), quick, 2, "evaluations of f and df")


def reaction_diffusion(quick):
    return pde(problems.reaction_diffusion(20 if quick else 100), quick, 3, "seconds")


if __name__ == "__main__":
    arguments = parse_arguments(__doc__)
    for draw in (stability, priors, logistic, burgers, reaction_diffusion):
        save(draw(arguments.quick), arguments, f"paper_{draw.__name__}")
