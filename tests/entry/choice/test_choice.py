"""The method and the order that an open call gets."""

import numpy as np
import pytest
import scipy.sparse as sparse

from probnum_expint import SemilinearField, probsolve_ivp
from tests.support.problems.frozen_models import frozen_model
from tests.support.problems.standard import CASES, brusselator_1d, stencil


@pytest.mark.parametrize(
    "pinned",
    [
        dict(calibration="local"),
        dict(linearization="EKL"),
        dict(iterations=2),
        dict(adaptive=False, step=0.05),
    ],
)
def test_a_keyword_keeps_the_exponential_filter(pinned):
    case = brusselator_1d(11)
    case.ivp.tmax = 0.2
    assert case.solve(1e-3).stats.method == "collocation"
    assert case.solve(1e-3, **pinned).stats.method == "filter"


def cubic(t, y):
    return -y - y**3


def layers(size):
    """A linear part that no transform and no orthogonal basis makes diagonal."""
    return sparse.csr_array(sparse.diags(np.linspace(1, 50, size)) @ stencil(size))


LARGE = layers(3000)
ROWS = {
    "a DAE": (cubic, 2, dict(mass_matrix=np.diag([1.0, 0]), y0=[1.0, 0]), "collocation"),
    "fixed steps": (cubic, 30, dict(adaptive=False, step=0.5), "filter"),
    "small, with an order": (cubic, 20, dict(algo_order=3), "filter"),
    "the same with a jump": (cubic, 20, dict(algo_order=3, jumps=[(0.5, cubic)]), "collocation"),
    "a linear part": (cubic, 300, dict(linear_part=-1.0), "adams"),
    "the same with an order": (cubic, 300, dict(linear_part=-1.0, algo_order=3), "filter"),
    "one without structure": (cubic, 300, dict(linear_part=layers(300)), "collocation"),
    "linear": (lambda t, y: 1e6 * (1 - y), 3, {}, "adams"),
    "linear, with an order": (lambda t, y: 1 - y, 30, dict(algo_order=3), "filter"),
    "linear and forced": (lambda t, y: 1e6 * (np.sin(t) - y), 3, {}, "collocation"),
    "linear without structure": (lambda t, y: 1e3 * (LARGE @ y), 3000, {}, "collocation"),
    "not stiff": (cubic, 3, {}, "adams"),
    "the same with a pattern": (cubic, 3, dict(jac_sparsity=np.eye(3)), "collocation"),
    "stiff": (lambda t, y: 1e6 * cubic(t, y), 3, {}, "collocation"),
    "large and full": (lambda t, y: 1e6 * (-y - y.mean() ** 3), 1600, {}, "filter"),
}
UNRELATED = dict(events=lambda t, y: y[0] - 9, save_at=[0.5, 1], dense_output=False, max_steps=500)


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize("unrelated", [{}, UNRELATED], ids=["alone", "with other keywords"])
def test_each_row_of_the_table(name, unrelated):
    f, size, options, method = ROWS[name]
    options = dict(y0=np.linspace(0.5, 1, size), method="expint", algo_order="auto") | options
    stats = probsolve_ivp(f, 0, 1, **options, **unrelated).stats
    assert (stats.method, stats.switched_at) == (method, None)
    assert bool(stats.stages) == (method == "collocation")


@pytest.mark.parametrize("points", [10, 11, 40, 41, 200])
def test_no_size_is_a_cliff(points):
    case = brusselator_1d(points)
    case.ivp.df, case.ivp.tmax = None, 3.0
    stats = case.solve(1e-4).stats
    assert stats.steps < 100
    assert stats.f_evaluations < (5000 if points == 10 else 1000)


@pytest.mark.parametrize("name", ["HIRES", "Burgers"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_automatic_order_is_reported_and_takes_few_steps(name, tolerance):
    solution = CASES[name]().solve(tolerance, algo_order="auto")
    order, size = solution.stats.algo_order, solution.states.shape[1]
    assert solution.kalman_posterior.states.shape[1] == (order + 1) * size
    fixed = [CASES[name]().solve(tolerance, algo_order=q).stats for q in (3, 4)]
    assert [stats.algo_order for stats in fixed] == [3, 4]
    assert solution.stats.steps < 1.3 * min(stats.steps for stats in fixed)


@pytest.mark.parametrize("order", ["fast", "", None, 2.5])
def test_a_bad_order_is_refused(order):
    with pytest.raises(ValueError, match="algo_order must be an integer from 1 to 8"):
        probsolve_ivp(lambda t, y: -y, 0, 1, 1.0, method="expint", algo_order=order)


@pytest.mark.parametrize("order", [2, "auto"])
def test_a_rough_f_that_is_not_stiff_gets_explicit_steps(order):
    n = 100

    def f(t, u):
        behind = u - np.roll(u, 1)
        ahead = np.roll(behind, -1)
        face = u + (behind * ahead > 0) * np.sign(ahead) * np.minimum(abs(behind), abs(ahead)) / 2
        return n * (np.roll(face, 1) - face)

    y0 = 1.0 * (np.arange(n) < 30)
    solution = probsolve_ivp(f, 0, 3, y0, method="expint", algo_order=order, atol=1e-4, rtol=1e-4)
    assert solution.stats.method == "adams"
    assert solution[-1].mean.sum() == pytest.approx(30)


def test_all_work_is_counted_when_another_method_takes_over():
    calls = []

    def stiff(t, y):
        calls.append(t)
        return 1e5 * (np.cos(t) - y)

    stats = probsolve_ivp(SemilinearField(-1.0, stiff), 0, 5, 1.0, method="expint").stats
    assert stats.stages
    assert stats.f_evaluations == len(calls)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7, 12, 13])
def test_random_models(seed):
    model = frozen_model(seed, largest=30)
    for tolerance in (1e-3, 1e-6):
        assert model.judge(tolerance).kind == "right"


def test_a_blow_up_that_explicit_steps_caused_is_not_believed():
    """At this tolerance, N takes a species below zero, where it grows without bound."""
    assert frozen_model(164).judge(1e-3).kind == "right"


def test_growth_that_stiff_modes_of_the_linear_part_hide():
    """An epidemic starts in one of a hundred towns, between which people travel fast."""
    assert frozen_model(215).judge(1e-3).kind == "right"


@pytest.mark.parametrize(("seed", "tolerance"), [(346, 1e-3), (378, 1e-6)])
def test_a_peak_after_steps_that_are_exact_but_for_rounding(seed, tolerance):
    assert frozen_model(seed).judge(tolerance, algo_order="auto").kind == "right"


def test_rounding_in_f_does_not_let_a_concentration_onto_the_negative_branch():
    assert frozen_model(1144).judge(1e-3, algo_order=4).kind == "right"
