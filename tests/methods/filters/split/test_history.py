"""A compact history reads like a whole one, in a fraction of the memory."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from probnum_expint import SemilinearField, probsolve_ivp
from probnum_expint._methods.filters.split import history
from probnum_expint.inference import Observations, log_likelihood
from probnum_expint.operators import coupled, laplacian

TIMES = np.array([2.9, 0.0, 0.4, 1.0, 1.7, 3.0, 3.1])
SAVED = dict(save_at=[0.7, 2.0, 3.0])


def solve(L, scale=1.0, **options):
    def remainder(t, y):
        return (1 if t < 1 else 0.5) * y - y * np.abs(y) ** 2

    y0 = scale * (0.1 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, L.shape[0], endpoint=False)))
    defaults = dict(method="expint", algo_order=4, atol=1e-4, rtol=1e-4, time_stops=[1.0])
    return probsolve_ivp(SemilinearField(L, remainder), 0, 3, y0, **(defaults | options))


def readings(solution):
    data = Observations([0.5, 2.5], np.full((2, 1), 0.7), 0.1, observed=[3])
    views = solution, solution.filtering_solution, solution.kalman_posterior
    yield from (x for view in views for x in (view(TIMES).mean, view(TIMES).std))
    yield from (solution.states.mean, solution.states.std, solution.derivatives.mean)
    yield solution.sample(np.random.default_rng(0), np.sort(TIMES), 2)
    yield log_likelihood(solution, data)
    if solution.stats.calibration == "global":
        yield solution.error_estimate()


RING = laplacian(12, 2.0, "periodic")
CASES = {
    "real": (laplacian((4, 3), 2.0, "neumann"), 1.0, SAVED),
    "Fourier, every step": (RING, 1.0, {}),
    "complex": ((1 + 1j) * RING, 1 + 0.3j, SAVED),
    "blocks": (coupled([[RING, 1], [0, 2 * RING]]), 1.0, SAVED | dict(algo_order=2, atol=1e-2)),
    "local": (RING, 1.0, SAVED | dict(calibration="local")),
    "constant": (RING, 1.0, SAVED | dict(diffusion_model="constant", algo_order=2, atol=1e-2)),
    "order 1": (RING, 1.0, SAVED | dict(algo_order=1, adaptive=False, step=0.2)),
}


@pytest.fixture
def compact_at_any_size(monkeypatch):
    def switch():
        monkeypatch.setattr(history, "_SMALLEST_IF_FRUGAL", 1)
        monkeypatch.setattr(history, "_SMALLEST", 1)

    return switch


@pytest.mark.parametrize("name", CASES)
def test_it_reads_like_a_whole_history(name, compact_at_any_size):
    L, scale, options = CASES[name]
    expected = list(readings(solve(L, scale, **options)))
    compact_at_any_size()
    solution = solve(L, scale, **options)
    assert history.ReplayedGaussian in map(type, solution._result.trajectory.states)
    for each in (solution, pickle.loads(pickle.dumps(solution))):
        for found, wanted in zip(readings(each), expected, strict=True):
            np.testing.assert_allclose(
                found, wanted, rtol=1e-6, atol=1e-9 * np.abs(wanted).max() + 1e-13
            )


def test_threads_may_share_it(compact_at_any_size):
    times = np.random.default_rng(0).uniform(0, 3, 24)
    expected = solve(RING, **SAVED)(times).mean
    compact_at_any_size()
    shared = solve(RING, **SAVED)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda t: shared(t).mean, times))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("boundary", "scale"), [("neumann", 1.0), ("periodic", 1 + 0.3j)])
def test_a_step_takes_few_vectors(boundary, scale):
    L = scale * laplacian((48, 48), 2.0, boundary)
    tracemalloc.start()
    try:
        solution = solve(L, scale, atol=1e-8, rtol=1e-8, **SAVED)
        assert (solution.states.std > 0).all()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * solution.stats.steps * solution.states.mean[0].nbytes
