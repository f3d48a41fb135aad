"""The likelihood and the conditioned posterior against one dense Gaussian."""

import numpy as np
import pytest
import scipy.sparse

from probnum_expint import SemilinearField, inference, operators, probsolve_ivp
from probnum_expint._inference.likelihood import measured
from probnum_expint._inference.likelihood.local import covariance as local
from tests.support.problems.matrix_free import without_matrices
from tests.support.problems.small import MATRICES, field, reference, second_difference, solve, start
from tests.support.references import dense_rosenbrock
from tests.support.references.dense_inference import OFF_GRID, SENSORS, Joint

pytestmark = pytest.mark.usefixtures("without_remainder")
each_sensor = pytest.mark.parametrize("sensors", SENSORS)


@pytest.fixture(params=["forwards", "backwards"])
def route(request, monkeypatch):
    """Small problems take the route of large ones too."""
    if request.param == "backwards":
        monkeypatch.setattr(local, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(local, "_VALUES_PER_UNKNOWN", np.inf)


def filter_joint(L, solution, **options):
    return Joint.of_filter(reference(L, solution, extra=OFF_GRID, **options))


@pytest.mark.parametrize("structure", MATRICES)
@pytest.mark.slow
def test_local_split_form(structure, route):
    solution = solve(MATRICES[structure])
    joint = filter_joint(MATRICES[structure], solution)
    for sensors in SENSORS:
        joint.assert_matches(solution, sensors)


@pytest.mark.parametrize("structure", MATRICES)
@pytest.mark.parametrize("dense_output", [True, False])
def test_measured_split_form(structure, dense_output):
    solution = solve(MATRICES[structure], calibration="global", dense_output=dense_output)
    joint = Joint.of_measured(solution, OFF_GRID)
    for sensors in SENSORS:
        joint.assert_matches(solution, sensors)


@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [1, 3])
def test_orders_and_diffusions(solver, order, diffusion, route):
    L = MATRICES["block-diagonal"]
    solution = solve(L, algo_order=order, diffusion_model=diffusion, **solver)
    filter_joint(L, solution, diffusion=diffusion, **solver).assert_matches(solution, "matrix")


@pytest.mark.parametrize("structure", ["diagonal", "fourier", "dense"])
def test_complex_states(solver, structure, route):
    L = (1 + 0.7j) * MATRICES[structure]
    y0 = start(len(L)) * (1 - 0.5j)
    solution, twinned = (solve(L, y0, calibration=kind, **solver) for kind in ("local", "global"))
    joint = filter_joint(L, solution, **solver)
    for sensors in ("even", "matrix"):
        joint.assert_matches(solution, sensors)
        Joint.of_measured(twinned, OFF_GRID).assert_matches(twinned, sensors)


@each_sensor
def test_species_on_a_periodic_grid(sensors, route):
    line = operators.laplacian(4, 1.0, "periodic")
    L = operators.coupled([[line, 1.0], [-0.5, 0.3 * line]])
    solution = solve(L)
    filter_joint(L @ np.eye(8), solution).assert_matches(solution, sensors)


@each_sensor
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
def test_split_rosenbrock(sensors, diffusion, route):
    solution = dense_rosenbrock.solve_fixed(iterations=2, diffusion_model=diffusion)
    extra = OFF_GRID[:-1]
    times, _, (means, _), covariance = dense_rosenbrock.dense_filter(solution, extra, 2, diffusion)
    Joint(times, means, covariance).assert_matches(solution, sensors)
    twinned = dense_rosenbrock.solve_fixed(calibration="global", diffusion_model=diffusion)
    Joint.of_measured(twinned, extra).assert_matches(twinned, sensors)


