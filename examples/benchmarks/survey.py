"""Solves of random models, judged against a reference and timed against BDF.

Arguments are the names of generators, by default "models", and then the first seed and the one
after the last. BDF's time counts as at least 0.05 s.
"""

import collections
import contextlib
import sys
import time

import numpy as np
from common import print_table, rounded

from tests.support.problems.random_events import random_event_model
from tests.support.problems.random_grids import random_grid_model
from tests.support.problems.random_models import random_model

GENERATORS = {
    "models": random_model,
    "grids": random_grid_model,
    "events": random_event_model,
}
SHORTEST = 0.05


def classical_seconds(model, tolerance):
    """A model that BDF cannot state is timed against the shortest time."""
    begin = time.perf_counter()
    if hasattr(model, "solve_classically"):
        with contextlib.suppress(TimeoutError):
            model.solve_classically("BDF", tolerance, tolerance, "df" in model.given)
    return max(time.perf_counter() - begin, SHORTEST)


def judged(model):
    for tolerance in (1e-3, 1e-6):
        baseline, verdict = classical_seconds(model, tolerance), model.judge(tolerance)
        if verdict.kind != "right" or verdict.note or verdict.seconds > 30 * baseline:
            print(f"{model.label} at {tolerance}: {verdict}", file=sys.stderr)
        yield verdict, verdict.seconds / baseline


def row(name, results):
    counts = collections.Counter(verdict.kind for verdict, _ in results)
    worst = max((verdict.error for verdict, _ in results if verdict.kind != "told"), default=0)
    ratios = [ratio for _, ratio in results]
    kinds = (counts[kind] for kind in ("right", "told", "silent"))
    return name, *kinds, rounded(worst), rounded(np.median(ratios)), rounded(max(ratios))


if __name__ == "__main__":
    families = collections.defaultdict(list)
    names = [word for word in sys.argv[1:] if not word.isdigit()] or ["models"]
    seeds = range(*[int(word) for word in sys.argv[1:] if word.isdigit()] or [300])
    for model in (GENERATORS[name](seed) for name in names for seed in seeds):
        try:
            families[model.name.split()[0]] += list(judged(model))
        except TimeoutError as no_reference:
            print(no_reference, file=sys.stderr)
    families["all"] = [result for results in families.values() for result in results]
    header = ["models", "right", "told", "silently wrong", "worst error", "median time", "worst"]
    print_table(header, (row(*each) for each in families.items()))
