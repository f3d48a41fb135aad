"""Memory and threads."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from probnum_expint import SemilinearField, probsolve_ivp
from probnum_expint.operators import coupled, laplacian
from tests.support.problems.small import MATRICES, solve

SIZE = 40_000  # one d x d matrix would take 12.8 GB
ONES = np.ones(SIZE)


def traced(action):
    """The memory that ``action`` leaves behind, and its peak."""
    gc.collect()
    tracemalloc.start()
    try:
        action()
        gc.collect()
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def solve_large(L, **options):
    y0 = np.cos(np.arange(L.shape[0]) / 100)
    defaults = dict(method="expint", adaptive=False, step=0.25)
    return probsolve_ivp(SemilinearField(L, lambda t, y: -(y**3)), 0, 1, y0, **(defaults | options))


def bands(*values):
    offsets = range(-(len(values) // 2), len(values) // 2 + 1)
    return scipy.sparse.diags(values, offsets, shape=(SIZE, SIZE), dtype=float)


LARGE = {
    "sine": lambda: bands(1, -2, 1),
    "diagonal": lambda: scipy.sparse.diags(-np.linspace(0, 9, SIZE)),
    "fourier": lambda: bands(2, -2, 0) + 2 * scipy.sparse.eye(SIZE, k=SIZE - 1),
    "block-diagonal": lambda: scipy.sparse.kron([[-1, 1], [0, -2]], scipy.sparse.eye(SIZE // 2)),
    "cosine-fourier": lambda: laplacian((200, 200), 1.0, ["neumann", "periodic"]),
    "sine blocks": lambda: coupled([[0, 1], [laplacian((100, 200)), 0]]),
}


@pytest.mark.parametrize("calibration", ["local", "global"])
@pytest.mark.parametrize("structure", LARGE)
@pytest.mark.slow
def test_structured_problems_never_form_a_matrix(structure, calibration):
    def use():
        solution = solve_large(LARGE[structure](), calibration=calibration)
        rng = np.random.default_rng(0)
        assert solution.stats.structure == structure
        assert solution.states.std.shape == solution.derivatives.std.shape == (5, SIZE)
        assert (solution(0.6).std > 0).all()
        assert solution.kalman_posterior[-1].std.shape == (3 * SIZE,)
        assert solution.sample(rng, [0.1, 1.1], 2).shape == (2, 2, SIZE)
        assert solution[-1].sample(rng).shape == (SIZE,)
        for holder in (solution[-1], solution.states):
            with pytest.raises(MemoryError, match=r"\.std"):
                holder.cov.sum()

    assert traced(use)[1] < 400 * 8 * SIZE


@pytest.mark.parametrize(
    ("L", "options"),
    [
        (bands(1, -3, 2), dict(quadrature_nodes=3)),
        (laplacian(SIZE), dict(linearization="EK1")),
        (laplacian(SIZE), dict(method="expint-rosenbrock")),
        (laplacian(SIZE), dict(method="EKL")),
    ],
)
def test_dense_problems_beyond_the_limit_are_refused_before_allocating(L, options):
    def refused():
        with pytest.raises(MemoryError, match=r"default linearization.*set_memory_limit"):
            solve_large(L, **options)

    assert traced(refused)[1] < 100 * 8 * SIZE


@pytest.mark.parametrize(
    ("L", "structure"),
    [
        (bands(1, -3, 2), "matrix-free"),
        (LinearOperator((SIZE, SIZE), matvec=np.negative, dtype=float), "scalar"),
    ],
)
def test_sparse_problems_beyond_the_limit_need_no_matrix(L, structure):
    def use():
        assert solve_large(L).stats.structure == structure

    assert traced(use)[1] < 400 * 8 * SIZE


def test_the_limit_is_adjustable(memory_limit):
    L = np.triu(np.ones((30, 30))) - 3 * np.eye(30)
    memory_limit(100_000)
    with pytest.raises(MemoryError):
        solve(L, linearization="EK1")
    assert solve(L).stats.structure == "matrix-free"
    assert memory_limit(1e6) == 100_000
    assert solve(L).stats.structure == "dense"


@pytest.mark.parametrize("calibration", ["local", "global"])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps_when_only_some_times_are_kept(solver, calibration):
    L = laplacian(1000 if solver == {"method": "expint"} else 10)
    options = dict(dense_output=False, save_at=[0.33, 1.0], calibration=calibration, **solver)
    solve_large(L, **options)
    few, many = (traced(lambda n=n: solve_large(L, step=1 / n, **options))[1] for n in (16, 128))
    assert many < 1.2 * few + 1e5  # free lists of Python; one kept vector a step would be 9e5


@pytest.mark.slow
def test_repeated_solves_leave_nothing_behind(solver):
    L = np.triu(np.ones((30, 30))) / 10 - np.eye(30)

    def sweep(scales):
        solutions = [solve(scale * L, step=0.3 / scale, **solver) for scale in scales]
        assert all(solution(0.4).cov.shape == (30, 30) for solution in solutions)

    # Python and NumPy fill small caches of their own, so some kilobytes always remain.
    sweep([1.0])
    one_solve = traced(lambda: sweep([1.0]))[1]
    assert traced(lambda: sweep(np.linspace(1.01, 1.99, 12)))[0] < one_solve / 5


@pytest.mark.slow
def test_threads_do_not_interfere(solver):
    def result(scale):
        solution = solve(scale * MATRICES["dense"], adaptive=True, atol=1e-4, rtol=1e-4, **solver)
        return solution([0.4, 1.3]).mean, shared([0.1 * scale, 1.2]).std

    shared, scales = solve(MATRICES["sine"], **solver), np.linspace(1, 5, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(result, scales))
    for found, scale in zip(together, scales):
        for array, expected in zip(found, result(scale)):
            np.testing.assert_array_equal(array, expected)
