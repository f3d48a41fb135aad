"""Solve Burgers' equation on 250 points, and plot the mean with error bars."""

import time

import matplotlib.pyplot as plt
import numpy as np
from probnum.diffeq import probsolve_ivp
from scipy.integrate import solve_ivp

import probnum_expint

ivp = probnum_expint.problems.burgers()
f, L = ivp.f, ivp.f.L

begin = time.perf_counter()
solution = probsolve_ivp(f, ivp.t0, ivp.tmax, ivp.y0, method="expint", linear_part=L)
mean, std = solution.states.mean, solution.states.std
seconds = time.perf_counter() - begin

reference = solve_ivp(f, (0, 1), ivp.y0, "BDF", jac=ivp.df, dense_output=True, rtol=1e-9, atol=1e-9)
print(f"error at t = 1:   {np.sqrt(np.mean((mean[-1] - reference.sol(1.0)) ** 2)):.2e}")
print(f"predicted error:  {np.sqrt(np.mean(std[-1] ** 2)):.2e}")
print(f"time:             {seconds:.3f} s for {solution.stats.steps} steps")

x = np.linspace(0, 1, len(ivp.y0))
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
for t in (0.02, 0.1, 1.0):
    state = solution(t)
    left.errorbar(x, state.mean, 2 * state.std, errorevery=10, capsize=2, label=f"t = {t}")
left.set(title="Mean with error bars", xlabel="x")
errors = mean - reference.sol(solution.locations).T
middle.fill_between(x, -2 * std[-1], 2 * std[-1], color="C2", alpha=0.25, label="two deviations")
middle.plot(x, errors[-1], "k--", label="true error")
middle.set(title="The bars at t = 1, magnified", xlabel="x")
for values, line, label in ((std, "C2", "standard deviation"), (errors, "k--", "true error")):
    right.semilogy(solution.locations[1:], np.sqrt(np.mean(values[1:] ** 2, 1)), line, label=label)
right.set(title="Root mean square over x", xlabel="t")
for ax in figure.axes:
    ax.legend()
figure.savefig("quickstart.png", dpi=100)
print("saved quickstart.png")
