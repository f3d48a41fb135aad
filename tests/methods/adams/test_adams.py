"""Whole solves by Adams, against closed forms and classical solvers."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

from probnum_expint import LargeErrorWarning, SemilinearField, _compiled, operators, probsolve_ivp
from probnum_expint._methods.adams import error_equation, stepper
from probnum_expint.inference import Observations, log_likelihood
from tests.support.problems import spectral
from tests.support.problems.events import event

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = np.linspace(0.013, 2, 23)
RING = operators.laplacian(16, 0.25, "periodic")
LINEAR_PARTS = {
    "scalar": -3.0,
    "diagonal": -np.logspace(-1, 4, 16),
    "complex": 1j * RING,
    "sine": operators.laplacian((4, 4), 0.2),
    "advection": operators.fourier(lambda k: -2j * k - 0.1 * k**2, 16, 0.3),
    "wave with a mean": operators.second_order(-operators.laplacian(8, 0.3, "periodic")),
    "damped wave": operators.second_order(-operators.laplacian(8, 0.3, "neumann"), 0.5),
    "blocks": np.kron(np.eye(8), [[-1.0, 30], [-2, -5]]),
    "dense": np.triu(np.random.default_rng(0).normal(size=(16, 16))) - np.diag(np.arange(3, 50, 3)),
}
Y0 = np.cos(np.arange(16) * np.pi / 8) + 0.3


def solve(f, tmax, y0, tolerance=1e-6, **options):
    options = dict(method="expint", algo_order="auto", atol=tolerance, rtol=tolerance) | options
    return probsolve_ivp(f, 0.0, tmax, y0, **options)


def reference(f, y0, times, method="DOP853", t0=0.0):
    span, options = (t0, times[-1]), dict(rtol=1e-12, atol=1e-13, t_eval=times)
    return scipy.integrate.solve_ivp(f, span, y0, method, **options).y.T


def ratios(states, truth):
    return np.linalg.norm(states.mean - truth, axis=1) / np.linalg.norm(states.std, axis=1)


def assert_calibrated(states, truth):
    found = ratios(states, truth)
    assert 0.2 < np.median(found) < 2 and found.max() < 5


def distrust_the_equation(monkeypatch):
    monkeypatch.setattr(_compiled, "compiled_source", lambda name: None)
    monkeypatch.setattr(error_equation, "_RUNAWAY", 0.0)


def cubic(t, y):
    return np.sin(3 * t) - y**3


@pytest.mark.parametrize("is_split", [True, False])
@pytest.mark.parametrize("name", LINEAR_PARTS)
def test_each_structure_between_the_steps(name, is_split):
    L, y0 = LINEAR_PARTS[name], Y0 + (0j if name == "complex" else 0)
    field = SemilinearField(L, cubic)
    solution = solve(field if is_split else field.__call__, 2, y0, linear_part=L)
    truth = reference(field, y0, TIMES, "Radau" if name == "diagonal" else "DOP853")
    assert solution.stats.method == "adams"
    assert np.abs(solution(TIMES).mean - truth).max() < 1e-4
    assert_calibrated(solution(TIMES), truth)
    slopes = [field(t, y) for t, y in zip(solution.locations, solution.states.mean)]
    np.testing.assert_allclose(solution.derivatives.mean, slopes, atol=2e-3, rtol=1e-4)
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy(TIMES).std, solution(TIMES).std)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e100])
def test_the_scale_of_y_does_not_matter(scale):
    def f(t, y):
        return y * (1 - y / scale)

    solution = solve(f, 2, [0.1 * scale], atol=1e-8 * scale, rtol=1e-8)
    assert solution.stats.method == "adams" and solution.stats.steps < 40
    wanted = 1 / (1 + 9 * np.exp(-TIMES))
    np.testing.assert_allclose(solution(TIMES).mean[:, 0] / scale, wanted, atol=1e-7)


@pytest.mark.parametrize("pde", [spectral.breather(n=64), spectral.kuramoto_sivashinsky()])
def test_errors_that_grow_or_cancel_stay_within_the_bars(pde):
    ivp, times = pde.ivp(spectral=True), np.linspace(0, pde.tmax, 11)[1:]
    pde.reference_steps //= 3
    truth = pde.reference(times)
    for tolerance in np.logspace(-6, -8, 8):
        assert_calibrated(solve(ivp.f, ivp.tmax, ivp.y0, tolerance)(times), truth)


@pytest.mark.parametrize("tolerance", np.logspace(-4, -6, 5))
def test_the_phase_error_of_a_soliton_grows_for_long(tolerance):
    x, times = np.linspace(-30, 30, 256, endpoint=False), np.linspace(2, 150, 60)
    L = operators.fourier(lambda k: -0.5j * k**2, 256, x[1] - x[0])
    field = SemilinearField(L, lambda t, u: 1j * abs(u) ** 2 * u)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LargeErrorWarning)
        states = solve(field, 150, 1 / np.cosh(x), tolerance)(times)
    found = ratios(states, np.outer(np.exp(0.5j * times), 1 / np.cosh(x)))
    assert 0.2 < np.median(found) < 1.5 and found.max() < 2.5


def test_a_wild_trial_does_not_loosen_the_tolerance_of_the_next():
    """Noise grows so fast that one trial overshoots by many decades."""
    L = 0.3 - (operators.laplacian((48, 48), 0.8, "periodic") + 1) ** 2
    field = SemilinearField(L, lambda t, u: -u * u * u)
    y0 = 1e-6 * np.random.default_rng(0).normal(size=48 * 48)
    solution = solve(field, 500, y0, 1e-4)
    assert np.abs(solution(45.0).mean - reference(field, y0, [45.0])[0]).max() < 1e-3


def test_a_kink_in_n_is_measured():
    field = SemilinearField(-1.0, lambda t, y: abs(t - 0.7) + abs(y - 0.5))
    first = reference(field, [1.0], np.append(TIMES[TIMES < 0.7], 0.7))
    truth = np.vstack([first[:-1], reference(field, first[-1], TIMES[TIMES > 0.7], t0=0.7)])
    for tolerance in np.logspace(-4, -7, 7):
        states = solve(field, 2, [1.0], tolerance)(TIMES)
        assert (np.abs(states.mean - truth) < 5 * np.maximum(states.std, tolerance)).all()


@pytest.mark.parametrize("start", [3.3, 7.1])
def test_a_brief_input_on_a_grid_is_found(start):
    def source(t, y):
        return np.full(64, 1.0 * (start < t < start + 0.25))

    field = SemilinearField(operators.laplacian((8, 8), 1.0, "periodic"), source)
    solution = solve(field, 10, np.zeros(64))
    assert solution.stats.method == "adams"
    np.testing.assert_allclose(solution[-1].mean, 0.25, atol=1e-5)


def test_tolerances_by_component():
    units = np.where(np.arange(16) < 8, 1, 1e-7)
    L = operators.coupled([[operators.laplacian(8), 0], [0, 0.1 * operators.laplacian(8)]])
    field = SemilinearField(L, lambda t, y: units * (np.sin(t * units**-0.2) - (y / units) ** 3))
    solution = solve(field, 2, units * Y0, atol=1e-6 * units, rtol=0)
    truth = reference(lambda t, z: field(t, units * z) / units, Y0, TIMES)
    assert solution.stats.method == "adams"
    assert np.abs(solution(TIMES).mean / units - truth).max() < 2e-5


def test_saved_times_show_what_the_dense_solution_shows():
    field = SemilinearField(RING, cubic)
    dense, saved = (
        solve(field, 2, Y0)(TIMES),
        solve(field, 2, Y0, save_at=TIMES, dense_output=False),
    )
    np.testing.assert_allclose(saved.states.mean, dense.mean, atol=1e-13)
    np.testing.assert_allclose(saved.states.std, dense.std, rtol=1e-3)


def test_samples_and_the_likelihood_follow_the_bars():
    solution = solve(SemilinearField(RING, cubic), 2, Y0, 1e-3)
    at = solution(1.1)
    samples = solution.sample(np.random.default_rng(0), [0.4, 1.1], size=3000)[:, 1]
    np.testing.assert_allclose(samples.std(axis=0), at.std, rtol=0.08)
    noise = at.std[3]
    found = log_likelihood(solution, Observations([1.1], [at.mean[3] + noise], noise, 3))
    assert found == pytest.approx(-0.25 - np.log(4 * np.pi * noise**2) / 2, abs=0.05)


def test_stops_jumps_and_resets():
    field = SemilinearField(-2.0, lambda t, y: (t > 0.5) - y**2)
    low = event(lambda t, y: y[0] - 0.45, direction=-1, reset=lambda t, y: y + 1)
    solution = solve(
        field, 2, [3.0], time_stops=[0.5], jumps=[(1.9, lambda t, y: 2 * y)], events=low
    )
    t, y, roots = 0.0, [3.0], []
    for end in (0.5, 1.9, 2):
        while t < end:
            stop = event(lambda t, y: y[0] - 0.45, direction=-1, terminal=True)
            f = lambda t, y, end=end: (end > 0.5) - y**2 - 2 * y  # noqa: E731
            arc = scipy.integrate.solve_ivp(f, (t, end), y, events=stop, rtol=1e-12, atol=1e-13)
            t, y = arc.t[-1], arc.y[:, -1] + arc.status
            roots += [t] * arc.status
        y = y * (1 + (end == 1.9))
    assert solution.stats.method == "adams" and len(roots) == 1
    assert (np.abs(solution.t_events[0] - roots) < 4 * solution.t_events_std[0]).all()
    assert abs(solution[-1].mean - y) < 4 * solution[-1].std < 1e-3


def test_the_bars_of_event_times_cover_errors_that_cancel():
    def f(t, y):
        return [y[1], np.cos(1.3 * t) - 0.2 * y[1] - y[0] - y[0] ** 3]

    level, options = event(lambda t, y: y[0] - 0.2), dict(rtol=1e-12, atol=1e-13)
    roots = scipy.integrate.solve_ivp(f, (0, 50), [0, 0], "DOP853", events=level, **options)
    for tolerance in np.logspace(-4, -8, 12):
        found = solve(f, 50, [0.0, 0], tolerance, events=level)
        assert (np.abs(found.t_events[0] - roots.t_events[0]) < 5 * found.t_events_std[0]).all()


def test_global_error_control():
    pde = spectral.kuramoto_sivashinsky()
    ivp = pde.ivp()
    solution = solve(ivp.f, ivp.tmax, ivp.y0, 1e-4, error_control="global")
    assert solution.stats.method == "adams" and solution.stats.passes > 1
    np.testing.assert_allclose(solution[-1].mean, pde.etdrk4(1000), atol=1.5e-4, rtol=1.5e-4)


def test_the_shift_cures_a_stiff_n_and_conserves_mass(monkeypatch):
    pde = spectral.cahn_hilliard(tmax=30.0)
    ivp = pde.ivp(spectral=True)
    solution = solve(ivp.f, ivp.tmax, ivp.y0 + 0.1, 1e-4, error_control="local")
    np.testing.assert_allclose(solution.states.mean.mean(axis=1), 0.1, atol=1e-13)
    assert_calibrated(solution([30.0]), pde.etdrk4(5000, ivp.y0 + 0.1))
    monkeypatch.setattr(stepper, "better_rate", lambda *_: None)
    assert solve(ivp.f, ivp.tmax, ivp.y0 + 0.1, 1e-4).stats.steps > 2 * solution.stats.steps


@pytest.mark.parametrize("onset", [0.0, 0.5])
def test_a_linear_part_that_n_cancels_does_not_freeze_y(onset):
    def f(t, y):
        return np.array([np.cos(t) * y[0], 1e-3 - 1e8 * (t < onset) * y[1]])

    solution = solve(f, 2, [1.0, 0], 1e-7, linear_part=[-1, -1e8], time_stops=[onset])
    wanted = [np.exp(np.sin(2)), 1e-3 * (2 - onset)]
    np.testing.assert_allclose(solution[-1].mean, wanted, rtol=1e-3)


@pytest.mark.parametrize("name", ["scalar", "complex", "advection", "dense"])
def test_an_error_equation_that_runs_away_gives_way_to_a_twin(monkeypatch, name):
    field = SemilinearField(LINEAR_PARTS[name], cubic)
    y0 = Y0 + 0j if name == "complex" else Y0
    trusting = solve(field, 2, y0, 1e-5)
    distrust_the_equation(monkeypatch)
    solution = pickle.loads(pickle.dumps(solve(field, 2, y0, 1e-5)))
    assert solution.stats.method == "adams" and solution.stats.unmeasured_from is None
    assert solution.stats.f_evaluations != trusting.stats.f_evaluations
    assert 0.6 < np.median(ratios(solution(TIMES), reference(field, y0, TIMES))) < 1.1


def test_the_twin_follows_a_shift_of_the_linear_part(monkeypatch):
    distrust_the_equation(monkeypatch)
    pde = spectral.cahn_hilliard(20.0, 64)
    solution = solve(pde.ivp(spectral=True).f, 20, pde.y0, 1e-4)
    assert solution.stats.method == "adams" and solution.stats.steps < 200
    assert_calibrated(solution([10, 20]), pde.reference([10, 20]))


def test_stiffness_that_shows_late_is_handed_to_collocation():
    def f(t, y):
        return -np.exp(t - 25) * (y - np.sin(3 * t)) * (1 + y**2) + 3 * np.cos(3 * t)

    solution, times = solve(f, 45, [0.0]), np.linspace(1, 45, 40)
    assert solution.stats.method == "collocation" and 25 < solution.stats.switched_at < 35
    states = solution(times)
    assert (np.abs(states.mean - np.sin(3 * times)[:, None]) < 5 * states.std + 1e-7).all()


def test_an_f_that_is_not_stiff_needs_no_jacobian():
    rng = np.random.default_rng(0)
    speeds, y0 = rng.normal(size=1000), rng.uniform(0, 6, 1000)

    def f(t, y):
        return speeds + 3 * (np.sin(y).mean() * np.cos(y) - np.cos(y).mean() * np.sin(y))

    solution = solve(f, 10, y0, 1e-6)
    assert solution.stats.jacobian_evaluations == 0 and solution.stats.f_evaluations < 1000
    assert_calibrated(solution(5 * TIMES), reference(f, y0, 5 * TIMES))


@pytest.mark.parametrize("shape", [(160, 160), (25_000,)])
def test_memory_does_not_grow_with_the_steps(shape):
    size = np.prod(shape)
    field = SemilinearField(operators.laplacian(shape, 1.0, "neumann"), cubic)
    y0 = np.cos(np.arange(size) / 50)
    tracemalloc.start()
    solution = solve(field, 10, y0, 1e-7, save_at=[10], dense_output=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.stats.method == "adams" and solution.stats.steps > 100
    # The saved time holds 13 vectors, and all steps would take over 700.
    assert peak < (100 + 13) * 8 * size


@pytest.mark.parametrize("tmax", [32, 60])
def test_rounding_ahead_of_a_front_does_not_grow_into_a_wrong_answer(tmax):
    x = np.linspace(-20, 160, 450)
    L = operators.laplacian(len(x), x[1] - x[0], "neumann")
    field, y0 = SemilinearField(L, lambda t, u: u * (1 - u)), (1 + np.exp(x / 6**0.5)) ** -2.0
    solution = solve(field, tmax, y0, 1e-4)
    stencil = (np.diag(np.ones(449), 1) + np.diag(np.ones(449), -1)) / (x[1] - x[0]) ** 2
    matrix = scipy.sparse.csr_array(stencil - np.diag(stencil.sum(axis=1)))
    truth = reference(lambda t, u: matrix @ u + u * (1 - u), y0, [tmax])
    assert np.abs(solution[-1].mean - truth).max() < 0.1  # Through a transform it is 1.
    assert_calibrated(solution([tmax]), truth)


@pytest.mark.parametrize(("strength", "tolerance"), [(1e-3, 1e-2), (1e-8, 1e-4)])
def test_a_pulse_far_below_the_tolerance_seeds_its_growth(strength, tolerance):
    source = strength * np.exp(-((np.arange(64) / 2 - 16) ** 2) / 9)
    L = operators.laplacian(64, 0.5, "neumann")
    field = SemilinearField(L, lambda t, u: u - u * u + source * (10 < t < 12))
    np.testing.assert_allclose(solve(field, 45, 0 * source, tolerance)[-1].mean, 1, atol=0.02)


def test_a_pulse_counts_although_the_modes_swing_many_times_in_a_step():
    x = np.arange(1, 129) / 129
    L = operators.second_order(-20 * operators.laplacian(128, 1 / 129))
    force = np.append(0 * x, np.exp(-((x - 0.4) ** 2) / 0.01))
    field = SemilinearField(L, lambda t, y: force * (8.42 < t < 8.98))
    y0, times = np.append(np.sin(np.pi * x), 0 * x), np.linspace(9, 10, 9)
    truth = solve(field, 10, y0, 1e-10, time_stops=[8.42, 8.98])(times).mean
    assert ratios(solve(field, 10, y0, 1e-3)(times), truth).max() < 10


def test_parametric_growth_from_far_below_the_tolerance():
    L = operators.second_order(1 - operators.laplacian(64, 0.5, "periodic"))
    field = SemilinearField(L, lambda t, y: np.append(0 * y[:64], -0.3 * np.cos(2 * t) * y[:64]))
    y0 = np.append(1e-9 * np.random.default_rng(0).normal(size=64), np.zeros(64))
    truth = 1e-9 * reference(field, 1e9 * y0, [100.0])[0]
    error = solve(field, 100, y0, 1e-4)[-1].mean - truth
    assert np.linalg.norm(truth) > 30 * np.linalg.norm(y0)
    assert np.linalg.norm(error) < 0.3 * np.linalg.norm(truth)
