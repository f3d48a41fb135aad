"""Uncertain inputs, runs in pieces, streams and censored fits. Name some parts, or run all."""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from itertools import pairwise

import numpy as np
from common import print_table
from probnum import randvars

from probnum_expint import CalibrationWarning, SemilinearField, operators, probsolve_ivp
from probnum_expint.inference import propagate
from tests.support.problems.carried import settings
from tests.support.problems.uncertain import MODELS, censored_coverage

OPTIONS = dict(method="expint", algo_order="auto", rtol=1e-5, atol=1e-7)


def extent(values):
    return f"{np.min(values):.2f} to {np.max(values):.2f}"


def monte_carlo():
    rows = []
    for name, model in MODELS.items():
        rows.append([name])
        for share in (0.02, 0.25):
            times = np.linspace(0, model.tmax, 41)[1:]
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CalibrationWarning)
                found = propagate(model.model, model.parameters(share), **OPTIONS)(times).std
            expected = model.monte_carlo(share, times)
            ratios = (found / expected)[expected > 0.05 * expected.max(axis=0)]
            rows[-1].append(extent(ratios) + ", warns" * bool(caught))
    print_table(["model", "2%", "25%"], rows)


def cost():
    def seconds(solve, times):
        begin = time.process_time()
        solve()(times).std.sum()
        return time.process_time() - begin

    rows = []
    warnings.simplefilter("ignore", CalibrationWarning)
    for name, model in MODELS.items():
        ivp, times = model.model(model.means), np.linspace(0, model.tmax, 50)
        solve = partial(probsolve_ivp, ivp.f, 0, ivp.tmax, **OPTIONS)
        rank = min(len(ivp.y0), 8)
        modes = 0.02 * ivp.y0 * np.cos(np.outer(range(rank), np.linspace(0, np.pi, len(ivp.y0))))
        start = randvars.Normal(ivp.y0, modes.T @ modes)
        rank, parameters = np.linalg.matrix_rank(modes), model.parameters(0.02)
        solves = [
            partial(solve, ivp.y0),
            partial(propagate, model.model, parameters, **OPTIONS),
            partial(solve, start),
        ]
        plain, *others = np.min([[seconds(x, times) for x in solves] for _ in range(25)], axis=0)
        pairs = zip(others, (len(parameters), rank))
        rows.append([name, *(f"{each / plain:.1f} of {2 * k + 2}" for each, k in pairs)])
    print_table(["model", "plain solves for the parameters", "for y0"], rows)


def pieces():
    observables = {
        "sum": lambda t, y: y.sum(),
        "energy": lambda t, y: np.sum(np.abs(np.diff(y)) ** 2),
        "maximum": lambda t, y: np.abs(y).max(),
    }
    rows = []
    for name, setting in settings().items():
        if name == "local":
            continue
        ends, state = np.linspace(0, setting.tmax, 11), None
        for span in pairwise(ends):
            state = setting.solve(state, *span)[-1]
        error = np.linalg.norm(state.mean - setting.exact(ends[-1:])[0])
        ratios, times = [error / np.linalg.norm(state.std)], np.linspace(0, setting.tmax, 41)[1:]
        whole, truth = setting.solve(), setting.exact(times)
        for g in observables.values():
            found = whole.observe(g, times)
            errors = found.mean - [*map(g, times, truth)]
            ratios.append(np.linalg.norm(errors) / np.linalg.norm(found.std))
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(["solve", "after ten pieces", *observables], rows)


def stream():
    size, rows = 256, []
    field = SemilinearField(
        0.5 * operators.laplacian((size, size), 1.0, "periodic"), lambda t, u: u - u * u * u
    )
    x = np.arange(size) * 2 * np.pi / size
    start = 0.3 * np.outer(np.sin(4 * x), np.cos(3 * x)).ravel()
    options = OPTIONS | dict(save_at=np.linspace(0, 10, 200), dense_output=False)
    for max_step in (0.04, 0.02, 0.005):
        tracemalloc.start()
        solution = probsolve_ivp(
            field, 0, 10, start, max_step=max_step, on_save=lambda t, state: state.std, **options
        )
        peak = tracemalloc.get_traced_memory()[1] / start.nbytes
        tracemalloc.stop()
        rows.append([solution.stats.steps, f"{peak:.0f}", f"{peak - 5 * 200:.0f}"])
        del solution
    print_table(["steps", "peak, in vectors", "beyond five for each saved time"], rows)


def censored():
    rows = [
        [name, *(f"{share:.1%}" for share in censored_coverage(is_log, 400, ["sigma"]))]
        for name, is_log in (("on the logarithm", True), ("additive", False))
    ]
    print_table(["noise", "ka", "ke", "volume", "sigma", "sigma, by its profile"], rows)


if __name__ == "__main__":
    for part in (monte_carlo, cost, pieces, stream, censored):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with warnings.catch_warnings():
                part()
