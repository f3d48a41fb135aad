"""Many times in one step come from an interpolant, and have the values of single times."""

import numpy as np
import pytest
import scipy.sparse

from probnum_expint import probsolve_ivp
from probnum_expint._linalg import legendre
from probnum_expint._posterior import chebyshev, trajectory
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.small import MATRICES, second_difference, solve

TIMES = np.random.default_rng(0).permutation(np.linspace(0, 1.31, 263))
ROUNDING = chebyshev.Tolerance(mixes_components=False, accuracy=None)


def assert_reads_as_single_times(solution, tolerance):
    together, alone = solution(TIMES), [solution(t) for t in TIMES[:12]]
    for name in ("mean", "std"):
        expected = np.array([getattr(rv, name) for rv in alone])
        errors = abs(getattr(together, name)[:12] - expected)
        assert (errors <= tolerance * abs(together.mean).max(axis=0)).all()


@pytest.mark.parametrize("dense_output", [True, False])
def test_each_solver(solver, dense_output):
    solution = solve(MATRICES["dense"], calibration="global", dense_output=dense_output, **solver)
    assert_reads_as_single_times(solution.kalman_posterior, 1e-11)


def test_stiff_and_complex_in_several_batches(monkeypatch):
    monkeypatch.setattr(trajectory, "_BATCH_ENTRIES", 400)
    L = np.diag([-1e5, -100, -1, 8j - 2])
    assert_reads_as_single_times(solve(L, np.array([0j, 0, 1, 1]), calibration="global"), 1e-11)


def test_without_matrices():
    L = scipy.sparse.diags(np.linspace(1, 2, 12)) @ scipy.sparse.csr_array(second_difference(12))
    solution = without_matrices(solve, L, calibration="global")
    assert_reads_as_single_times(solution, 0.05 * solution.states.std.max())


def test_a_decay_within_one_step_keeps_its_digits():
    options = dict(method="expint", linear_part=-40, adaptive=False, step=1, calibration="global")
    solution, times = probsolve_ivp(lambda t, y: -40 * y, 0, 1, 1.0, **options), TIMES[TIMES < 1]
    np.testing.assert_allclose(solution(times).mean[:, 0], np.exp(-40 * times), rtol=1e-10)


@pytest.mark.parametrize(
    ("function", "most_calls"),
    [
        (np.cos, 25),
        (lambda x: 1 + x + 1e-3 * np.exp(-1e3 * x), 400),
        (lambda x: 2 + np.sin(1e9 * x), 3100),  # as good as noise
    ],
)
def test_interpolants_are_exact_and_save_calls(function, most_calls):
    points, calls = np.linspace(0, 1, 2000), []

    def exact(x):
        calls.extend(x)
        return function(x)[:, None, None]

    pieces = chebyshev.interpolated(exact, points, 6, ROUNDING)
    found = [exact(points[piece]) if values is None else values for piece, values in pieces]
    np.testing.assert_allclose(np.concatenate(found).ravel(), function(points), rtol=1e-12)
    assert len(calls) <= most_calls


@pytest.mark.parametrize("order", [1, 4, 8])
@pytest.mark.parametrize("early", [1e-20, 0.3, 1 - 1e-12])
def test_the_split_of_noise_restricts_polynomials(order, early):
    rotation, late, x = (
        legendre.split_rotation(order, early, 1 - early),
        1 - early,
        np.arange(5) / 4,
    )
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(2 * order), atol=1e-12)
    for rows, share, start in ((rotation[:order], early, late), (rotation[order:], late, 0)):
        found = rows[:, :order].T @ legendre.polynomials(order, x) / np.sqrt(share)
        np.testing.assert_allclose(
            found, legendre.polynomials(order, start + share * x), atol=1e-11
        )
