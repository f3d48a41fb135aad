"""Fits: the coverage of their intervals, their speed on a PDE, and poor starting values.

Arguments select from "intervals", "coarse", "speed" and "starts".
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse
from common import Run, duration, print_table, retime, rms
from probnum.problems import InitialValueProblem
from scipy.integrate import solve_ivp

from probnum_expint import SemilinearField, SolverError, inference, operators, probsolve_ivp
from tests.support.problems.fitting import (
    Experiment,
    absorption,
    concentration,
    exact_concentration,
    fisher_line,
    fitzhugh_nagumo,
    least_squares,
    pendulum,
)
from tests.support.problems.standard import stencil

DATA_SETS, COARSE_DATA_SETS = 200, 30
COARSE = {"FitzHugh-Nagumo": fitzhugh_nagumo, "reaction-diffusion": fisher_line}


def ours(experiment, theta0, data, **options):
    parameters = inference.fit(experiment.model, theta0, data, **options).parameters
    return parameters.mean, parameters.std


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def intervals():
    """An oral dose with 40 values, log-normal noise, and its level among the parameters."""
    truth, rng = dict(ka=1.5, ke=0.15, volume=0.5, sigma=0.1), np.random.default_rng(0)
    t, later = np.geomspace(0.2, 24, 40), np.linspace(0.5, 24, 20)
    theta0 = dict(ka=1.0, ke=0.1, volume=1.0, sigma=1.0)
    covered, hits = [], []
    for _ in range(DATA_SETS):
        values = exact_concentration(t, 1.5, 0.15, 0.5) * np.exp(0.1 * rng.normal(size=len(t)))
        data = inference.Observations(t, values, "sigma", concentration, log=True)
        result = inference.fit(absorption, theta0, data)
        covered.append(
            [abs(result.estimates[k] - x) < 1.96 * result.std[k] for k, x in truth.items()]
        )
        states = result.predict(later)
        errors = states.mean[:, 1] - exact_concentration(later, 1.5, 0.15, 1)
        hits.append(abs(errors) < 1.96 * states.std[:, 1])
    yield "ka, ke, volume and sigma", listed(np.mean(covered, axis=0), ".1%")
    yield "`predict`", f"{np.mean(hits):.1%}"


def conditioned():
    """Fisher's equation at the default tolerances, with 100 values from each of four sensors."""
    experiment = replace(fisher_line(32), times=np.linspace(0.02, 2, 100))
    ivp, times = experiment.model(experiment.truth), np.linspace(0.03, 2, 57)
    truth = replace(experiment, times=times, sensors=slice(None)).exact(experiment.truth)
    solution = probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, method="expint", algo_order="auto")
    for noise in (1e-2, 1e-4, 1e-6):
        found = (inference.condition(solution, experiment.data(noise, seed)) for seed in range(5))
        hits = [abs((states := each(times)).mean - truth) < 1.96 * states.std for each in found]
        yield f"`condition`, at a noise of {noise:.0e}", f"{np.mean(hits):.1%}"


def coverage(name):
    """The noise is a third of the rms error of the steps at the sensors."""
    experiment, options = COARSE[name](), dict(adaptive=False, step=0.1)
    truth = experiment.truth
    error = experiment.mean(truth, **options) - experiment.exact(truth)
    data_sets = [experiment.data(rms(error) / 3, seed) for seed in range(COARSE_DATA_SETS)]
    on_the_mean = partial(least_squares, partial(experiment.mean, **options), xtol=1e-3)
    fits = {
        "exact solver": partial(
            least_squares, partial(experiment.exact, tolerance=1e-9), xtol=1e-3
        ),
        "`fit`": partial(ours, experiment, **options),
        "least squares on the mean": on_the_mean,
    }
    widths = None
    for label, fit in fits.items():
        means, errors = np.array([fit(truth, data) for data in data_sets]).swapaxes(0, 1)
        widths = errors if widths is None else widths
        covered = np.mean(np.abs(means - truth) < 1.96 * errors, axis=0)
        yield name, label, listed(covered, ".0%"), listed(np.median(errors / widths, axis=0), ".1f")


