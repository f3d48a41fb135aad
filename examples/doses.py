"""Repeated doses of a drug: when does its level fall below a threshold, and how surely?"""

import matplotlib.pyplot as plt
import numpy as np
from cli import parse_arguments, save

from probnum_expint import plotting, solve_ivp

THRESHOLD = 6.0  # mg/l
arguments = parse_arguments(__doc__)


def absorb_and_clear(t, y):
    gut, blood = y
    return [-0.9 * gut, 0.9 * gut - 0.8 * blood / (5 + blood)]


def falls_below(t, y):
    return y[1] - THRESHOLD


falls_below.direction = -1
doses = [(t, lambda t, y: np.add(y, [6, 0])) for t in range(0, 72, 12)]
loose, tight = (
    solve_ivp(absorb_and_clear, (0, 84), [0, 0], events=falls_below, jumps=doses, **tolerances)
    for tolerances in (dict(rtol=1e-2, atol=1e-2), dict(rtol=1e-10, atol=1e-10))
)
(times,), (deviations,), (truth,) = loose.t_events, loose.t_events_std, tight.t_events
for t, deviation, true in zip(times, deviations, truth):
    print(f"below {THRESHOLD} mg/l at {t:.5f} h +- {deviation:.5f}; the error is {t - true:+.5f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
plotting.plot_solution(loose.posterior, np.linspace(0, 84, 800), components=1, ax=left)
left.axhline(THRESHOLD, color="gray", linewidth=0.8)
left.plot(times, loose.y_events[0][:, 1], "v", color="C3")
left.set(title="The level in the blood, and its falls below the threshold", xlabel="hours")
left.legend().remove()
right.errorbar(times, 0 * times, 2 * 3600 * deviations, fmt="v", color="C3", capsize=4)
right.plot(times, 3600 * (truth - times), "kx", label="true time")
right.set(title="The time of each fall, with two deviations", xlabel="hours", ylabel="seconds off")
right.legend()
save(figure, arguments, "doses")
