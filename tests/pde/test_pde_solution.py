"""All that is read from a solution carries both errors."""

import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse

from probnum_expint import plotting
from probnum_expint.pde import Grid, Levels, ResolutionWarning, solve_pde
from tests.support.problems.more_pdes import graded_spectral, moving_shock, plume
from tests.support.problems.pdes import PI

TIMES = np.array([0.3, 0.7, 1.0])


def shock(t, x):
    return 0.6 - 0.4 * np.tanh(4 * (x - 0.2 - 0.6 * t))


@pytest.fixture(scope="module")
def sol():
    return moving_shock().solve(40)


@pytest.fixture(scope="module")
def plane():
    return plume().solve(24, 1e-4)


def ratio(found, truth):
    return np.linalg.norm(found.mean - truth) / np.linalg.norm(found.std)


def test_the_parts_of_the_error():
    pde = moving_shock()
    loose, exact_in_time = pde.solve(100, 1e-3), pde.solve(100, 1e-9)
    truth, middle = pde.truth(TIMES, loose.grid), exact_in_time(TIMES).mean
    for part, error in [("time", loose(TIMES).mean - middle), ("space", middle - truth)]:
        missed = loose.error_estimate(TIMES, part) - error
        assert np.linalg.norm(missed) < 0.4 * np.linalg.norm(error)
    parts = loose.error_estimate(0.5, "time") + loose.error_estimate(0.5, "space")
    np.testing.assert_allclose(loose.error_estimate(0.5), parts)
    assert "refine the grid" in repr(exact_in_time)
    assert "tighten" in repr(graded_spectral().solve(32, 1e-3))


def test_points_anywhere(sol, plane):
    x = np.linspace(0, 1, 23)
    assert 0.7 < ratio(sol(TIMES, x), shock(TIMES[:, None], x)) < 1.2
    assert sol(0.5, 0.3).mean.shape == ()
    np.testing.assert_allclose(sol(0.5, sol.grid.points).std, sol(0.5).std, rtol=0.02)
    other = plume().domain(17)
    assert 0.7 < ratio(plane(TIMES, other.points), plume().truth(TIMES, other)) < 1.2


def test_points_of_a_spectral_grid_count_the_interpolation():
    pde = graded_spectral()
    other, times = pde.domain(37), np.array([0.0, 1.0])
    found, truth = pde.solve(12)(times, other.points), pde.truth(times, other)
    assert all(0.6 < ratio(found[k], truth[k]) < 1.2 for k in range(2))


def slope(t, x):
    return -1.6 / np.cosh(4 * (x - 0.2 - 0.6 * t)) ** 2


