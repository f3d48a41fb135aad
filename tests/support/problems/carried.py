"""Small problems for each method, for tests of long runs and of uncertain starts."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.integrate

from probnum_expint import SemilinearField, operators, probsolve_ivp


class Setting(NamedTuple):
    f: object
    y0: np.ndarray
    tmax: float
    options: dict
    method: str

    def solve(self, y0=None, t0=0.0, tmax=None, f=None, **changes):
        span = t0, self.tmax if tmax is None else tmax
        y0, options = self.y0 if y0 is None else y0, self.options | changes
        return probsolve_ivp(f or self.f, *span, y0, method="expint", **options)

    def exact(self, times, y0=None):
        y0, is_dae = self.y0 if y0 is None else y0, "mass_matrix" in self.options
        options = dict(method="DOP853", t_eval=times, atol=1e-13, rtol=1e-13)
        span, f = (0, self.tmax), predators if is_dae else self.f
        y = scipy.integrate.solve_ivp(f, span, y0[:2] if is_dae else y0, **options).y.T
        return np.column_stack([y, y.prod(axis=1)]) if is_dae else y


def predators(t, y):
    return np.array([y[0] - y[0] * y[1], y[0] * y[1] - y[1]])


def constrained(t, y):
    return np.array([y[0] - y[2], y[2] - y[1], y[0] * y[1] - y[2]])


@cache
def settings():
    x, pair = np.arange(32) / 32, np.array([2.0, 1.0])
    laplacian = operators.laplacian(32, 1 / 32, "periodic")
    fisher = SemilinearField(0.002 * laplacian, lambda t, u: u * (1 - u))
    wave = SemilinearField(0.01j * laplacian, lambda t, u: 1j * np.abs(u) ** 2 * u)
    bump, adaptive = 0.1 + 0.08 * np.cos(2 * np.pi * x), dict(atol=1e-4, rtol=1e-4)
    automatic, fixed = adaptive | dict(algo_order="auto"), dict(adaptive=False, algo_order=3)
    dae = automatic | dict(mass_matrix=np.diag([1.0, 1.0, 0.0]))
    return {
        "adams": Setting(predators, pair, 10.0, automatic, "adams"),
        "filter": Setting(predators, pair, 10.0, adaptive | dict(algo_order=4), "filter"),
        "dae": Setting(constrained, np.array([2.0, 1.0, 2.0]), 10.0, dae, "collocation"),
        "grid": Setting(fisher, bump, 4.0, automatic, "adams"),
        "complex": Setting(wave, 5 * bump + 0j, 4.0, automatic, "adams"),
        "fixed": Setting(fisher, bump, 4.0, fixed | dict(step=0.1, calibration="global"), "filter"),
        "local": Setting(fisher, bump, 4.0, fixed | dict(step=0.1), "filter"),
    }
