"""How well error bars match the true error."""

import numpy as np

SETTINGS = [(2, 1e-2), (2, 1e-4), (4, 1e-6)]  # order and tolerance


def probe_times(solution, most=100):
    """Some of the steps, and a time within each of them."""
    steps = solution.locations
    chosen = np.unique(np.linspace(1, len(steps) - 1, most).round().astype(int))
    shares = np.random.default_rng(0).uniform(0.05, 0.95, len(chosen))
    return steps[chosen], steps[chosen] - shares * np.diff(steps)[chosen - 1]


def ratio_and_coverage(states, truth):
    """The median over time of rms(error) / rms(deviation), and the share within two deviations."""
    errors, deviations = np.abs(states.mean - truth), states.std
    ratios = np.linalg.norm(errors, axis=1) / np.linalg.norm(deviations, axis=1)
    return float(np.median(ratios)), float(np.mean(errors <= 2 * deviations))


def component_ratios(states, truth):
    """The median over time of |error| / deviation, for each component."""
    return np.median(np.abs(states.mean - truth) / np.maximum(states.std, 1e-300), axis=0)
