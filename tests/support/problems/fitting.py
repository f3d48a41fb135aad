"""Models to fit, with an exact solver and plain least squares to compare with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from probnum.problems import InitialValueProblem
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, inference, operators, probsolve_ivp


@dataclass
class Experiment:
    model: Callable
    truth: np.ndarray
    times: np.ndarray
    sensors: list
    bandwidth: int | None = None

    def exact(self, theta, tolerance=1e-10):
        ivp = self.model(theta)
        options = dict(t_eval=self.times, rtol=tolerance, atol=tolerance)
        options |= dict(lband=self.bandwidth, uband=self.bandwidth)
        return solve_ivp(ivp.f, (ivp.t0, ivp.tmax), ivp.y0, "LSODA", **options).y[self.sensors].T

    def mean(self, theta, **options):
        ivp = self.model(theta)
        solution = probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, ivp.df, "expint", **options)
        return solution(self.times).mean[:, self.sensors]

    def data(self, noise, seed=0):
        clean = self.exact(self.truth)
        values = clean + noise * np.random.default_rng(seed).normal(size=clean.shape)
        return inference.Observations(self.times, values, noise, self.sensors)


def least_squares(predict, theta0, data, **options):
    """The estimate and its standard errors, with the predictions taken as exact."""
    found = scipy.optimize.least_squares(
        lambda theta: ((predict(theta) - data.values) / data.noise_std).ravel(),
        theta0,
        **(dict(diff_step=1e-5, x_scale=np.abs(theta0)) | options),
    )
    return found.x, np.sqrt(np.linalg.pinv(found.jac.T @ found.jac).diagonal())


def fitzhugh_nagumo():
    def model(theta):
        a, b, c = theta

        def f(t, y):
            return np.array([c * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - a + b * y[1]) / c])

        def df(t, y):
            return np.array([[c * (1 - y[0] ** 2), c], [-1 / c, -b / c]])

        return InitialValueProblem(f, 0.0, 20.0, np.array([-1.0, 1.0]), df)

    return Experiment(model, np.array([0.2, 0.2, 3.0]), np.linspace(0.5, 20, 40), [0, 1])


def fisher_line(n=64):
    """The diffusivity enters L, the growth rate N, and the height of the first bump y0."""
    x, laplacian = (np.arange(n) + 0.5) / n, operators.laplacian(n, 1 / n, "neumann")

    def model(theta):
        field = SemilinearField(theta[0] * laplacian, lambda t, u: theta[1] * u * (1 - u))
        return InitialValueProblem(field, 0.0, 2.0, theta[2] * np.exp(-50 * x**2))

    sensors = [n // 8, 3 * n // 8, 5 * n // 8, 7 * n // 8]
    return Experiment(model, np.array([0.02, 5.0, 0.5]), np.linspace(0.1, 2, 20), sensors, 1)


def pendulum():
    def model(theta):
        def f(t, y):
            return np.array([y[1], -9.81 / theta[0] * np.sin(y[0])])

        return InitialValueProblem(f, 0.0, 10.0, np.array([np.pi / 4, 0.0]))

    return Experiment(model, np.array([1.0]), np.linspace(0.1, 10, 100), [0])


def absorption(p, dose=4.0):
    """An oral dose in the gut and the blood."""
    matrix = np.array([[-p["ka"], 0], [p["ka"], -p["ke"]]])
    return InitialValueProblem(lambda t, y: matrix @ y, 0.0, 24.0, np.array([dose, 0.0]))


def concentration(t, y, p):
    return y[:, 1] / p["volume"]


def exact_concentration(t, ka, ke, volume, dose=4.0):
    t = np.maximum(t, 0)
    return dose * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t)) / volume


def maximum_likelihood(negative_log_likelihood, start):
    """The estimate and its standard errors from the Hessian, by a general minimizer."""
    start = np.array(start, float)
    x = scipy.optimize.minimize(
        lambda x: negative_log_likelihood(*x * start),
        np.ones(len(start)),
        method="Nelder-Mead",
        options=dict(xatol=1e-7, fatol=1e-9, maxfev=10_000),
    ).x
    steps = 1e-4 * np.eye(len(x))

    def second(a, b):
        corners = [(i * j, x + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(sign * negative_log_likelihood(*point * start) for sign, point in corners) / 4e-8

    hessian = [[second(a, b) for a in steps] for b in steps]
    return x * start, np.sqrt(np.linalg.inv(hessian).diagonal()) * abs(start)
