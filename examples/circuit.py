"""A bridge rectifier by nodal analysis. Its capacitor floats, so the mass matrix is singular."""

import matplotlib.pyplot as plt
import numpy as np
from cli import parse_arguments, save

from probnum_expint import probsolve_ivp

arguments = parse_arguments(__doc__)
tmax = 0.015 if arguments.quick else 0.04
RESISTANCE, LOAD, CAPACITY, LEAK, THERMAL = 10.0, 500.0, 1e-4, 1e-9, 0.045
INSULATION = 1e6  # from each side of the load to the ground

# The nodes are the bridge's input, and the two sides of the load. Each row is one element.
diodes = np.array([[1, -1, 0], [0, -1, 0], [-1, 0, 1], [0, 0, 1]])
across = np.array([0, 1, -1])
conductances = np.diag([1 / RESISTANCE, 1 / INSULATION, 1 / INSULATION])
conductances += np.outer(across, across) / LOAD


def source(t):
    return 12 * np.sin(100 * np.pi * t)


def currents(t, v):
    """Into each node, but for those through the capacitor."""
    with np.errstate(all="ignore"):  # a trial step may go far up the exponential
        through = diodes.T @ (LEAK * np.expm1(diodes @ v / THERMAL))
    return np.array([source(t) / RESISTANCE, 0, 0]) - conductances @ v - through


def solve(tolerance):
    mass = CAPACITY * np.outer(across, across)
    options = dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance)
    return probsolve_ivp(currents, 0, tmax, np.zeros(3), mass_matrix=mass, **options)


solution, times = solve(1e-4), np.linspace(0, tmax, 801)[1:]
print(solution.stats)
states = solution(times)
errors = np.abs(states.mean - solve(1e-9)(times).mean)

figure, axes = plt.subplots(1, 3, figsize=(14, 3.4), layout="constrained")
axes[0].plot(1e3 * times, source(times), "0.7", label="source")
axes[0].plot(1e3 * times, states.mean[:, 0], label="input of the bridge")
axes[0].plot(1e3 * times, states.mean @ across, label="across the load")
axes[0].set(title="volts")
for ax, node, title in zip(axes[1:], (0, 1), ("input of the bridge", "upper side of the load")):
    ax.semilogy(1e3 * times, states.std[:, node], label="standard deviation")
    ax.semilogy(1e3 * times, errors[:, node], "k.", markersize=2, label="|true error|")
    ax.set(title=title, ylim=(1e-9, 1e-2))
for ax in axes:
    ax.set(xlabel="t in ms")
    ax.legend(loc="lower left")
save(figure, arguments, "circuit")
