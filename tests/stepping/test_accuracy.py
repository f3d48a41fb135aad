"""Errors against published figures and tight classical references."""

import functools

import numpy as np
import pytest
from probnum.problems.zoo import diffeq as zoo

from probnum_expint import SemilinearField, probsolve_ivp
from tests.support.problems.stiff import STIFF_PROBLEMS, reference_solution
from tests.support.references import published


def solve(ivp, **options):
    options = dict(method="expint", calibration="local") | options
    return probsolve_ivp(ivp.f, ivp.t0, ivp.tmax, ivp.y0, **options)


@functools.cache
def stiff_reference(name):
    ivp = STIFF_PROBLEMS[name]()
    return reference_solution(ivp, rtol=1e-10, atol=1e-13)(ivp.tmax)


def is_quick(row):
    """The benchmark also has the rows with hundreds of dense steps."""
    return not (row[0] == "burgers" and row[1] != "expint" and row[3] > 1)


@pytest.mark.parametrize("row", [row for row in published.ROWS if is_quick(row)], ids=str)
@pytest.mark.slow
def test_published_errors(row):
    assert published.our_error(*row) == pytest.approx(published.ROWS[row], rel=0.01, abs=0)


def test_published_error_when_only_the_whole_field_is_given():
    ivp = published.PROBLEMS["burgers"]()
    L = ivp.f.L.toarray()
    options = dict(adaptive=False, step=0.01, diffusion_model="constant", linear_part=L)
    solution = probsolve_ivp(lambda t, y: ivp.f(t, y), 0, 1, ivp.y0, method="expint", **options)
    error = np.abs(solution[-1].mean - published.reference("burgers")).mean()
    assert error == pytest.approx(published.ROWS["burgers", "expint", "EKL", 2], rel=0.01)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("name", ["burgers", "reaction_diffusion"])
@pytest.mark.slow
def test_adaptive_steps_on_the_pdes(name, order, diffusion, tolerance):
    options = dict(algo_order=order, diffusion_model=diffusion, atol=tolerance, rtol=tolerance)
    solution = solve(published.PROBLEMS[name](), **options)
    assert np.abs(solution[-1].mean - published.reference(name)).max() < 10 * tolerance


@pytest.mark.parametrize("name", ["burgers", "reaction_diffusion"])
def test_local_error_bars_have_the_size_of_the_error(name):
    ivp = published.PROBLEMS[name]()
    solution = solve(ivp)
    error = solution.states.mean - reference_solution(ivp, 1e-9, 1e-9)(solution.locations)
    ratios = np.linalg.norm(error[1:], axis=1) / np.linalg.norm(solution.states.std[1:], axis=1)
    assert 0.1 < np.median(ratios) < 10


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("atol_share", [1.0, 1e-3])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("name", STIFF_PROBLEMS)
def test_stiff_problems(name, rtol, atol_share, has_jacobian):
    ivp, atol, expected = STIFF_PROBLEMS[name](), atol_share * rtol, stiff_reference(name)
    solution = solve(ivp, df=ivp.df if has_jacobian else None, algo_order=4, rtol=rtol, atol=atol)
    assert (np.abs(solution[-1].mean - expected) < 10 * (atol + rtol * np.abs(expected))).all()
    assert solution.stats.steps < 3000


@pytest.mark.parametrize("order", [2, 3, 4])
def test_robertson_is_stable_though_a_component_is_far_below_atol(order):
    solution = solve(STIFF_PROBLEMS["robertson"](), algo_order=order)
    np.testing.assert_allclose(solution[-1].mean, stiff_reference("robertson"), atol=1e-2)


@pytest.mark.parametrize(("order", "rtol"), [(4, 1e-3), (4, 1e-6), (5, 1e-9)])
@pytest.mark.parametrize("name", STIFF_PROBLEMS)
def test_smoothing_never_adds_uncertainty(name, order, rtol):
    ivp = STIFF_PROBLEMS[name]()
    solution = solve(ivp, df=ivp.df, algo_order=order, rtol=rtol, atol=1e-3 * rtol)
    between = (solution.locations[1:] + solution.locations[:-1])[:: len(solution) // 40] / 2
    times = np.append(solution.locations[1:], between)
    smoothed, filtered = solution(times).cov, solution.filtering_solution(times).cov
    deviations = np.sqrt(np.einsum("nii->ni", filtered)) + 1e-100  # some steps are exact
    gain = (filtered - smoothed) / (deviations[:, :, None] * deviations[:, None, :])
    assert np.linalg.eigvalsh(gain).min() > -1e-8


@pytest.mark.parametrize("name", [name for name in zoo.__all__ if not name.endswith("_jax")])
def test_probnums_own_problems(name):
    ivp = getattr(zoo, name)()
    solution = solve(ivp, df=ivp.df)
    assert solution.locations[-1] == ivp.tmax
    assert np.isfinite(solution.states.mean).all()
    assert np.isfinite(solution.states.std).all()
    # Some are chaotic, so accuracy is checked on a short span, with differences for df.
    ivp.tmax, ivp.df = ivp.tmax / 20, None
    accurate = solve(ivp, algo_order=4, atol=1e-8, rtol=1e-8)[-1].mean
    np.testing.assert_allclose(
        accurate, reference_solution(ivp, 1e-10, 1e-10)(ivp.tmax), rtol=1e-4, atol=1e-4
    )


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e-40])
@pytest.mark.parametrize("diffusion", ["dynamic", "constant"])
@pytest.mark.slow
def test_the_unit_of_time_does_not_matter(solver, diffusion, unit):
    def solve_in(unit):
        L = np.array([[-30.0, 4.0], [0.0, -1.0]]) / unit
        f = SemilinearField(L, lambda t, y: (np.sin(2 * t / unit) - y[::-1] ** 2 / 4) / unit)
        options = dict(atol=1e-5, rtol=1e-5, algo_order=3, diffusion_model=diffusion)
        return probsolve_ivp(f, 0, 3 * unit, [1.0, 0.5], **options, **solver)

    plain, scaled = solve_in(1.0), solve_in(unit)
    assert scaled.stats.steps == pytest.approx(plain.stats.steps, abs=1)
    np.testing.assert_allclose(scaled[-1].mean, plain[-1].mean, atol=1e-6)
    np.testing.assert_allclose(scaled[-1].std, plain[-1].std, rtol=0.1)