def test_complex_split_rosenbrock_with_units_is_its_real_parts(route):
    units, y0 = np.array([1.0, 30.0, 0.1]), start(3) * (1 + 0.5j)

    def f(t, y):
        return units * dense_rosenbrock.f(t, y / units)

    def in_parts(t, x):
        slope = dense_rosenbrock.f(t, x[:3] + 1j * x[3:])
        return np.append(slope.real, slope.imag)

    options = dict(method="expint", calibration="local", rtol=1e-30)
    ours = probsolve_ivp(f, 0, 1.3, units * y0, atol=1e-2 * units, **options)
    parts = probsolve_ivp(in_parts, 0, 1.3, [*y0.real, *y0.imag], atol=1e-2 / 2**0.5, **options)
    times, noise = np.array([0.5, 0.9, 1.3]), 1e-3
    values = ours(times).mean[:, 1:] / units[1:] + 2e-3 - 1e-3j
    data = inference.Observations(times, values * units[1:], noise * units[1:], [1, 2])
    split = np.hstack([values.real, values.imag])
    real_data = inference.Observations(times, split, noise / 2**0.5, [1, 2, 4, 5])
    shift = 2 * len(times) * np.log(units[1:]).sum()
    wanted = inference.log_likelihood(parts, real_data) - shift
    assert inference.log_likelihood(ours, data) == pytest.approx(wanted, abs=1e-3)
    found, wanted = inference.condition(ours, data)(0.8), inference.condition(parts, real_data)(0.8)
    np.testing.assert_allclose(found.mean / units, wanted.mean[:3] + 1j * wanted.mean[3:], 1e-6)
    np.testing.assert_allclose(found.var / units**2, wanted.var[:3] + wanted.var[3:], 1e-3)
    np.testing.assert_allclose(found.cov.diagonal(), found.var, 1e-9)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_matrix_free(order, factor, route):
    """N does not depend on y, so the covariance does not feel the approximate gains of the mean."""
    L = factor * (np.diag(np.linspace(1, 3, 18)) @ second_difference(18) + np.eye(18, k=2))

    def forcing(t, y):
        return np.cos(3 * t + np.arange(18))

    def solve_free(calibration):
        f = SemilinearField(scipy.sparse.csr_array(L), forcing)
        options = dict(adaptive=False, step=0.3, algo_order=order, calibration=calibration)
        return without_matrices(
            probsolve_ivp, f, 0, 1.3, factor * start(18), None, "expint", **options
        )

    solution, twinned = solve_free("local"), solve_free("global")
    joint = filter_joint(L, solution, f=lambda t, y: L @ y + forcing(t, y))
    joint.mean = solution(joint.times).mean
    tolerance = {1: 1e-2, 3: 1e-4}[order]  # the noise within a step keeps order + 2 terms
    for sensors in ("some", "matrix"):
        posterior, given = joint.assert_matches(solution, sensors, tolerance, has_variances=False)
        ratios = posterior(joint.times).var.ravel()[18:] / given.covariance.diagonal().real[18:]
        assert 0.8 < np.median(ratios) < 1.25  # of 32 samples, on the backward route
        Joint.of_measured(twinned, OFF_GRID).assert_matches(twinned, sensors)


def test_adaptive_steps(solver):
    L, options = MATRICES["dense"], dict(step=0.2, atol=1e-2, rtol=1e-2, iterations=1, **solver)
    solution = probsolve_ivp(field(L), 0.0, 1.3, start(3), calibration="local", **options)
    filter_joint(L, solution, **solver).assert_matches(solution, "sparse", 1e-5)
    solution = probsolve_ivp(field(L), 0.0, 1.3, start(3), **options)
    Joint.of_measured(solution, OFF_GRID).assert_matches(solution, "sparse")


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_sensors_that_see_many_components(monkeypatch, factor):
    monkeypatch.setattr(measured, "_MOST_PAIRS", (0, 0))
    solution = solve(MATRICES["sine"], factor * start(4), calibration="global")
    Joint.of_measured(solution, OFF_GRID).assert_matches(solution, "matrix")


@pytest.mark.parametrize("calibration", ["local", "global"])
@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_joint_samples(calibration, factor, route):
    L = MATRICES["sine"]
    solution = solve(L, factor * start(4), calibration=calibration)
    is_local = calibration == "local"
    joint = filter_joint(L, solution) if is_local else Joint.of_measured(solution, OFF_GRID)
    posterior, given = joint.assert_matches(solution, "some")
    paths = posterior.sample(np.random.default_rng(0), joint.times[1:], 6000).reshape(6000, -1)
    deviations = np.sqrt(given.covariance.diagonal().real[4:])
    centred = (paths - given.mean[1:].ravel()) / deviations
    correlation = given.covariance[4:, 4:] / np.outer(deviations, deviations)
    assert abs(centred.mean(axis=0)).max() < 0.06
    assert abs(centred.T @ centred.conj() / 6000 - correlation).max() < 0.08
