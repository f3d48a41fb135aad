"""Uncertain rates beside Monte Carlo, and the error of a run in ten pieces."""

import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate
from cli import parse_arguments, save
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import CalibrationWarning, probsolve_ivp
from probnum_expint.inference import propagate

arguments = parse_arguments(__doc__)


def model(p):
    def f(t, y):
        return np.array([(p["growth"] - p["crowding"] * y[0] - y[1]) * y[0], y[0] * y[1] - y[1]])

    return InitialValueProblem(f, 0.0, 20.0, np.array([2.0, 1.0]))


figure, axes = plt.subplots(1, 3, figsize=(13, 3.4), layout="constrained")
times = np.linspace(0, 20, 300)
for ax, share in zip(axes, (0.03, 0.25)):
    parameters = {"growth": stats.norm(1, share), "crowding": 0.25}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CalibrationWarning)
        prey = propagate(model, parameters).observe(lambda t, y: y[0], times)
    drawn = propagate(model, parameters, samples=20 if arguments.quick else 400, rng=0)
    low, high = np.quantile(drawn.sample(0, times, 2000)[..., 0], [0.025, 0.975], axis=0)
    band = prey.mean - 2 * prey.std, prey.mean + 2 * prey.std
    ax.fill_between(times, *band, alpha=0.3, linewidth=0, label="two deviations")
    ax.plot(times, prey.mean)
    ax.plot(times, low, "k--", times, high, "k--", linewidth=0.8)
    ax.lines[-1].set_label("95% of Monte Carlo")
    title = f"Prey, with {share:.0%} in the growth rate" + ": a warning" * bool(caught)
    ax.set(title=title, xlabel="t")
axes[0].legend(loc="upper right")

ivp, ends = model({"growth": 1.0, "crowding": 0.0}), np.linspace(0, 200, 11)
exact = dict(method="DOP853", dense_output=True, atol=1e-12, rtol=1e-12)
truth = scipy.integrate.solve_ivp(ivp.f, (0, 200), ivp.y0, **exact).sol
options = dict(method="expint", algo_order="auto", atol=1e-5, rtol=1e-5)
for label, hand_on in [("y0=sol[-1]", lambda x: x), ("y0=sol[-1].mean", lambda x: x.mean)]:
    y0, rows = ivp.y0, []
    for start, end in pairwise(ends):
        solution = probsolve_ivp(ivp.f, start, end, y0, **options)
        y0, t = hand_on(solution[-1]), np.linspace(start, end, 60)[1:]
        errors = solution(t).mean - truth(t).T
        rows.append([t, *(np.linalg.norm(each, axis=1) for each in (solution(t).std, errors))])
    t, deviations, errors = np.hstack(rows)
    axes[2].semilogy(t, deviations, label=f"deviation with {label}")
axes[2].semilogy(t, errors, "k--", linewidth=0.8, label="true error")
axes[2].set(title="A run in ten pieces", xlabel="t", ylim=(2e-8, None))
axes[2].legend(loc="lower right")
save(figure, arguments, "uncertain_inputs")
