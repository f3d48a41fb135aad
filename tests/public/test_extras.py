import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from probnum_expint import plotting, probsolve_ivp
from tests.support.problems.small import MATRICES, solve


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_progress_bar_reaches_the_end(capsys):
    solve(MATRICES["scalar"])
    assert capsys.readouterr().err == ""
    solve(MATRICES["scalar"], progress=True)
    assert "100%" in capsys.readouterr().err


def test_missing_extras_are_named(monkeypatch):
    for module in ("tqdm.auto", "matplotlib"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        solve(MATRICES["scalar"], progress=True)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.plot_solution(solve(MATRICES["scalar"]))


@pytest.mark.parametrize("factor", [1.0, 1j])
def test_bands_and_samples(factor):
    solution = solve(factor * MATRICES["dense"])
    ax = plotting.plot_solution(solution, components=[0, 2], samples=3)
    assert len(ax.lines) == 2 * (1 + 3)
    mean, std = solution.states.mean[:, 0].real, solution.states.std[:, 0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), mean)
    t, edge = ax.collections[0].get_paths()[0].vertices.T
    half_width = 1.959964 * std[-1] / (1 if factor == 1 else np.sqrt(2))
    assert edge[t == 1.3].max() - mean[-1] == pytest.approx(half_width)


def test_space_time_maps():
    solution, times = solve(MATRICES["sine"]), np.linspace(0, 1, 7)
    left, right = plotting.plot_spacetime(solution, times, x=np.linspace(0, 1, 4))
    np.testing.assert_allclose(left.collections[0].get_array().reshape(7, 4), solution(times).mean)
    np.testing.assert_allclose(right.collections[0].get_array().reshape(7, 4), solution(times).std)
    with pytest.raises(ValueError, match="x has shape"):
        plotting.plot_spacetime(solution, x=[0, 1])


def test_the_line_follows_the_solution_within_long_steps():
    solution = probsolve_ivp(
        lambda t, y: -y, 0, 5, 1.0, method="expint", linear_part=-1, algo_order="auto"
    )
    t, drawn = plotting.plot_solution(solution).lines[0].get_data()
    between = np.linspace(0, 5, 37)
    np.testing.assert_allclose(np.interp(between, t, drawn), np.exp(-between), rtol=1e-3)
