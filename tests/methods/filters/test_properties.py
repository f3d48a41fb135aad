"""Seeded random rates, steps and orders."""

import numpy as np
import pytest
import scipy.linalg

from probnum_expint import SemilinearField, probsolve_ivp
from tests.support.references.dense_filter import assert_same_gaussians


def random_rate(rng, size):
    raw = rng.normal(size=(size, size))
    kinds = [
        lambda: np.diag(-np.abs(raw[0])),
        lambda: -raw @ raw.T / size,
        lambda: raw - raw.T,
        lambda: scipy.linalg.circulant(raw[0]) - np.abs(raw[0]).sum() * np.eye(size),
        lambda: np.triu(raw, 1) - np.eye(size),
        lambda: (raw - 3 * np.eye(size)) * (rng.random((size, size)) < 0.3) - 2 * np.eye(size),
    ]
    return kinds[rng.integers(len(kinds))]()


def random_options(rng):
    return dict(
        algo_order=int(rng.integers(1, 6)),
        adaptive=False,
        step=rng.uniform(0.05, 0.3),
        time_stops=rng.uniform(0, 1, size=2).round(1),
        diffusion_model=["dynamic", "constant"][rng.integers(2)],
    )


def N(t, y):
    return np.cos(4 * t + np.arange(len(y))) + 0.1 * np.sin(y)


@pytest.mark.parametrize("seed", range(40))
def test_results_are_finite_and_covariances_semi_definite(solver, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    L = 10 ** rng.uniform(-3, 4) * random_rate(rng, size)
    f = SemilinearField(L, lambda t, y: np.cos(4 * t + np.arange(size)))
    solution = probsolve_ivp(f, 0, 1, rng.normal(size=size), **random_options(rng), **solver)
    times = np.append(solution.locations, rng.uniform(0, 1.2, size=4))
    smoothed, filtered = solution(times), solution.filtering_solution(times)
    assert np.isfinite(smoothed.mean).all()
    assert np.isfinite(solution.sample(rng, times)).all()
    scales = filtered.var.max(axis=1)
    for covariances in (smoothed.cov, filtered.cov - smoothed.cov):
        assert (np.linalg.eigvalsh(covariances).min(axis=1) >= -1e-10 * scales).all()


@pytest.mark.parametrize("seed", range(60))
def test_the_split_form_equals_the_general_filter(seed):
    """EK1 with ``df = L`` is EKL, run through the general filter."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    L = 10 ** rng.uniform(-2, 1) * random_rate(rng, size)
    problem, options = (SemilinearField(L, N), 0, 1, rng.normal(size=size)), random_options(rng)
    split = probsolve_ivp(*problem, method="expint", **options)
    general = probsolve_ivp(*problem, lambda t, y: L, "expint", linearization="EK1", **options)
    assert general.stats.structure == "general" != split.stats.structure
    times = np.append(split.locations, rng.uniform(0, 1.2, size=4))
    assert_same_gaussians(split(times), general(times).mean, general(times).cov)
