"""Seven published fits, by ``fit`` with its defaults and by ``least_squares`` over LSODA.

The folder holds NAME.csv for each study of ``published_models``, with the columns experiment,
observable, time, value and, for bruno and crauste, noise_std.
"""

import argparse
import csv
import pathlib
import statistics
import warnings
from functools import partial

import numpy as np
import scipy.optimize
from common import duration, print_table, timed
from probnum.problems import InitialValueProblem
from published_models import studies
from scipy.integrate import solve_ivp

from probnum_expint import inference

COLUMNS = dict(time="time", value="value", observable="observable", experiment="experiment")


class Classical:
    """The same likelihood from SciPy alone. Noise levels alternate with the other parameters."""

    def __init__(self, study, data):
        self.study, self.data = study, data
        self.series = [each for series in data.values() for each in series]
        self.levels = {each.noise_std[0] for each in self.series if type(each.noise_std) is tuple}

    def states(self, label, p, times, rtol):
        (f, y0), calls = self.study.system(label, p), iter(range(200_000, -1, -1))

        def limited(t, y):  # LSODA would follow a blow-up for ever
            if (left := next(calls)) % 100 == 0 and not (left and abs(y).max() < 1e15):
                raise OverflowError
            return f(t, y)

        span = self.study.t0, times[-1]
        try:
            found = solve_ivp(limited, span, y0, "LSODA", times, rtol=rtol, atol=1e-4 * rtol)
        except OverflowError:
            found = None
        return found.y.T if found and found.success else np.full((len(times), len(y0)), np.nan)

    def residuals(self, p, rtol=1e-11):
        found = []
        for label, series in self.data.items():
            times = np.unique(np.concatenate([each.t for each in series]))
            states = self.states(label, p, times, rtol)
            for each in series:
                y, values = states[times.searchsorted(each.t)], each.values[:, 0]
                seen = each.observed
                mean = seen(each.t, y, p) if callable(seen) else y[:, seen[0]]
                found.append(np.log(mean / values) if each.log else mean - values)
        return np.nan_to_num(np.concatenate(found), nan=np.inf, posinf=np.inf, neginf=np.inf)

    def noise(self, p):
        def of(each):
            is_named = type(each.noise_std) is tuple
            return np.full(len(each.t), p[each.noise_std[0]]) if is_named else each.noise_std[:, 0]

        return np.concatenate([of(each) for each in self.series])

    def cost(self, p):
        noise = self.noise(p)
        return np.sum((self.residuals(p) / noise) ** 2 + np.log(2 * np.pi * noise**2)) / 2

    def fit(self):
        theta0 = self.study.theta0
        p = {name: each.start for name, each in theta0.items()}
        free = {name: each for name, each in theta0.items() if name not in self.levels}
        starts, logs = np.array([(each.start, each.log) for each in free.values()]).T
        bounds = np.array([each.bounds for each in free.values()]).T / starts

        def values(x):
            return p | dict(zip(free, (starts * np.where(logs, np.exp(logs * x), x)).tolist()))

        def scaled(x):
            return self.residuals(values(x), 1e-8) / self.noise(p)

        def slopes(x):
            base, steps = scaled(x), 1e-5 * np.eye(len(x))
            ahead = [scaled(x + step) - base for step in steps]
            both = zip(ahead, steps)
            return (
                1e5
                * np.array([d if np.isfinite(d).all() else base - scaled(x - s) for d, s in both]).T
            )

        x, bounds = 1 - logs, np.where(logs, np.log(bounds), bounds)
        for _ in range(20):
            x = scipy.optimize.least_squares(scaled, x, slopes, bounds, ftol=1e-6).x
            p, before, residuals = values(x), self.noise(p), self.residuals(values(x), 1e-8)
            for name in self.levels:
                p[name] = np.sqrt(np.mean(residuals[self.noise(p | {name: -1}) < 0] ** 2))
            if np.ptp(np.log(self.noise(p) / before)) < 1e-3:
                break
        return p

    def standard_errors(self, p, names):
        """From the Fisher information of these parameters."""
        rows, noise = [], self.noise(p)
        for name in names:
            up, down = (p | {name: p[name] * (1 + step)} for step in (1e-4, -1e-4))
            of_mean = self.residuals(up) - self.residuals(down)
            of_noise = 2**0.5 * (self.noise(up) - self.noise(down))
            rows.append(np.append(of_mean / noise, of_noise / noise) / 2e-4)
        return np.linalg.norm(np.linalg.pinv(rows), axis=0) * [p[name] for name in names]


def row(name, study, path, ratios):
    options = dict(observed=study.observed, noise_std=study.noise_std, log=study.log)
    data = inference.from_table(path, **COLUMNS, **options)

    def model(label, p):
        f, y0 = study.system(label, p)
        return InitialValueProblem(f, study.t0, ends[label], y0)

    ends = {label: max(each.t.max() for each in series) for label, series in data.items()}
    models, classical = {label: partial(model, label) for label in data}, Classical(study, data)
    ours, result = timed(partial(inference.fit, models, study.theta0, data), 2.0)
    theirs, found = timed(classical.fit, 2.0)
    costs = classical.cost(result.estimates), classical.cost(found)
    best = min(costs) if study.optimum is None else study.optimum
    errors = "-"
    if len(result.undetermined) < len(study.theta0) / 2:
        names = [
            each for each in study.theta0 if each not in (*result.at_bounds, *result.undetermined)
        ]
        shares = [result.std[each] for each in names] / classical.standard_errors(
            result.estimates, names
        )
        errors = f"{shares.min():.2f} to {shares.max():.2f}"
    ratios.append(ours / theirs)
    excess = (f"{round(cost - best, 4) + 0:.4f}" for cost in costs)
    counts = len(study.theta0), len(result.undetermined), len(result.at_bounds)
    return name, *counts, *excess, errors, duration(ours), f"{ratios[-1]:.2f}"


def labels(folder, name, column="observable"):
    with open(folder / f"{name}.csv", newline="") as file:
        return list(dict.fromkeys(record[column] for record in csv.DictReader(file)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument(
        "--doses", type=float, nargs=12, default=[4.5] * 12, help="of theoph's subjects, in mg/kg"
    )
    arguments, ratios = parser.parse_args(), []
    subjects = labels(arguments.folder, "theoph", "experiment")
    doses = {int(k) if k.isdigit() else k: dose for k, dose in zip(subjects, arguments.doses)}
    warnings.simplefilter("ignore")
    header = ["study", "parameters", "undetermined", "at a bound", "above the optimum", "SciPy's"]
    print_table(
        [*header, "standard errors over Fisher's", "time", "over SciPy's"],
        (
            row(name, study, arguments.folder / f"{name}.csv", ratios)
            for name, study in studies(partial(labels, arguments.folder), doses).items()
        ),
    )
    print(f"\nThe geometric mean of the last column is {statistics.geometric_mean(ratios):.2f}.")
