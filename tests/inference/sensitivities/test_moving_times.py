"""Fits of the times and sizes of switches, jumps and events, and of DAEs, against closed forms."""

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField
from probnum_expint.inference import Observations, fit
from tests.support.problems.fitting import absorption, exact_concentration, least_squares

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.inference.FitWarning")

T = np.linspace(0.125, 4, 32)


def fitted(model, exact, truth, start, observed=None, accuracy=0.05, **options):
    """Asserts the estimate and the errors of least squares on the closed form."""
    clean = exact(np.array(truth)).reshape(len(T), -1)
    values = clean + 0.01 * np.random.default_rng(0).normal(size=clean.shape)
    data = Observations(T, values, 0.01, observed)
    wanted, errors = least_squares(lambda x: exact(x).reshape(clean.shape), truth, data)
    result = fit(model, start, data, **options)
    assert result.converged
    assert (abs(result.parameters.mean - wanted) < accuracy * errors).all()
    np.testing.assert_allclose(result.parameters.std, errors, rtol=accuracy)
    return result


def after_a_lag(x):
    return (1 - np.exp(-x[1] * np.maximum(T - x[0], 0))) / x[1]


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("lag", [0.6, 0.0])
def test_a_lag(lag, is_declared):
    def model(x):
        ivp = InitialValueProblem(lambda t, y: (t >= x[0]) - x[1] * y, 0, 4, np.zeros(1))
        return ivp, dict(time_stops=[x[0]] * is_declared)

    fitted(model, after_a_lag, [1.3, 0.8], [lag, 1.0], bounds=(0, 4))


@pytest.mark.parametrize("options", [{}, dict(adaptive=False, step=0.1)], ids=str)
def test_a_lag_with_a_linear_part(options):
    def model(x):
        field = SemilinearField(-x[1], lambda t, y: (t >= x[0]) + 0 * y)
        stops = [x[0]] * bool(options)
        return InitialValueProblem(field, 0, 4, np.zeros(1)), dict(time_stops=stops)

    fitted(model, after_a_lag, [1.3, 0.8], [0.6, 1.0], **options)


def test_a_lag_in_calendar_years():
    def model(x):
        return InitialValueProblem(lambda t, y: (t >= x[0]) - x[1] * y, 1900, 1904, np.zeros(1))

    result = fit(model, [1900.6, 1.0], Observations(1900 + T, after_a_lag([1.3, 0.8]), 0.01))
    np.testing.assert_allclose(result.parameters.mean, [1901.3, 0.8], atol=1e-3)


def test_functions_in_single_precision():
    def model(x):
        return InitialValueProblem(lambda t, y: np.float32(x[0] - x[1] * y), 0, 4, np.zeros(1))

    def exact(x):
        return x[0] * after_a_lag([0, x[1]])

    fitted(model, exact, [1.3, 0.8], [1.0, 1.0], lambda t, y, x: np.float32(y))


def test_a_lag_that_also_enters_smoothly():
    def model(x):
        return InitialValueProblem(lambda t, y: (t > x[0]) * np.exp(x[0] - t) + 0 * y, 0, 4, [0.0])

    fitted(model, lambda x: after_a_lag([x[0], 1]), [1.3], [0.6])


def test_a_switch_that_the_state_triggers():
    def model(x):
        return InitialValueProblem(lambda t, y: np.where(y < x[1], x[0], 0.2), 0, 4, np.zeros(1))

    def exact(x):
        return np.minimum(x[0] * T, x[1] + 0.2 * (T - x[1] / x[0]))

    fitted(model, exact, [1.0, 1.3], [1.5, 0.9])


@pytest.mark.parametrize("times", [[1.5], [0, 4]], ids=["at a value", "at both ends"])
def test_the_size_of_a_dose(times):
    def model(x):
        ivp = absorption(dict(ka=x[0], ke=0.3), dose=1.0)
        return ivp, dict(jumps=[(t, lambda t, y: y + np.array([0, x[1]])) for t in times])

    def exact(x):
        doses = sum((t <= T) * x[1] * np.exp(-0.3 * (T - t)) for t in times)
        return exact_concentration(T, x[0], 0.3, 1, 1) + doses

    assert fitted(model, exact, [1.5, 2.0], [1.0, 1.0], observed=1).solves < 12


def test_a_jump_that_passes_a_value_has_no_infinite_slope():
    def model(x):
        ivp = InitialValueProblem(lambda t, y: -y, 0, 4, np.zeros(1))
        return ivp, dict(jumps=[(x[0], lambda t, y: y + 1)])

    fitted(model, lambda x: (x[0] <= T) * np.exp(x[0] - T), [1.3], [1.3749])


def test_the_time_of_a_dose_from_afar():
    def model(x):
        jumps = [(x[0], lambda t, y: y + np.array([x[1], 0]))]
        return absorption(dict(ka=1.5, ke=0.3), dose=0.0), dict(jumps=jumps)

    def exact(x):
        return exact_concentration(T - x[0], 1.5, 0.3, 1, x[1])

    fitted(model, exact, [1.3, 2.0], [0.6, 1.0], observed=1)


def test_a_bouncing_ball():
    def model(x):
        gravity, restitution, floor = x

        def impact(t, y):
            return y[0] - floor

        impact.direction, impact.reset = -1, lambda t, y: y * [1, -restitution]
        ivp = InitialValueProblem(lambda t, y: np.array([y[1], -gravity]), 0, 4, np.array([2.0, 0]))
        return ivp, dict(events=impact)

    def exact(x):
        gravity, restitution, floor = x
        speed = np.sqrt(2 * gravity * (2 - floor))
        left, heights = -speed / gravity, np.full(len(T), floor)
        for _ in range(6):
            elapsed = T - left
            heights = np.where(
                elapsed > 0, floor + elapsed * (speed - gravity * elapsed / 2), heights
            )
            left, speed = left + 2 * speed / gravity, restitution * speed
        return heights

    result = fitted(model, exact, [4.0, 0.8, 0.3], [4.5, 0.85, 0.2], observed=0)
    assert result.solves < 20
    assert result.predict(4.0).std[0] < 0.01


@pytest.mark.parametrize("kind", ["constraint", "mass", "jump"])
def test_a_dae(kind):
    """``m y0' = -y1`` with ``y1 = k y0``."""

    def model(x):
        m = x[1] if kind == "mass" else 2.0
        start = 1.0 if kind == "mass" else x[1]
        ivp = InitialValueProblem(
            lambda t, y: np.array([-y[1], y[1] - x[0] * y[0]]), 0, 4, start * np.array([1, x[0]])
        )
        jumps = [(2.05, lambda t, y: 2 * y)] if kind == "jump" else None
        return ivp, dict(mass_matrix=np.diag([m, 0]), jumps=jumps)

    def exact(x):
        first = np.exp(-x[0] / x[1] * T) if kind == "mass" else x[1] * np.exp(-x[0] / 2 * T)
        return np.outer(first * (1 + (kind == "jump") * (T > 2.05)), [1, x[0]])

    fitted(model, exact, [1.5, 2.0], [1.0, 1.0])
