"""A model that keeps its parameters between calls gives the fit of one that does not."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from probnum.problems import InitialValueProblem

from probnum_expint import SemilinearField
from probnum_expint._inference.fitting.curves import curves_of
from probnum_expint.inference import Observations, Parameter, fit

pytestmark = pytest.mark.filterwarnings("error::probnum_expint.inference.FitWarning")

T, NOISE = np.linspace(0.3, 6, 16), np.random.default_rng(0).normal(size=16)
START = dict(k=0.5, a=1.9, sigma=0.05)


class Tank:
    """Each method is a model in which ``a`` acts by another route."""

    def __init__(self):
        self.p, self.y0, self.L, self.out = {}, np.ones(1), np.zeros((1, 1)), np.zeros(1)

    def f(self, t, y):
        return -self.p["k"] * y

    def problem(self, p, f=None, y0=1.0, df=None):
        self.p.update(p)
        self.y0[0] = y0
        return InitialValueProblem(f or self.f, 0.0, 6.0, self.y0, df)

    def start(self, p, dose=1.0):
        return self.problem(p, y0=dose * p["a"], df=lambda t, y: np.array([[-self.p["k"]]]))

    def buffer(self, p):
        return self.problem(p, lambda t, y: np.add(self.f(t, y), self.p["a"], out=self.out))

    def linear_part(self, p):
        self.L[0, 0] = -p["k"]
        return self.problem(p, SemilinearField(self.L, lambda t, y: self.p["a"] / (1 + y)))

    def switch(self, p):
        return self.problem(p, lambda t, y: self.f(t, y) + (t > self.p["a"]))

    def jump(self, p):
        return self.problem(p), {"jumps": [(2.0, lambda t, y: y + self.p["a"])]}

    def event(self, p):
        def is_low(t, y):
            return y[0] - 0.3 - 0.025 * self.p["a"]

        is_low.reset, is_low.direction = (lambda t, y: y + self.p["a"] ** 2), -1
        return self.problem(p), {"events": [is_low]}

    def saved(self, p):
        return self.start(p), {"dense_output": False}

    def level(self, t, y, p):
        return y[:, 0] * self.p["a"]

    def noise(self, level, p):
        return self.p["sigma"] * (1 + level)


def afresh(name, p, **keywords):
    return getattr(Tank(), name)(p, **keywords)


def simulated(model):
    truth = dict(k=0.52, a=2.0, sigma=0.05)
    held = {name: Parameter(value, fixed=True) for name, value in truth.items()}
    clean = fit(model, held, Observations(T, 0 * T, 1e3)).solution(T).mean[:, 0]
    return clean + 0.05 * NOISE


def assert_same(found, wanted, experiment=None):
    def figures(result):
        later = result.predict([1.0, 7.0], experiment)
        curve = curves_of(result, experiment)[0][0]
        parts = result.parameters.mean, result.parameters.std, later.mean, later.std
        return np.concatenate([*parts, curve.deviation, curve.residuals], axis=None)

    assert wanted.converged
    np.testing.assert_allclose(figures(found), figures(wanted), rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["start", "buffer", "linear_part", "switch", "jump", "event", "saved"]
)
def test_the_problem_reads_what_the_model_keeps(name):
    data = Observations(T, simulated(partial(afresh, name)), "sigma")
    found, wanted = (fit(m, START, data) for m in (getattr(Tank(), name), partial(afresh, name)))
    assert_same(found, wanted)


def test_experiments_observables_and_the_noise_share_one_object():
    tank, values = Tank(), 2 * np.exp(-0.5 * T) + 0.05 * NOISE

    def fitted(models, level, noise):
        data = {dose: Observations(T, dose * values, noise, level) for dose in models}
        return fit(models, START, data)

    def shared(dose, p):
        return tank.problem(p, y0=dose)

    found = fitted({d: partial(shared, d) for d in (1, 3)}, tank.level, tank.noise)
    wanted = fitted(
        {d: partial(afresh, "problem", y0=d) for d in (1, 3)},
        lambda t, y, p: y[:, 0] * p["a"],
        lambda level, p: p["sigma"] * (1 + level),
    )
    assert_same(found, wanted, 1)
    assert found.profile("a").interval == pytest.approx(wanted.profile("a").interval, rel=1e-5)
    assert tank.p == found.estimates


def test_an_f_that_fills_one_array_on_both_sides_of_a_reset():
    def model(is_reused, p):
        tank = Tank()
        problem, options = tank.event(p)
        if is_reused:
            problem = tank.problem(p, lambda t, y: np.multiply(-p["k"], y, out=tank.out))
        return problem, options

    data = Observations(T, simulated(partial(afresh, "event")), "sigma")
    assert_same(*(fit(partial(model, is_reused), START, data) for is_reused in (True, False)))


def test_observables_that_fill_one_array():
    out, values = np.empty(1000), 2 * np.exp(-0.5 * T) + 0.05 * NOISE

    def fitted(is_reused):
        def scaled(gain, t, y, p):
            return np.multiply(gain, y[:, 0], out=out[: len(t)] if is_reused else None)

        data = [Observations(T, g * values, "sigma", partial(scaled, g)) for g in (1, 2)]
        return fit(partial(afresh, "start"), START, data)

    assert_same(fitted(True), fitted(False))


@pytest.mark.parametrize("keeps_state", [True, False])
def test_threads_take_turns_only_if_the_model_keeps_state(keeps_state):
    """Each thread waits in its first call of the model for the other one to get there."""
    tank, barrier, met = Tank(), threading.Barrier(2), {}

    def model(p):
        thread = threading.current_thread()
        if thread is not threading.main_thread() and thread not in met:
            try:
                met[thread] = barrier.wait(0.3 if keeps_state else 60) >= 0
            except threading.BrokenBarrierError:
                met[thread] = False
        return tank.start(p) if keeps_state else afresh("start", p)

    data = Observations(T, 2 * np.exp(-0.5 * T) + 0.05 * NOISE, "sigma")
    with ThreadPoolExecutor(2) as pool:
        found = fit(model, START, data, starts=2, rng=0, executor=pool)
    assert set(met.values()) == {not keeps_state}
    assert_same(found, fit(partial(afresh, "start"), START, data, starts=2, rng=0))
