"""The default call on random models, judged against Radau and timed against BDF.

Arguments are the first seed and the one after the last. BDF's time counts as at least 0.05 s.
"""

import collections
import contextlib
import sys
import time

import numpy as np
from common import print_table, rounded

from tests.support.problems.random_models import random_model

SHORTEST = 0.05


def judged(model):
    for tolerance in (1e-3, 1e-6):
        begin = time.perf_counter()
        with contextlib.suppress(TimeoutError):
            model.solve_classically("BDF", tolerance, tolerance, "df" in model.given)
        baseline = max(time.perf_counter() - begin, SHORTEST)
        verdict = model.judge(tolerance)
        if verdict.kind != "right" or verdict.seconds > 30 * baseline:
            print(f"{model.label} at {tolerance}: {verdict}", file=sys.stderr)
        yield verdict, verdict.seconds / baseline


def row(name, results):
    counts = collections.Counter(verdict.kind for verdict, _ in results)
    worst = max(verdict.error for verdict, _ in results if verdict.kind != "told")
    ratios = [ratio for _, ratio in results]
    kinds = (counts[kind] for kind in ("right", "told", "silent"))
    return name, *kinds, rounded(worst), rounded(np.median(ratios)), rounded(max(ratios))


if __name__ == "__main__":
    families = collections.defaultdict(list)
    for seed in range(*map(int, sys.argv[1:] or ["300"])):
        model = random_model(seed)
        try:
            families[model.name.split()[0]] += list(judged(model))
        except TimeoutError as no_reference:
            print(no_reference, file=sys.stderr)
    families["all"] = [result for results in families.values() for result in results]
    header = ["models", "right", "told", "silently wrong", "worst error", "median time", "worst"]
    print_table(header, (row(*each) for each in families.items()))
