"""Small components are smoothed as well as large ones."""

import numpy as np
import pytest

from tests.support.problems.frozen_models import frozen_model, in_other_units


def largest_shift(model, tolerance, order):
    solution = model.solve(tolerance, algo_order=order, iterations=2)
    filtered = solution.filtering_solution.states.mean
    shifts = np.abs(solution.states.mean - filtered) / (model.units + np.abs(filtered))
    return shifts.max() / tolerance


@pytest.mark.parametrize(("seed", "tolerance"), [(58, 1e-3), (98, 1e-6)])
@pytest.mark.parametrize("has_one_atol", [False, True])
def test_smoothing_stays_near_the_tolerance_whatever_the_units(seed, tolerance, has_one_atol):
    model = frozen_model(seed)
    model.units = model.units.min() if has_one_atol else model.units
    assert largest_shift(model, tolerance, 4) < 15


@pytest.mark.parametrize(("seed", "order"), [(21, 2), (74, 4), (5, 4)])
def test_so_does_that_of_rosenbrock(seed, order):
    model = frozen_model(seed, 20)
    if np.isscalar(model.units):
        model = in_other_units(model, np.random.default_rng(seed))
    model.given, model.units = ("df",), model.units.min()
    assert largest_shift(model, 1e-3, order) < 15


def test_a_small_component_that_melts_last_has_true_bars():
    assert frozen_model(98).judge(1e-6, algo_order="auto").kind == "right"
