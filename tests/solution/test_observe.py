"""Functions of the state get deviations of the size of their own errors."""

import pickle

import numpy as np
import pytest
import scipy.integrate

from probnum_expint import SemilinearField, operators, probsolve_ivp, solve_ivp

SIZE, TIMES = 64, np.linspace(0.25, 3, 12)
X = (np.arange(SIZE) + 0.5) / SIZE
FISHER = SemilinearField(
    0.01 * operators.laplacian(SIZE, 1 / SIZE, "neumann"), lambda t, u: 2 * u * (1 - u)
)
START = 0.5 * np.exp(-30 * X**2)
OBSERVABLES = {
    "sum": lambda t, y: y.sum(),
    "energy": lambda t, y: np.sum(np.diff(y) ** 2),
    "maximum": lambda t, y: y.max(),
}
METHODS = {
    "adams": dict(algo_order="auto", atol=1e-4, rtol=1e-4),
    "filter": dict(algo_order=3, atol=1e-4, rtol=1e-4),
    "fixed steps": dict(adaptive=False, step=0.05, calibration="global"),
    "saved times": dict(algo_order="auto", atol=1e-4, rtol=1e-4, save_at=TIMES, dense_output=False),
}


@pytest.fixture(scope="module")
def truth():
    options = dict(method="DOP853", t_eval=TIMES, atol=1e-13, rtol=1e-13)
    return scipy.integrate.solve_ivp(FISHER, (0, 3), START, **options).y.T


def fisher(**options):
    return probsolve_ivp(FISHER, 0, 3, START, method="expint", **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_deviation_of_an_observable_matches_its_error(truth, method):
    solution = fisher(**METHODS[method])
    for name, g in OBSERVABLES.items():
        found = solution.observe(g, TIMES)
        errors = found.mean - [g(t, y) for t, y in zip(TIMES, truth)]
        assert 0.3 < np.linalg.norm(errors) / np.linalg.norm(found.std) < 3, name


@pytest.mark.parametrize("calibration", ["local", "global"])
def test_a_linear_observable_has_the_variance_that_the_covariance_gives(calibration):
    solution = fisher(adaptive=False, step=0.1, calibration=calibration)
    matrix = np.random.default_rng(0).normal(size=(3, SIZE))
    found, state = solution.observe(lambda t, y: matrix @ y, 1.23), solution(1.23)
    np.testing.assert_allclose(found.mean, matrix @ state.mean, rtol=1e-12)
    np.testing.assert_allclose(found.var, np.diag(matrix @ state.cov @ matrix.T), rtol=1e-6)


def test_a_large_local_covariance_is_sampled():
    field = SemilinearField(operators.laplacian(600, 1.0, "periodic"), lambda t, u: -(u**3))
    start = np.sin(np.arange(600) / 30)
    solution = probsolve_ivp(field, 0, 1, start, method="expint", adaptive=False, step=0.25)
    found = solution.observe(lambda t, y: y.sum(), 1.0)
    assert found.std == pytest.approx(np.sqrt(solution[-1].cov.sum()), rel=0.25)


def test_shapes_times_and_pickles():
    solution = solve_ivp(lambda t, y: 1j * y, (1, 0), [1.0 + 0j, 2.0]).posterior
    found = solution.observe(lambda t, y: t * np.abs(np.outer(y, y)))
    assert found.mean.shape == found.std.shape == (len(solution), 2, 2)
    np.testing.assert_allclose(found.mean[:, 0, 1], 2 * solution.locations, atol=1e-2)
    assert solution.observe(lambda t, y: y[0], 0.5).std == pytest.approx(solution(0.5).std[0])
    assert solution.observe(lambda t, y: y[0], []).shape == (0,)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found))[-1].std, found.std[-1])


def test_g_may_change_its_argument_and_meet_the_edge_of_its_domain():
    solution = probsolve_ivp(lambda t, y: -(y**3), 0, 1, [1.0, 2.0], method="expint")
    end, error = solution[-1], solution.error_estimate(1.0)

    def g(t, y):
        y -= end.mean
        return np.sqrt(np.sign(error) * y)

    assert (solution.observe(g, 1.0).var >= np.abs(error)).all()


@pytest.mark.parametrize(
    ("g", "kind", "message"),
    [
        (lambda t, y: y[: 1 + (t > 1)], ValueError, "observable g returned shape"),
        (lambda t, y: np.log(y - 2), ValueError, "observable g returned NaN"),
        (lambda t, y: None, TypeError, "result of g"),
        ([1.0], TypeError, "g must be a function"),
    ],
)
def test_a_bad_observable_is_named(g, kind, message):
    with pytest.raises(kind, match=message):
        fisher().observe(g)