def speed(n=128):
    """Fisher's equation on a square, with its diffusivity and growth rate seen by nine sensors."""
    x, laplacian = (np.arange(n) + 0.5) / n, operators.laplacian((n, n), 1 / n, "neumann")
    line = n**2 * stencil(n, "neumann")
    matrix, y0 = scipy.sparse.kronsum(line, line), np.exp(-30 * (x[:, None] ** 2 + x**2)).ravel()

    def model(theta):
        field = SemilinearField(theta[0] * laplacian, lambda t, u: theta[1] * u * (1 - u))
        return InitialValueProblem(field, 0.0, 2.0, y0)

    def bdf(tolerance, theta):
        return solve_ivp(
            lambda t, u: theta[0] * (matrix @ u) + theta[1] * u * (1 - u),
            (0, 2),
            y0,
            "BDF",
            times,
            rtol=tolerance,
            atol=tolerance,
            jac=lambda t, u: theta[0] * matrix + scipy.sparse.diags(theta[1] * (1 - 2 * u)),
        ).y[sensors].T  # fmt: skip

    places, times = n * np.array([1, 3, 5]) // 8, np.linspace(0.1, 2, 20)
    sensors = (n * places[:, None] + places).ravel()
    experiment, start = Experiment(model, np.array([0.02, 5.0]), times, sensors), [0.03, 4.0]
    clean = bdf(1e-7, experiment.truth)
    values = clean + 0.01 * np.random.default_rng(0).normal(size=clean.shape)
    data = inference.Observations(times, values, 0.01, sensors)
    # So near the truth, one Gauss-Newton step reaches the best fit.
    moves = 1e-3 * np.diag(experiment.truth)
    slopes = [(bdf(1e-7, experiment.truth + move) - clean).ravel() / move.sum() for move in moves]
    inverse = np.linalg.pinv(np.transpose(slopes))
    best = experiment.truth + inverse @ (values - clean).ravel()
    errors = 0.01 * np.linalg.norm(inverse, axis=1)

    def cheapest(fit):
        """The loosest tolerance that comes within a tenth of a standard error of the best fit."""
        for tolerance in np.logspace(-2, -8, 7).tolist():
            run = Run(partial(fit, tolerance), lambda theta: max(abs(theta - best) / errors))
            if run.error < 0.1:
                return run

    runs = [
        cheapest(
            lambda tol: (ours(experiment, start, data, algo_order=3, atol=tol, rtol=tol)[0], tol)
        ),
        cheapest(
            lambda tol: (
                least_squares(partial(bdf, tol), start, data, diff_step=1e-3, ftol=1e-5)[0],
                tol,
            )
        ),
    ]
    retime(runs)
    for label, run in zip(("`fit`", "`least_squares` and BDF"), runs):
        times_ours = f"{run.seconds / runs[0].seconds:.1f}"
        yield label, f"{run.evaluations:.0e}", f"{run.error:.2f}", duration(run.seconds), times_ours


def starts():
    """The pendulum's length is 1, and the starts are spread evenly in log over a decade."""
    experiment, bounds = pendulum(), (0.01, 100)
    data = experiment.data(0.1)
    fits = {
        "`fit`, tempered": partial(ours, experiment, bounds=bounds, tempering=True),
        "`fit`": partial(ours, experiment, bounds=bounds),
        "least squares, exact solver": partial(least_squares, experiment.exact, bounds=bounds),
    }

    def succeeds(fit, length):
        try:
            return abs(fit([length], data)[0][0] - 1) < 0.05
        except SolverError:
            return False

    for label, fit in fits.items():
        yield label, sum(succeeds(fit, length) for length in np.logspace(-0.5, 0.5, 20))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    chosen = sys.argv[1:] or ["intervals", "coarse", "speed", "starts"]
    if "intervals" in chosen:
        print_table(["95% intervals of", "cover"], [*intervals(), *conditioned()])
    if "coarse" in chosen:
        header = ["problem", "estimate", "95% intervals that cover", "width over exact"]
        print_table(header, (row for name in COARSE for row in coverage(name)))
    if "speed" in chosen:
        header = ["fit", "tolerance", "distance in standard errors", "time", "over ours"]
        print_table(header, speed())
    if "starts" in chosen:
        print_table(["fit", "of 20 starts, reach the truth"], starts())
