"""Solve Burgers' equation, and plot the mean with error bars that include the error of the grid."""

import time

import matplotlib.pyplot as plt
import numpy as np

from probnum_expint.pde import Grid, solve_pde


def front(t, x):
    """The true solution, which also gives the initial and the boundary values."""
    return 0.6 - 0.4 * np.tanh(10 * (x - 0.2 - 0.6 * t))


def burgers(grid):
    """u_t = 0.02 u_xx - u u_x"""
    (x,) = grid.points
    D = grid.derivative(0)
    return 0.02 * grid.laplacian, lambda t, u: -u * (D @ u), front(0, x)


def rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))


grid = Grid([(0, 1)], cells=100, boundary="dirichlet", values=front)
begin = time.perf_counter()
solution = solve_pde(burgers, (0, 1), grid, atol=1e-5, rtol=1e-5)
seconds = time.perf_counter() - begin

(x,), times = grid.points, np.linspace(0, 1, 51)[1:]
states = solution(times)
errors, std = states.mean - front(times[:, None], x), states.std
print(f"true error at t = 1:  {rms(errors[-1]):.2e}")
print(f"predicted error:      {rms(std[-1]):.2e}")
print(f"time:                 {seconds:.3f} s for {solution.stats.steps} steps")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
for t in (0.0, 0.5, 1.0):
    left.plot(x, solution(t).mean, label=f"t = {t}")
left.set(title="Mean", xlabel="x")
middle.fill_between(x, -2 * std[-1], 2 * std[-1], color="C2", alpha=0.25, label="two deviations")
middle.plot(x, errors[-1], "k--", label="true error")
middle.set(title="Error at t = 1", xlabel="x")
right.semilogy(times, rms(std), "C2", label="standard deviation")
right.semilogy(times, rms(errors), "k--", label="true error")
right.semilogy(times, rms(solution.error_estimate(times, "time")), "C7", label="of the steps alone")
right.set(title="Root mean square over x", xlabel="t")
for ax in figure.axes:
    ax.legend()
figure.savefig("quickstart.png", dpi=100)
print("saved quickstart.png")
