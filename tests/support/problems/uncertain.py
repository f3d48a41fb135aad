"""Models with uncertain parameters, Monte Carlo by SciPy as their reference, and censored data."""

from typing import NamedTuple

import numpy as np
import scipy.integrate
from probnum.problems import InitialValueProblem
from scipy import stats

from probnum_expint import SemilinearField, operators
from probnum_expint.inference import Observations, Parameter, fit
from tests.support.problems.fitting import absorption, concentration, exact_concentration


class Uncertain(NamedTuple):
    """``f(t, y, p)`` and ``y0(p)`` also take a column of y and an entry of p for each draw."""

    f: object
    y0: object
    tmax: float
    means: dict
    split: object = None

    def parameters(self, share):
        return {name: stats.lognorm(share, scale=mean) for name, mean in self.means.items()}

    def model(self, p):
        f = self.split(p) if self.split else lambda t, y: np.array(self.f(t, y, p))
        return InitialValueProblem(f, 0.0, self.tmax, np.array(self.y0(p), float))

    def monte_carlo(self, share, times, count=2048):
        """The deviations ``(times, d)``. All draws are solved as one system."""
        points = stats.qmc.Sobol(len(self.means), seed=0).random(count).T
        p = {name: x.ppf(u) for (name, x), u in zip(self.parameters(share).items(), points)}
        y0 = np.array([each + np.zeros(count) for each in self.y0(p)])

        def f(t, y):
            return np.ravel(self.f(t, y.reshape(y0.shape), p))

        options = dict(method="DOP853", t_eval=times, atol=1e-8, rtol=1e-7)
        found = scipy.integrate.solve_ivp(f, (0, self.tmax), y0.ravel(), **options).y
        return found.reshape(*y0.shape, -1).std(axis=1).T


def fisher(size=32):
    x = (np.arange(size) + 0.5) / size
    laplacian = operators.laplacian(size, 1 / size, "neumann")

    def f(t, u, p):
        bends = np.diff(u, 2, axis=0, prepend=u[:1], append=u[-1:]) * size**2
        return p["diffusion"] * bends + p["growth"] * u * (1 - u)

    def split(p):
        return SemilinearField(p["diffusion"] * laplacian, lambda t, u: p["growth"] * u * (1 - u))

    def y0(p):
        return [p["height"] * (0.1 + each) for each in np.exp(-20 * x**2)]

    return Uncertain(f, y0, 3.0, dict(diffusion=0.01, growth=1.0, height=0.3), split)


MODELS = {
    "oral dose": Uncertain(
        lambda t, y, p: [-p["ka"] * y[0], p["ka"] * y[0] - p["ke"] * y[1]],
        lambda p: [p["dose"], 0.0],
        12.0,
        dict(ka=1.2, ke=0.15, dose=100.0),
    ),
    "logistic": Uncertain(
        lambda t, y, p: [p["r"] * y[0] * (1 - y[0] / p["K"])],
        lambda p: [p["y0"]],
        6.0,
        dict(r=1.0, K=10.0, y0=0.5),
    ),
    "Lotka-Volterra": Uncertain(
        lambda t, y, p: [p["a"] * y[0] - y[0] * y[1], y[0] * y[1] - p["c"] * y[1]],
        lambda p: [2.0, 1.0],
        15.0,
        dict(a=1.0, c=1.0),
    ),
    "SIR": Uncertain(
        lambda t, y, p: [-p["beta"] * y[0] * y[1], (p["beta"] * y[0] - p["gamma"]) * y[1]],
        lambda p: [0.99, 0.01],
        60.0,
        dict(beta=0.4, gamma=0.1),
    ),
    "Van der Pol": Uncertain(
        lambda t, y, p: [y[1], p["mu"] * (1 - y[0] ** 2) * y[1] - y[0]],
        lambda p: [p["y0"], 0.0],
        12.0,
        dict(mu=2.0, y0=2.0),
    ),
    "Fisher's equation": fisher(),
}


def censored_coverage(is_log, count, profiled=()):
    """How often the 95% intervals cover, over data sets of 60 values with a third censored."""
    truth, t = dict(ka=1.2, ke=0.25, volume=1.2, sigma=0.15), np.linspace(0.5, 24, 60)
    level, noises = (
        exact_concentration(t, 1.2, 0.25, 1.2),
        np.random.default_rng(0).normal(0, 0.15, (count, 60)),
    )
    sets = level * np.exp(noises) if is_log else level + noises
    limit, start = (
        np.quantile(sets, 1 / 3),
        {k: Parameter(1.3 * x, log=True) for k, x in truth.items()},
    )

    def covers(values):
        data = Observations(t, values, "sigma", concentration, log=is_log, lower_limit=limit)
        result = fit(absorption, start, data)
        found = [abs(result.estimates[k] - x) < 1.96 * result.std[k] for k, x in truth.items()]
        intervals = {k: result.profile(k).interval for k in profiled}
        return found + [low < truth[k] < high for k, (low, high) in intervals.items()]

    return np.mean([*map(covers, sets)], axis=0)
