"""Time per step against probnum's EK1, with set-up, smoothing, means and deviations."""

import dataclasses

from common import duration, print_table, rounded, solve_and_read, timed

from probnum_expint import problems

STEP = 1 / 128
# name, problem, our method, our steps, steps of EK1
CASES = [
    ("Burgers, d = 250", problems.burgers(), "expint", 128, 8),
    ("logistic, d = 1", problems.logistic(), "expint", 128, 128),
    ("reaction-diffusion, d = 100", problems.reaction_diffusion(), "expint-rosenbrock", 16, 16),
    ("Burgers, d = 250", problems.burgers(), "expint-rosenbrock", 8, 8),
]


def seconds_per_step(ivp, method, steps):
    ivp = dataclasses.replace(ivp, tmax=steps * STEP)
    seconds, solution = timed(lambda: solve_and_read(ivp, method, adaptive=False, step=STEP))
    assert len(solution) == steps + 1
    return seconds / steps


def rows():
    for name, ivp, method, our_steps, their_steps in CASES:
        ours = seconds_per_step(ivp, method, our_steps)
        theirs = seconds_per_step(ivp, "EK1", their_steps)
        yield name, method, duration(ours), duration(theirs), rounded(theirs / ours)


if __name__ == "__main__":
    print_table(["problem", "method", "ours", "probnum EK1", "times faster"], rows())