@pytest.mark.parametrize(
    ("g", "truth"),
    [
        (lambda t, u, grid: grid.integrate(u * u), lambda t, x: (shock(t, FINE) ** 2).mean()),
        (lambda t, u, grid: grid.integrate(np.exp(grid.points[0])), lambda t, x: np.e - 1),
        (lambda t, u, grid: grid.derivative(0) @ u, slope),
        (lambda t, u, grid: u[: len(u) // 2], lambda t, x: shock(t, x[: len(x) // 2])),
    ],
)
def test_observe_counts_the_error_of_g_itself(sol, g, truth):
    expected = np.array([truth(t, *sol.grid.points) for t in TIMES])
    assert 0.5 < ratio(sol.observe(g, TIMES), expected) < 2


FINE = (np.arange(20_000) + 0.5) / 20_000


def test_observe_with_a_function_that_knows_only_one_grid(sol):
    (x,) = sol.grid.points
    with pytest.warns(ResolutionWarning, match="from its argument grid"):
        found = sol.observe(lambda t, u, grid: x @ u, 0.7)
    assert 0.5 < ratio(found, x @ shock(0.7, x)) < 2


def test_samples_have_the_marginals_and_are_correlated(sol):
    samples, states = sol.sample(np.random.default_rng(0), TIMES, 2000), sol(TIMES)
    np.testing.assert_allclose(samples.std(axis=0), states.std, rtol=0.1)
    place = states.std[1].argmax()
    assert np.corrcoef(samples[:, 1, place], samples[:, 1, place + 1])[0, 1] > 0.7
    assert sol.sample(0, 0.5, (2, 3)).shape == (2, 3, 39)


def test_xarray(plane, monkeypatch):
    dataset = plane.to_xarray(TIMES)
    assert dataset["std"].dims == ("t", "x", "y")
    np.testing.assert_array_equal(dataset["std"], plane(TIMES).std)
    np.testing.assert_array_equal(dataset["y"], plane.grid.points[1][0])
    assert plane.to_xarray(0.5)["mean"].dims == ("x", "y")
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        plane.to_xarray(0.5)


def test_plots(sol, plane):
    for solution, expected in ((sol, sol(TIMES).std), (plane, plane(1).std.T)):
        drawn = plotting.plot_spacetime(solution, TIMES)[1].collections[0].get_array()
        np.testing.assert_allclose(drawn.reshape(expected.shape), expected)
    ax = plotting.plot_solution(plane, TIMES, components=[300], samples=2, rng=0)
    t, edge = ax.collections[0].get_paths()[0].vertices.T
    assert np.ptp(edge[t == 1]) == pytest.approx(2 * 1.959964 * plane(1).std.flat[300])
    plt.close("all")


def test_a_pickle_needs_neither_the_model_nor_private_names(sol, monkeypatch):
    def g(t, u, grid):
        return grid.derivative(0) @ u

    data = pickle.dumps(sol)
    assert b"probnum_expint._" not in data
    np.testing.assert_allclose(pickle.loads(data).observe(g, 0.5).std, sol.observe(g, 0.5).std)
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(sol))))
    np.testing.assert_allclose(opened(TIMES).std, sol(TIMES).std)
    with pytest.raises(RuntimeError, match="values could not be stored"):
        opened.observe(g, 0.5)


def test_only_saved_times(sol):
    few = moving_shock().solve(40, save_at=TIMES, dense_output=False)
    np.testing.assert_allclose(few().std, sol(TIMES).std, rtol=0.05)
    with pytest.raises(ValueError, match="not saved"):
        few(0.5)
    with pytest.raises(ValueError, match="outside the span"):
        sol(2.0)


OBSERVERS = {
    "dense": lambda n: np.eye(n - 1)[[n // 4 - 1, n // 2 - 1]],
    "sparse": lambda n: scipy.sparse.eye(n - 1, format="csr")[[n // 4 - 1, n // 2 - 1]],
    "function": lambda n: lambda u: u[[n // 4 - 1, n // 2 - 1]],
    "with time": lambda n: lambda t, u: u[[n // 4 - 1, n // 2 - 1]],
}


@pytest.mark.parametrize("name", OBSERVERS)
def test_levels(name):
    def model(level):
        n = 2**level
        L = n**2 * scipy.sparse.diags([0.1, -0.2, 0.1], [-1, 0, 1], (n - 1, n - 1))
        return L, None, np.sin(PI * np.arange(1, n) / n), {"observe": OBSERVERS[name](n)}

    sol = pickle.loads(pickle.dumps(solve_pde(model, (0, 1), Levels(5))))
    truth = np.outer(np.exp(-0.1 * PI**2 * TIMES), [0.5**0.5, 1])
    assert sol.grid == Levels(5) and 0.9 < ratio(sol(TIMES), truth) < 1.1
    assert 0.9 < ratio(sol.observe(lambda t, u, _: u.sum(), TIMES), truth.sum(axis=1)) < 1.1
    np.testing.assert_allclose(sol.sample(0, TIMES, 500).std(axis=0), sol(TIMES).std, rtol=0.15)
    assert sol.to_xarray(TIMES)["mean"].dims == ("t", "quantity")


def test_a_standing_wave_keeps_its_bars_where_the_error_passes_through_zero():
    def model(grid):
        return [[0, 1], [grid.laplacian, 0]], None, [np.sin(grid.points[0]), 0]

    sol = solve_pde(model, (0, 20), Grid((0, PI), 24, "dirichlet"))
    times = np.linspace(6 * PI - 0.1, 6 * PI + 0.1, 101)
    found = sol(times)[:, 0, 11]
    assert (abs(found.mean - np.cos(times)) < 3 * found.std).all()
