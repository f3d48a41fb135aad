"""``solve_ivp`` against SciPy's own, and against closed forms."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

from probnum_expint import SemilinearField, SolverError, inference, probsolve_ivp, solve_ivp
from probnum_expint._entry import assembly
from tests.support.problems.events import event

TIGHT = dict(rtol=1e-9, atol=1e-11)
SPANS = [(0.5, 3.0), (3.0, 0.5)]


def swing(t, y, gravity=2.0):
    return np.array([y[1], np.cos(t) - gravity * np.sin(y[0])])


def swing_jacobian(t, y, gravity=2.0):
    return [[0, 1], [-gravity * np.cos(y[0]), 0]]


def level(t, y, gravity=2.0):
    return y[0] - 0.1 * gravity


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(args=(3.0,), jac=swing_jacobian, first_step=0.01, max_step=0.1),
        dict(vectorized=True, jac_sparsity=np.ones((2, 2))),
        dict(jac=lambda t, y: scipy.sparse.csc_matrix(swing_jacobian(t, y))),
    ],
)
def test_the_result_is_scipys(span, options):
    options = dict(t_eval=np.linspace(*span, 7), dense_output=True, **options, **TIGHT)
    options["events"] = [level, event(lambda t, y, *args: y[1], direction=1), lambda *args: 1.0]
    ours = solve_ivp(swing, span, [1, 0], **options)
    theirs = scipy.integrate.solve_ivp(swing, span, [1, 0], "Radau", **options)
    assert set(ours) == {*theirs, "y_std", "t_events_std", "posterior"}
    assert (ours.status, ours.message, ours.success) == (0, theirs.message, True)
    assert (ours.sol.t_min, ours.sol.t_max) == (0.5, 3)
    pairs = [(ours.t, theirs.t), (ours.y, theirs.y)]
    pairs += [(ours.sol(t), theirs.sol(t)) for t in (1.0, [2.0, 1.0])]
    pairs += [*zip(ours.t_events, theirs.t_events), *zip(ours.y_events, theirs.y_events)]
    for found, wanted in pairs:
        assert found.shape == wanted.shape
        np.testing.assert_allclose(found, wanted, atol=1e-7)


@pytest.mark.parametrize("span", SPANS)
def test_bars_and_the_posterior_are_in_the_users_time(span):
    def exact(t):
        return np.exp((1j - 0.5) * (t**2 - span[0] ** 2) / 2)

    def phase(t, y):
        return y[0].real

    result = solve_ivp(lambda t, y: (1j - 0.5) * t * y, span, [1 + 0j], events=phase, rtol=1e-5)
    assert result.sol is None
    error = np.linalg.norm(result.y[0] - exact(result.t))
    assert 0.3 < error / np.linalg.norm(result.y_std) < 3
    misses = np.abs(exact(result.t_events[0]).real / exact(result.t_events[0])) / result.t_events[0]
    assert misses.size and (misses < 3 * result.t_events_std[0]).all()
    for posterior in (result.posterior, pickle.loads(pickle.dumps(result)).posterior):
        np.testing.assert_array_equal(posterior.locations, result.t)
        np.testing.assert_array_equal(posterior.t_events, result.t_events)
        assert posterior.filtering_solution(1.0).mean[0] == pytest.approx(exact(1.0), rel=1e-3)
        slopes = (1j - 0.5) * result.t * result.y[0]
        np.testing.assert_allclose(posterior.derivatives.mean[:, 0], slopes, rtol=1e-3)
        assert posterior.derivatives[0].mean[0] == pytest.approx(slopes[0])


def test_it_is_the_same_solver():
    ours = solve_ivp(swing, (0, 3), [1, 0])
    options = dict(method="expint", algo_order="auto", rtol=1e-3, atol=1e-6)
    direct = probsolve_ivp(swing, 0, 3, [1, 0], **options)
    np.testing.assert_array_equal(ours.y_std.T, direct.states.std)
    assert (ours.nfev, ours.t_events) == (direct.stats.f_evaluations, None)


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("form", ["jac", "sparse jac", "linear_part", "field", "mass_matrix"])
def test_constant_operators(span, form):
    A = np.array([[-1.0, 2], [0, -0.5]])
    fun, options = {
        "jac": (lambda t, y: A @ y, dict(jac=A.tolist())),
        "sparse jac": (lambda t, y: A @ y, dict(jac=scipy.sparse.csr_array(A))),
        "linear_part": (lambda t, y: A @ y, dict(linear_part=A)),
        "field": (SemilinearField(A / 2, lambda t, y, share: share * A @ y), dict(args=[0.5])),
        "mass_matrix": (lambda t, y: 2 * A @ y, dict(mass_matrix=2 * np.eye(2))),
    }[form]
    result = solve_ivp(fun, span, [1, 1], **options, **TIGHT)
    wanted = scipy.linalg.expm(A * (span[1] - span[0])) @ [1, 1]
    np.testing.assert_allclose(result.y[:, -1], wanted, rtol=1e-7)
    assert not result.posterior.stats.ignored_df


@pytest.mark.parametrize("span", SPANS)
def test_resets_jumps_and_stops_get_the_users_time_and_args(span):
    tick = event(lambda t, y, k: t - 1, reset=lambda t, y, k: y + k * t)
    jumps = [(2, lambda t, y, size=100: y + size * t)]
    options = dict(events=tick, jumps=jumps, time_stops=[1.5], args=(10,))
    result = solve_ivp(lambda t, y, k: [0.0], span, [0], **options)
    assert result.y[0, -1] == pytest.approx(210)
    assert 1.5 in result.t


@pytest.mark.parametrize("seed", range(12))
def test_f_is_called_within_the_span(seed):
    rng = np.random.default_rng(seed)
    span = rng.normal() + 10.0 ** rng.uniform(-6, 1) * np.array([0, (-1) ** seed])
    times = []

    def fun(t, y):
        times.append(t)
        return np.sin(30 * t) - np.tanh(y)

    options = [{}, dict(linear_part=-1.0), dict(method="expint-rosenbrock")][seed % 3]
    jumps = [(t, lambda t, y: y + 1) for t in (*span, span.mean())] if seed > 5 else None
    assert solve_ivp(fun, span, [0.0], jumps=jumps, **options).t[-1] == span[1]
    assert span.min() <= min(times) and max(times) <= span.max()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, dict(linear_part=0.0), dict(atol=0)])
def test_an_infinite_span_ends_at_its_event(sign, options):
    full = event(lambda t, y: y[0] - 0.9, terminal=True)
    span, t_eval = (0, sign * np.inf), sign * np.array([1, 1e3, 1e4])
    result = solve_ivp(
        lambda t, y: sign * 1e-3 * (1 - y), span, [0], events=full, t_eval=t_eval, **options
    )
    assert (result.status, result.t.tolist()) == (1, [sign, sign * 1e3])
    assert result.t_events[0][0] == pytest.approx(sign * 1e3 * np.log(10), rel=1e-3)


def test_nothing_to_integrate():
    result = solve_ivp(swing, (1, 1), [1, 2], dense_output=True, events=level)
    assert result.success and result.y.tolist() == [[1, 1], [2, 2]] and not result.y_std.any()
    assert result.sol(1).tolist() == [1, 2] and result.t_events[0].size == 0
    assert solve_ivp(swing, (0, 1), []).y.shape == (0, 2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("t_eval", [None, [0.5, 1.5]])
def test_a_failure_is_a_status(t_eval):
    result = solve_ivp(lambda t, y: y**2, (0, 2), [1], t_eval=t_eval, dense_output=True)
    assert (result.status, result.success) == (-1, False)
    assert "blows up" in result.message
    assert result.t[-1] == pytest.approx(1 if t_eval is None else 0.5, abs=1e-3)
    assert result.sol(0.5)[0] == pytest.approx(2, rel=1e-2)
    assert np.isfinite([result.y, result.y_std]).all()
    assert solve_ivp(lambda t, y: y * np.nan, (0, 1), [1]).y.tolist() == [[1]]


def test_the_failure_of_a_solve_within_f_passes_through():
    def fun(t, y):
        return probsolve_ivp(lambda t, y: -y, 0, 9, y, method="expint", max_steps=1)[-1].mean

    with pytest.raises(SolverError, match="max_steps"):
        solve_ivp(fun, (0, 1), [1.0])


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        (dict(method="RK4"), ValueError, "method.*RK45"),
        (dict(method=scipy.integrate.OdeSolver), ValueError, "method.*RK45"),
        (
            dict(jac=swing_jacobian, lband=0, uband=0, algo_order=3),
            ValueError,
            r"jac.*diagonals.*\(1, 2\)",
        ),
        (dict(jac=swing_jacobian, lband=-1), ValueError, "lband"),
        (dict(t_span=(0, 1, 2)), ValueError, "t_span"),
        (dict(t_span=(0, np.inf)), ValueError, "terminal"),
        (dict(t_eval=[0.5, 0.2]), ValueError, "t_eval is not sorted"),
        (dict(t_eval=[2.0]), ValueError, "t_eval contains 2.0"),
        (dict(first_step=2), ValueError, "first_step"),
        (dict(y0=[1, np.nan]), ValueError, r"y0\[1\]"),
        (dict(args=3.0), TypeError, r"args=\(3.0,\)"),
        (dict(save_at=[1]), TypeError, "Pass t_eval"),
        (dict(t_span=(1, 0), jumps=[(2, swing)]), ValueError, r"jumps\[0\] is at t=2.0"),
    ],
)
def test_bad_input(options, kind, message):
    with pytest.raises(kind, match=message):
        solve_ivp(**dict(fun=swing, t_span=(0, 1), y0=[1, 0]) | options)


def test_options_of_other_solvers_have_no_effect():
    with pytest.warns(UserWarning, match="no effect: lband, min_step"):
        assert solve_ivp(swing, (0, 1), [1, 0], lband=1, min_step=0).success


@pytest.mark.parametrize(
    ("method", "is_stiff"),
    [
        *[(name, False) for name in ("RK23", "RK45", "DOP853", scipy.integrate.RK45)],
        *[(name, True) for name in ("Radau", "BDF", scipy.integrate.BDF)],
        *[(name, None) for name in ("LSODA", scipy.integrate.LSODA, "expint")],
    ],
)
def test_scipys_methods_are_hints(monkeypatch, method, is_stiff):
    cases, best = [], assembly.best_integration
    monkeypatch.setattr(assembly, "best_integration", lambda case: cases.append(case) or best(case))
    result = solve_ivp(lambda t, y: -(y**2), (0, 3), [1.0], method)
    assert result.y[0, -1] == pytest.approx(0.25, rel=1e-2)
    assert [case.options.is_stiff for case in cases] == [is_stiff]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize(("size", "lband", "uband"), [(7, 2, 1), (4, 1, 2), (5, None, 1)])
@pytest.mark.parametrize("is_padded", [False, True])
def test_a_banded_jacobian(span, size, lband, uband, is_padded):
    lower = lband or 0
    A = np.triu(np.tril(np.random.default_rng(0).normal(size=(size, size)), uband), -lower)
    packed = np.full((lower + uband + 1 + lower * is_padded, size), np.nan)
    for i, j in zip(*A.nonzero()):
        packed[uband + i - j, j] = A[i, j]

    def fun(t, y, k):
        return k * A @ np.sin(y)

    options = dict(method="LSODA", args=(0.5,), **TIGHT)
    bands = dict(jac=lambda t, y, k: k * packed * np.cos(y), lband=lband, uband=uband)
    ours = solve_ivp(fun, span, np.ones(size), **options, **bands, linearization="EK1")
    theirs = scipy.integrate.solve_ivp(fun, span, np.ones(size), **options)
    np.testing.assert_allclose(ours.y[:, -1], theirs.y[:, -1], atol=1e-6)
    assert ours.njev and not ours.posterior.stats.ignored_df


@pytest.mark.parametrize("span", SPANS)
def test_the_result_goes_into_a_npz_file(tmp_path, span):
    result = solve_ivp(lambda t, y: swing(t, y), span, [1, 0], dense_output=True, events=level)
    np.savez(tmp_path / "result", **pickle.loads(pickle.dumps(result)))
    with np.load(tmp_path / "result.npz") as stored:
        for name in ("t", "y", "y_std", "t_events", "status"):
            np.testing.assert_array_equal(stored[name], result[name])
    with np.load(tmp_path / "result.npz", allow_pickle=True) as stored:
        np.testing.assert_allclose(stored["posterior"].item()(1.0).mean, stored["sol"].item()(1.0))
    assert np.array(result.posterior).shape == result.t.shape


def test_inference_refuses_a_backward_posterior():
    posterior = solve_ivp(swing, (1, -1), [1, 0]).posterior
    with pytest.raises(ValueError, match="backwards"):
        inference.log_likelihood(posterior, inference.Observations(0.5, 0.3, 0.1, 0))
