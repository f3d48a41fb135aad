"""Pulses, periodic inputs and jumps, which long steps must not pass over."""

import itertools

import numpy as np
import pytest
from probnum.diffeq import stepsize
from probnum.problems import InitialValueProblem
from scipy.integrate import quad

from probnum_expint import ExponentialODEFilter, IOUPProcess, probsolve_ivp

KINDS = {
    "default": lambda rate: dict(method="expint"),
    "split": lambda rate: dict(method="expint", linear_part=rate),
    "rosenbrock": lambda rate: dict(method="expint-rosenbrock"),
    "wiener": lambda rate: dict(method="EKL", linear_part=rate),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


def response(rate, y0, forcing, t, points):
    """The solution of ``y' = rate y + forcing(t)``, by quadrature between the given points."""
    edges = [0, *(point for point in points if 0 < point < t), t]
    pieces = (
        quad(lambda s: np.exp(rate * (t - s)) * forcing(s), *piece)[0]
        for piece in itertools.pairwise(edges)
    )
    return y0 * np.exp(rate * t) + sum(pieces)


def pulse(t):
    return 5 * np.exp(-((t - 10) ** 2))


def test_a_smooth_pulse_is_found(kind):
    options = dict(atol=1e-6, rtol=1e-6, algo_order=4, **kind(-0.1))
    value = probsolve_ivp(lambda t, y: -0.1 * y + pulse(t), 0, 20, 1.0, **options)(12.0)
    assert value.mean == pytest.approx(response(-0.1, 1, pulse, 12, [10]), abs=2e-5)


@pytest.mark.parametrize(("order", "tolerance"), [(2, 1e-2), (4, 1e-6)])
def test_a_pulse_behind_a_clock_component_is_found(kind, order, tolerance):
    def f(t, y):
        return np.array([-0.1 * y[0] + pulse(y[1]), 1])

    options = dict(atol=tolerance, rtol=tolerance, algo_order=order, **kind([-0.1, 0]))
    value = probsolve_ivp(f, 0, 20, [1.0, 0.0], **options)(12.0).mean[0]
    assert value == pytest.approx(response(-0.1, 1, pulse, 12, [10]), abs=20 * tolerance)


@pytest.mark.parametrize("phase", [0.0, 0.1, 0.25, 0.6])
def test_a_periodic_input_is_found_in_any_phase(kind, phase):
    def wave(t):
        return 10 * max(0, -np.cos(2 * np.pi * (t + phase)))

    solution = probsolve_ivp(lambda t, y: -2 * y + wave(t), 0, 10, 1.0, **kind(-2.0))
    times, kinks = np.arange(0.75, 10), np.arange(0.25, 11, 0.5) - phase
    truth = [response(-2, 1, wave, t, kinks) for t in times]
    np.testing.assert_allclose(solution(times).mean[:, 0], truth, atol=0.1)


@pytest.mark.parametrize("width", [0.6, 2.0])
def test_a_box_is_found_wherever_it_lies(kind, width):
    for start in np.linspace(0.01, 29.9 - width, 25 if "linear_part" in kind(0) else 7):

        def f(t, y, start=start):
            return -0.1 * y + 5 * (start < t < start + width)

        solution = probsolve_ivp(f, 0, 30, 1.0, calibration="local", **kind(-0.1))
        truth = np.exp(-3) + 50 * -np.expm1(-0.1 * width) * np.exp(0.1 * (start + width - 30))
        assert solution.states[-1].mean == pytest.approx(truth, rel=0.06), start


BOXES = [lambda t: 6 < t < 7, lambda t: 6 <= t <= 7, lambda t: 6 <= t < 7, lambda t: 6 < t <= 7]


@pytest.mark.parametrize("is_on", BOXES)
def test_between_stops_the_solve_sees_the_open_interval(kind, is_on):
    options = dict(time_stops=[6, 7], atol=1e-5, rtol=1e-5, algo_order=3, **kind(-0.2))
    solution = probsolve_ivp(lambda t, y: -0.2 * y + 100 * is_on(t), 0, 24, 0.0, **options)
    times = np.array([5.9, 6, 6.5, 7, 8])
    truth = [response(-0.2, 0, lambda s: 100 * is_on(s), t, [6, 7]) for t in times]
    np.testing.assert_allclose(solution(times).mean[:, 0], truth, rtol=1e-4, atol=1e-8)
    assert solution.stats.rejected_steps < 10  # finding a jump takes dozens


@pytest.mark.parametrize("order", [2, 3])
def test_the_order_holds_across_a_jump_at_a_stop(kind, order):
    def forcing(t):
        return np.cos(2 * t) + (3 + t) * (t >= 1)

    def error(step):
        options = dict(adaptive=False, step=step, time_stops=[1], algo_order=order, **kind(-1.0))
        options["diffusion_model"] = "constant"
        solution = probsolve_ivp(lambda t, y: forcing(t) - y, 0, 2, 1.0, **options)
        return abs(solution.states[-1].mean[0] - response(-1, 1, forcing, 2, [1]))

    assert np.log2(error(1 / 20) / error(1 / 80)) / 2 > order + 0.5


@pytest.mark.parametrize("calibration", ["local", "global"])
def test_samples_and_saved_times_cross_a_jump(kind, calibration):
    def f(t, y):
        return -y + np.sin(y) / 2 + 4 * (t > 1)

    options = dict(time_stops=[1], calibration=calibration, **kind(-1.0))
    times = np.array([0.5, 1.0, 1.001, 1.4, 3.0])
    solution = probsolve_ivp(f, 0, 3, 1.0, **options)
    samples, marginals = solution.sample(np.random.default_rng(0), times, 4000), solution(times)
    np.testing.assert_allclose(samples.std(axis=0), marginals.std, rtol=0.06)
    saved = probsolve_ivp(f, 0, 3, 1.0, save_at=times, dense_output=False, **options)
    np.testing.assert_allclose(saved.states.mean, solution.filtering_solution(times).mean)


def test_max_step_finds_an_input_below_the_limit(kind):
    def f(t, y):
        return -0.1 * y + 100 * (17.03 < t < 17.13)

    solution = probsolve_ivp(f, 0, 30, 0.0, max_step=0.09, calibration="local", **kind(-0.1))
    assert np.diff(solution.locations).max() <= 0.09 * (1 + 1e-9)
    assert solution(18.0).mean == pytest.approx(1000 * -np.expm1(-0.01) * np.exp(-0.087), rel=0.05)


def test_the_filter_takes_max_step():
    rule, prior = stepsize.AdaptiveSteps(0.1, 1e-2, 1e-2), IOUPProcess(-1.0, 0.0, 2, 1)
    solver = ExponentialODEFilter(steprule=rule, prior_process=prior, max_step=0.25)
    solution = solver.solve(InitialValueProblem(lambda t, y: -y, 0.0, 5.0, np.ones(1)))
    assert np.diff(solution.locations).max() == pytest.approx(0.25)


@pytest.mark.parametrize("value", [0, -1.0, np.nan, "1", 1e-30])
def test_a_bad_max_step_is_refused(value):
    with pytest.raises((ValueError, TypeError), match="max_step"):
        probsolve_ivp(lambda t, y: -y, 0, 1, 1.0, method="expint", max_step=value)


def test_an_autonomous_problem_is_probed_about_once_in_each_fiftieth_of_the_span():
    def calls(**options):
        y0 = np.linspace(0.1, 0.9, 2000)
        options = dict(method="expint", linear_part=-1.0, calibration="local", **options)
        stats = probsolve_ivp(lambda t, y: y * y - y, 0, 1, y0, **options).stats
        return stats.f_evaluations - stats.steps - stats.rejected_steps

    assert calls() - calls(max_step=0.01) <= 55
